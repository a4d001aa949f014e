"""What the search must find for itself, with all of a machine's instructions and with some taken away."""

import subprocess

import pytest

from rtlgen.build_options import LAWS, BuildOptions, find_description
from rtlgen.description.load import load_laws
from rtlgen.driver.backends import built
from rtlgen.driver.toolchain import launcher, link
from rtlgen.search.lint import unreachable_laws
from tests.support import descriptions
from tests.support.running import backend, mostly_long
from tiler.pipeline import Compilation
from tiler.rtl.terms import Term
from tiler.target.tiles import LibraryCall

# Negation, complement, exclusive-or, reverse subtraction and every sign extension.
LOSSES = {
    "x86": "neg*,not*,xor*,movs[bw]l",
    "arm": "rsb*,rsc*,mvn*,eor*,teq,sxt*,ldrs*,sbfx",
    "ppc": "neg*,not*,nor*,nand*,xor*,eqv*,sub,sub.,subf*,exts*,lha*",
}

PROGRAM = r"""
import printf; export main;
section "data" { bytes: bits8[] {0x80::bits8}; format: bits8[] "%d %d %d %d %d %d\n\0"; }
foreign "C" main(bits32 one) {
    bits32 x; x = one + 0x1ef;
    foreign "C" printf(format, -x, ~x, x ^ one + 0xfe, 7 - x, %sx32(%lobits8(x)), %sx32(bits8[bytes]));
    foreign "C" return (0);
}
"""


def names(target, tile):
    machine = backend(target)
    steps = machine.tiles[tile].steps
    return [each.symbol if isinstance(each, LibraryCall) else machine.recognizer.match(each).name for each in steps]


@pytest.mark.parametrize(
    ("target", "tile", "instructions"),
    [
        ("ppc", "number", ["lis", "addi"]),
        ("ppc", "address", ["lis", "addi"]),
        ("ppc", "rem", ["divw", "mullw", "sub"]),
        ("ppc", "branch.ltu", ["cmplw", "bc"]),
        ("ppc", "call.indirect", ["mtctr", "bctrl"]),
        ("ppc", "jump.indirect", ["mtctr", "bctr"]),
        ("arm", "number", ["movw", "movt"]),
        ("arm", "address", ["movw", "movt"]),
        ("arm", "rem", ["__aeabi_idiv", "mls"]),
        ("arm", "subb", ["cmp", "sbc"]),
        ("x86", "quot", ["movl", "cltd", "idivl", "movl"]),
        ("x86", "shl", ["movl", "shll"]),
        ("x86", "branch.le", ["cmpl", "jcc"]),
        ("x86", "pop.64", ["fstpl", "movsd"]),
    ],
)
def test_sequence(target, tile, instructions):
    assert names(target, tile) == instructions


def test_condition_laws_are_derived_and_mind_nan():
    laws = {str(each.comparison): str(each.test) for each in backend("ppc").condition_laws}
    assert laws["le(x, y)"] == "not(greater(signed_order(x, y)))"
    assert laws["fle(x, y)"].startswith("equal(less_into_equal(float_order")


@pytest.mark.parametrize("target", mostly_long(LOSSES, "arm"))
def test_the_search_works_around_a_loss(target, tmp_path):
    reduced, _ = built(BuildOptions(find_description(target), without=tuple(LOSSES[target].split(","))))
    assert reduced.summary.missing == {}
    assert all(tile.proved for tile in reduced.tiles.values())
    assert all(reduced.tiles[name].laws for name in ("neg", "com", "xor", "sx.8", "load.sx.16"))
    (tmp_path / "test.cmm").write_text(PROGRAM)
    for level in (0, 2):
        link(Compilation(reduced, level, True), [tmp_path / "test.cmm"], tmp_path / "test", tmp_path)
        assert subprocess.check_output([*launcher(reduced), tmp_path / "test"]) == b"-496 -497 271 -489 -16 -128\n"


def test_a_law_that_needs_an_absent_operator_is_unreachable():
    machine = descriptions.machine("""
        instructions:
          "sub {rd}, {ra}, {rb}" is rd := ra - rb
        variable x, y : word bits
        law usable: x + x = x << 1
        law useless: divu(x, 1) = x
    """)
    assert [law.name for law in unreachable_laws(machine, load_laws(LAWS, 32))] == ["useless"]


def test_a_small_machine_gets_tiles_from_masked_shifts_split_constants_and_opposite_branches(tmp_path):
    (tmp_path / "tiny.rtl").write_text("""\
word 16 bits
memory little_endian
registers r : 8 of 16 bits
operand rd, ra, rb : register $r
operand byte       : unsigned 8 bits
operand small      : signed 6 bits
operand target     : label
instructions:
  "lui {rd}, {byte}"         is rd := zx(byte) << 8
  "ori {rd}, {byte}"         is rd := rd | zx(byte)
  "addi {rd}, {ra}, {small}" is rd := ra + sx(small)
  "shl {rd}, {ra}, {rb}"     is rd := ra << (rb & 15)
  "blt {ra}, {rb}, {target}" is if lt(ra, rb) goto target
  "jmp {target}"             is goto target
conventions:
  stack_pointer $r[7]
  calling C:
    results $r[0]
""")
    tiny, _ = built(BuildOptions(tmp_path / "tiny.rtl"))
    found = {
        name: [tiny.recognizer.match(step).name for step in tiny.tiles[name].steps if isinstance(step, Term)]
        for name in ("number", "shl", "branch.le")
    }
    assert found == {"number": ["lui", "ori"], "shl": ["shl"], "branch.le": ["blt", "jmp"]}
    assert all(tile.proved for tile in tiny.tiles.values())
