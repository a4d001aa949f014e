import json
import re
import sys

import pytest

from rtlgen.build_options import find_description, shipped_names
from rtlgen.check.checker import check_instructions
from rtlgen.cli.main import main
from rtlgen.description.load import load_machine

PRELUDE = """\
word 32 bits
memory little_endian
registers r : 15 of 32 bits spelled "r{0..12}", "sp lr"
register flags : 4 bits
operand rd, rn, rm : register $r
operand small : unsigned 8 bits
operand wide  : unsigned 16 bits
conventions:
  stack_pointer $sp
  return_address $lr
  preamble ".syntax unified", ".arm"
  code_alignment 4
  calling C:
    results $r0
toolchain:
  link "arm-linux-gnueabihf-gcc -static"
  packages "gcc-arm-linux-gnueabihf"
emulator:
  architecture "ARM"
  modes "ARM"
  pc "PC"
  map $r to "R{0..14}"
  map $flags to "CPSR" bits 28..31
"""
FIRST_LINE = PRELUDE.count("\n") + 1
ADD = '"add {rd}, {rn}, {rm}" is rd := rn + rm'


@pytest.fixture
def check(tmp_path, capsys):
    def run(*instructions, before="", prelude=PRELUDE, flags=()):
        path = tmp_path / "toy.rtl"
        path.write_text(prelude + before + "instructions:\n" + "".join(f"  {each}\n" for each in instructions))
        status = main(["check", str(path), *flags])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("target", shipped_names())
def test_shipped_description_agrees_with_the_processor(target, capsys, long):
    machine = load_machine(find_description(target))
    for seed in range(5 if long else 1):
        status = main(["check", target, "--json", "--seed", str(seed), "--with", ",".join(machine.groups)])
        result = json.loads(capsys.readouterr().out)
        assert (result["mismatches"], result["unexercised"], result["warnings"], status) == ([], [], [], 0)
        # Unicorn cannot set x86's thread pointer, so the instruction that reads it is left out.
        assert result["instructions"] == len(machine.instructions) - (target == "x86")
        assert result["alternatives"] == sum(map(len, machine.modes.values()))


def test_mismatch_shows_the_line_the_assembly_the_state_and_both_results(check):
    status, out, err = check(ADD, '"sub {rd}, {rn}, {rm}" is rd := rm - rn')
    assert status == 1
    assert "1 mismatches" in out
    rd, rn, rm = re.search(rf"toy.rtl:{FIRST_LINE + 2}:3: error: `sub (\w+), (\w+), (\w+)`", err).groups()
    state = {name: int(value, 16) for name, value in re.findall(r"(\w+) = (0x\w+)", err)}
    said, seen = re.search(rf"{rd}: described as (\w+), but is (\w+)", err).groups()
    assert (int(said, 16), int(seen, 16)) == ((state[rm] - state[rn]) % 2**32, (state[rn] - state[rm]) % 2**32)


@pytest.mark.parametrize(
    ("instruction", "evidence"),
    [
        ('"adds {rd}, {rn}, {rm}" is rd := rn + rm', "flags: described as"),
        ('"adc {rd}, {rn}, {rm}" is rd := rn + rm', "described as"),
        ('"adds {rd}, {rn}, {rm}" is rd := rn + rm; $flags := concat((1 : 1 bits), undefined)', "under the mask 0x8"),
        ('"str {rd}, [{rn}]" is $m[rn] := rd[0..15]', "a byte elsewhere in memory"),
        ('"strh {rd}, [{rn}]" is $m[rn] := rd', "bits8[0x"),
        ('"bx {rm}" is $lr := rm', "pc: described as"),
        ('"add {rd}, {rn}, #{wide}" is rd := rn + zx(wide)', "the toolchain rejects `add"),
        ('"ldr {rd}, [{rn}], #4" is rd := $m[rn]; rn := rn + 4', "Warning: destination register same"),
        ('"bl no_such_symbol" is $lr := next', "undefined reference"),
        ('"udf #0" is $r0 := $r0', "described as no trap"),
        ('"mov {rd}, #{small}" is rd := zx(small)  when small * 2 == 1', "could not be exercised"),
        ('"mov {rd}, {rn}" is rd := quot(rn, rn - rn)', "could not be exercised"),
    ],
)
def test_fault_is_reported(check, instruction, evidence):
    status, _, err = check(ADD, instruction)
    assert status == 1
    assert evidence in err
    assert re.findall(r"toy.rtl:(\d+):\d+: error", err) == [str(FIRST_LINE + 2)]


@pytest.mark.parametrize(
    ("instruction", "before", "note"),
    [
        ("{name}s {rd}, {rn}, {rm}", "", "4 instructions differ only in flags"),
        (
            "{name} {rd}, {rn}, {second}",
            'mode second:\n  "{rm}, lsl #1" is rm\n',
            "4 instructions fail with the alternative at",
        ),
        ("{name} {rd}, {rn}, {rm}, lsl #1", "", "4 instructions of the family at"),
    ],
)
def test_mismatches_with_one_cause_are_reported_once(check, instruction, before, note):
    family = 'for name, op in ("add", add), ("sub", sub), ("orr", or), ("eor", xor):'
    meaning = f"rd := op(rn, {'second' if before else 'rm'})"
    status, out, err = check(f'{family} "{instruction}" is {meaning}', '"mvn {rd}, {rn}" is rd := rn', before=before)
    assert status == 1
    assert "5 mismatches" in out
    assert err.count("error:") == 2
    assert note in err
    assert re.search("the others are subs?, orrs?, eors?", err)


