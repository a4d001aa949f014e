"""Machines that are not plain RISCs compile every program, or are told at build time what they lack."""

import json

import pytest

from fuzz import machines
from fuzz.descriptions import description
from tests.support.command import ROOT, rtlgen
from tests.support.running import backend, mostly_long
from tests.test_examples import expected

ACCUMULATOR = ROOT / "tests/support/accumulator.rtl"


def simulated(program, target, level=2):
    result = rtlgen("run", program, "--target", target, "--simulate", "--verify", f"-O{level}")
    assert (result.stderr, result.returncode) == ("", 0)
    return result.stdout


@pytest.mark.parametrize("seed", mostly_long(range(100), 5, 16, 26))
def test_a_random_machine(seed, long):
    outcome, reason = machines.verdict(seed, programs=2 if long else 1)
    assert outcome == machines.RIGHT or (long and outcome == machines.TOLD), reason


def test_missing_hardware_is_made_up_for_unasked():
    result = rtlgen("build", ACCUMULATOR, "--json")
    facts = json.loads(result.stdout)
    assert (facts["missing"], facts["shortcomings"], facts["unproved"], result.stderr) == ([], [], [], "")
    assert {"mul", "quot", "divu"} <= set(facts["library"])
    assert {"shl", "shra", "mulhu"} <= set(facts["defined"])


@pytest.mark.parametrize(("name", "level"), [("calculator", 0), ("collatz", 2), ("factorial", 2)])
def test_an_example_on_an_accumulator(name, level):
    example = ROOT / f"examples/{name}.cmm"
    assert simulated(example, ACCUMULATOR, level) == expected(example).decode()


@pytest.mark.parametrize("level", [0, 2])
def test_data_and_address_registers_with_moves_that_set_the_flags(level, tmp_path):
    (tmp_path / "banks.cmm").write_text("""
        import printf; export main, f;
        section "data" { align 8; cell: bits32[] {35}; format: bits8[] "%d\\n\\0"; }
        f(bits32 x, bits32 y) { return (bits32[x + x] + %zx32(%bit(x == y)) + (x + y - x - y)); }
        foreign "C" main() {
            bits32 sum;
            sum = f(cell >> 1, cell >> 1);
            foreign "C" printf(format, sum);
            foreign "C" return (0);
        }""")
    assert simulated(tmp_path / "banks.cmm", "m68k", level) == "36\n"


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("name", ["predicates", "no_compare"])
def test_an_odd_machine_lacks_nothing(name, level):
    machine, example = ROOT / f"tests/support/{name}.rtl", ROOT / "examples/calculator.cmm"
    assert rtlgen("build", machine).stderr == ""
    assert simulated(example, machine, level) == expected(example).decode()


def test_a_shift_goes_right_for_a_negative_count():
    tiles = backend(ROOT / "tests/support/predicates.rtl").tiles
    assert [str(tiles[each].steps[-1]).split()[2].split("(")[0] for each in ("shrl", "shra")] == [
        "logical",
        "arithmetic",
    ]


def test_a_stack_pointer_that_cannot_be_read_is_told_of():
    result = rtlgen("build", ROOT / "tests/support/no_compare.rtl", "--without", "getsp")
    assert result.returncode == 0
    assert ":= frame`, and no_compare has no instructions that do it" in result.stderr


def test_flags_that_are_set_from_one_bit(tmp_path):
    test = 'instructions:\n  "btst {rd}" is $z := rd[7]; $c := 0\n'
    (tmp_path / "testing.rtl").write_text((ROOT / "tests/support/delayed.rtl").read_text() + test)
    assert backend(tmp_path / "testing.rtl").summary.missing == {}


def test_a_copy_may_pass_through_the_accumulator(tmp_path):
    (tmp_path / "random.rtl").write_text(description(82))
    assert len(backend(tmp_path / "random.rtl").tiles["move"].steps) == 2


def test_flags_need_no_operators_of_their_own():
    machine = backend(ROOT / "tests/support/delayed.rtl")
    assert machine.summary.missing == {}
    assert [len(machine.tiles[f"branch.{each}"].steps) for each in ("eq", "le", "gtu", "sub_overflows")] == [2] * 4


def test_floats_with_no_float_registers(tmp_path):
    (tmp_path / "floats.cmm").write_text("""
        import printf; export main;
        section "data" { align 8; x: bits64[] {2.5::bits64}; format: bits8[] "%d %d %d\\n\\0"; }
        foreign "C" main() {
            bits64 y;
            y = %fneg(%fmul(bits64[x], 3.0::bits64, %round_nearest));
            foreign "C" printf(format, %f2i16(y, %round_zero), %f2i16(y, %round_down), %zx16(%bit(%flt(y, bits64[x]))));
            foreign "C" return (0);
        }""")
    assert simulated(tmp_path / "floats.cmm", ACCUMULATOR) == "-7 -8 1\n"


def test_build_tells_of_a_lack_that_no_tile_shows(tmp_path):
    """Every register that can hold the target of a jump is one that the epilogue restores."""
    (tmp_path / "frugal.rtl").write_text(ACCUMULATOR.read_text() + "    preserved $ix, $iy\n")
    result = rtlgen("build", tmp_path / "frugal.rtl")
    assert result.returncode == 0
    assert "frugal has its tiles, but cannot compile these:\n  a jump through a pointer: " in result.stderr


_LACKS = [(29, "an instruction must add a constant to $r6"), (74, "nearly every program needs jump;")]


@pytest.mark.parametrize(("seed", "warning"), mostly_long(_LACKS, _LACKS[0]))
def test_build_tells_a_random_machine_what_it_lacks(seed, warning, tmp_path):
    (tmp_path / "random.rtl").write_text(description(seed))
    assert warning in rtlgen("build", tmp_path / "random.rtl").stderr


def test_a_word_of_8_bits_is_refused_with_the_reason(tmp_path):
    (tmp_path / "tiny.rtl").write_text(
        "word 8 bits\nmemory big_endian\nregisters r : 4 of 8 bits\n"
        "conventions:\n  stack_pointer $r3\n  calling C:\n    results $r0\n"
    )
    result = rtlgen("build", "tiny.rtl", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("tiny.rtl:1:6: error: a word is as wide as an address")


def test_a_load_that_updates_its_base_is_no_plain_load_however_cheap(tmp_path):
    """With a displacement of zero it would write one register twice, if the result took the base's."""
    update = 'instructions:\n  "ldu {rd}, {small}({ra})" is rd := $m[ra + sx(small)]; ra := ra + sx(small)\n'
    text = (ROOT / "tests/support/predicates.rtl").read_text().replace(": n bits)\n", ": n bits)  cost 2\n")
    (tmp_path / "updating.rtl").write_text(text + update)
    assert backend(tmp_path / "updating.rtl").summary.missing == {}