M68K = """\
word 32 bits
memory big_endian
registers d : 8 of 32 bits spelled "%d{0..7}"
registers a : 8 of 32 bits spelled "%a{0..7}"
register ccr : 4 bits
operand dd, ds : register $d
operand target : label
conventions:
  stack_pointer $a7
  integer_registers $d
  code_alignment 2
  calling C:
    results $d0
toolchain:
  link "m68k-linux-gnu-gcc -static"
emulator:
  architecture "M68K"
  modes "BIG_ENDIAN"
  cpu "M68020"
  pc "PC"
  map $d to "D{0..7}"
  map $a to "A{0..7}"
  map $ccr to "SR" bits 0..3
"""


@pytest.mark.parametrize(("carry", "status"), [("dd < ds", 0), ("dd > ds", 1)])
def test_flags_that_the_emulator_computes_late_are_read_rightly(check, carry, status):
    flags = f"concat(bit(lt(dd - ds, 0)), bit(dd == ds), bit(sub_overflows(dd, ds)), bit({carry}))"
    instructions = f'"cmp.l {{ds}},{{dd}}" is $ccr := {flags}', '"jeq {target}" is if bool($ccr[2]) goto target'
    assert check(*instructions, prelude=M68K)[0] == status


def test_alternative_that_never_comes_up_is_reported(check):
    mode = 'mode second:\n  "{rm}" is rm\n  "#{small}" is zx32(small)  when small * 2 == 1\n'
    status, out, _ = check('"mov {rd}, {second}" is rd := second', before=mode, flags=["--json"])
    assert status == 1
    assert [each["position"].split(":")[-2] for each in json.loads(out)["unexercised"]] == [str(FIRST_LINE + 2)]


def test_hidden_register_is_reached_through_instructions(check):
    prelude = PRELUDE.replace('  map $flags to "CPSR" bits 28..31\n', "")
    helpers = [
        '"msr APSR_nzcvq, {rm}" is $flags := rm[28..31]',
        '"mrs {rd}, APSR" is rd := concat($flags, undefined)',
    ]
    assert check(*helpers, ADD, prelude=prelude)[0] == 0
    status, _, err = check(*helpers, ADD.replace("add", "adds"), prelude=prelude)
    assert status == 1
    assert re.search(r"`msr .*`, `adds .*`, `mrs .*`", err)
    assert "could not be exercised" in check(helpers[0], prelude=prelude)[2]


def test_helper_does_not_compute_with_undefined_bits():
    # With seed 2, the reader of the carry would otherwise add the partly undefined result of mfcr.
    machine = load_machine(find_description("ppc"))
    chosen = [each for each in machine.instructions if each.name == "mfcr"]
    for seed in range(2, 6):
        report = check_instructions(machine, chosen, seed)
        assert report.states > 0
        assert report.diagnostics() == []


def test_lints_are_warnings(check):
    twin = '"add {rm}, {rd}, {rn}" is rm := rd + rn'
    law = "variable x : 32 bits\nlaw useless: popcnt(x) - popcnt(x) + rotl(x, 0) = x\n"
    status, _, err = check(ADD, twin, '"and {rd}, {rn}, #0" is rd := 0', before=law)
    assert status == 0
    assert "warning: add cannot be told apart from add" in err
    assert "warning: the operand rn is in the template but not in the meaning" in err
    assert "warning: the search can never apply the law useless" in err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("arm-linux-gnueabihf-gcc", "no-such-compiler", "apt-get install gcc-arm-linux-gnueabihf"),
        ("arm-linux-gnueabihf-gcc", "true", "cannot link even an empty program"),
        ('".arm"', '".nonsense"', "cannot link even an empty program"),
        ('"CPSR"', '"STATUS"', "Unicorn has no UC_ARM_REG_STATUS"),
        ('"CPSR"', '"CP_REG"', "does not hold as one number"),
        ('modes "ARM"', 'modes "64"', "Unicorn cannot start"),
        (PRELUDE[PRELUDE.index("emulator:") :], "", "needs its `conventions`, `toolchain` and `emulator` blocks"),
    ],
)
def test_wrong_tools_get_a_message(check, old, new, message):
    status, out, err = check(ADD, prelude=PRELUDE.replace(old, new))
    assert (status, out) == (1, "")
    assert message in err


def test_missing_extra_gets_the_install_command(check, monkeypatch):
    monkeypatch.setitem(sys.modules, "unicorn", None)
    status, _, err = check(ADD)
    assert status == 1
    assert "pip install 'rtlgen[check]'" in err


def test_an_address_is_tried_at_odd_labels(check):
    adr, before = '"adr {rd}, {target}" is rd := target', "operand target : label within 240\n"
    assert check(adr, before=before)[0] == 0
    assert check(f"{adr} & ~1", before=before)[0] == 1
