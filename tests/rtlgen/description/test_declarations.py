"""What storage, operands, modes, instructions and laws elaborate to."""

import re

import pytest

from rtlgen.description.load import load_laws, load_machine
from tests.support.descriptions import SHIPPED, instruction, laws, machine, template_text
from tiler.rtl.operators import OPERATORS, type_fault
from tiler.rtl.terms import TRUE, formal, parameter, subterms, variable
from tiler.target.operands import ModeOperand

FLOATS = """
    word 32 bits
    memory big_endian
    registers d : 3 of 64 bits spelled "%f{0..2}"
    registers s : 4 of 32 bits overlays d
    registers h : 2 of 16 bits overlays s
    registers e : 3 of 32 bits spelled "%f{0..2}" overlays d as f2f64(it, round_nearest)
    registers g : 2 of 32 bits spelled "0 1"
"""


def test_registers_overlap_exactly_where_their_storage_does():
    storage = machine(FLOATS, prelude="").storage
    units = {each.register.name: each.register.units for space in storage.spaces.values() for each in space.registers}
    overlapping = {name: " ".join(other for other in units if units[other] & units[name]) for name in units}
    assert overlapping["f0"] == "f0 s0 s1 h0 h1 e0"
    assert overlapping["f2"] == "f2 e2"
    assert overlapping["s1"] == "f0 s1 e0"
    assert overlapping["h1"] == "f0 s0 h1 e0"
    assert overlapping["g1"] == "g1"
    assert not any(each & 1 for each in units.values())
    assert storage.big_endian
    assert storage.spaces["e"].encoding.args[0] is formal(0, 32)


def test_when_narrows_distinguishes_and_constrains():
    line = '"op {rd} {ra} {imm}" is rd := ra when ra % 2 == 0 && ra != $sp && rd != ra && imm != 0 cost 3 cost size = 2'
    found = instruction(line)
    rd, ra, imm = found.operands
    assert len(rd.registers) == 8
    assert repr(ra.registers) == "($r0, $r2, $r4)"
    assert found.distinct == ((rd.term, ra.term),)
    assert (imm.term, imm.signed) == (parameter("imm", 16), True)
    assert (repr(found.constraint), found.cost, found.named_costs) == ("imm != 0", 3, {"size": 2})


def test_templates():
    line = r""""op.{word} \{{join(', ', $r[4..6])}\} {$r1:byte} {rd:byte} {1 << count} {-sx(imm):signed}" is nothing"""
    found = instruction(line + " when rd < 2")
    assert found.name == "op.32"
    assert template_text(found.template) == "op.32 {r4, r5, sp} b1 <rd:byte> <1 << zx32(count)> <neg(sx32(imm)):signed>"


def test_relocations_and_labels():
    found = machine("""
        relocation ha(k : 32 bits) "{k}@ha" is (k + 0x8000)[16..31]
        operand upper : signed 16 bits accepts ha, symbol
        instructions:
          "op {upper} {target}" is goto target
    """)
    upper, target = found.instructions[0].operands
    assert upper.relocations == ("@ha", "")
    assert (target.is_label, target.reach) == (True, 4096)
    assert template_text(found.relocations["@ha"].template) == "<0>@ha"
    assert found.relocations["@ha"].application.args == (formal(0, 32),)


def test_families_groups_and_choices():
    found = machine("""
        instructions:
          for name, op in ("add", add), ("sub", sub) for n in 8, 16, 32 if n < word:
            if n == 8: "{name}b {rd}" is rd := op(rd, n)
            else:
              "{name}{n} {rd}" is rd := op(rd, n)
          for name, op in ("only", xor): "{name} {rd}" is rd := op(rd, rd)
        instructions extra off:
          named "x {rd}" is rd := 0
    """)
    assert [each.name for each in found.instructions] == ["addb", "add16", "subb", "sub16", "only", "named"]
    assert repr(found.instructions[3].effects) == "(rd := rd - 16,)"
    assert (found.groups, found.instructions[-1].group) == ({"extra": False}, "extra")


def test_an_inner_operand_hides_an_outer_one_only_in_its_block():
    inner, outer = machine("""
        instructions:
          operand rd : register $r[0..1]
          "a {rd}" is rd := 0
        instructions:
          "b {rd}" is rd := 0
    """).instructions
    assert (len(inner.operands[0].registers), len(outer.operands[0].registers)) == (2, 8)


def test_modes():
    found = machine("""
        mode address:
          "[{ra}], {imm}" is ra with ra := ra + sx(imm) cost 1
        mode address:
          absolute "{imm}" is sx(imm)
        mode cond:
          "" is true
          "z" is bool($flags[0])
        for n in 8, 32:
          mode stored[n]:
            "{address}" is $m[address] : n bits
        mode place:
          "{stored[32]}" is stored[32]
          "{rb}" is rb
        instructions:
          "clr{cond} {stored[8]}" is if cond then stored[8] := 0
          "clr{cond} {place}" is if cond then place := 0
    """)
    stepping, absolute = found.modes["address"]
    assert (repr(stepping.effects), stepping.cost, absolute.cost) == ("(ra := ra + sx32(imm),)", 1, 0)
    assert (absolute.name, repr(absolute.value)) == ("absolute", "sx32(imm)")
    assert (found.modes["cond"][0].template, found.modes["cond"][0].value) == ((), TRUE)
    first, second = found.instructions
    assert first.name == "clr"
    assert first.operands[1] == ModeOperand(variable("stored_8", 8), "stored_8")
    assert repr(first.effects + second.effects) == "(if cond then stored_8 := 0, place := select(cond, 0, place))"


LAWS = """
    variable x, y, z, t : word bits
    variable p : bool
    constant k : word bits
    law add_zero: x + 0 = x
    law commuted:
      k + x = x + k
    for n in 8, 16, 32 if n < word:
      law sign_extend: shra(x << (word - n), word - n) = sx(lobits(x) : n bits)
    for op in add, or: law same: op(x, 0) = x
    law choose implements z := if p then x else y:
      t := x
      if p goto skip
      t := y
      skip:
      z := t
"""


def test_laws_stay_as_written():
    found = laws(LAWS)
    assert " ".join(found) == "add_zero commuted sign_extend[8] sign_extend[16] same[add] same[or] choose"
    assert (repr(found["add_zero"].implementation), found["add_zero"].result) == ("x + 0", variable("x", 32))
    assert found["commuted"].implementation.args[0] is parameter("k", 32)
    extension = found["sign_extend[8]"]
    assert (repr(extension.implementation), repr(extension.result)) == ("shra(x << 24, 24)", "sx32(lobits8(x))")
    assert repr(found["choose"].steps) == "(t := x, if p then pc := skip, t := y, skip, z := t)"
    assert found["choose"].steps[3] is parameter("skip", 32)
    assert repr(found["choose"].result) == "z := select(p, x, y)"


def test_laws_follow_the_word_and_a_machine_may_have_its_own():
    assert "sign_extend[16]" not in laws(LAWS, 16)
    assert "sign_extend[32]" in laws(LAWS, 64)
    assert list(machine(LAWS).laws[0].implementation.args) == list(laws(LAWS)["add_zero"].implementation.args)


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.rtl")), ids=lambda path: path.stem)
def test_what_is_shipped_is_well_typed(path):
    if path.stem == "laws":
        found = [law for word in (16, 32, 64) for law in load_laws(path, word)]
        terms = [law.result for law in found]
    else:
        terms = [effect for each in load_machine(path).instructions for effect in each.effects]
    assert terms
    for part in (part for term in terms for part in subterms(term)):
        assert part.op not in OPERATORS or type_fault(part) is None
        assert part.op != "set" or part.args[0].width == part.args[1].width


def test_the_first_example_of_the_manual_loads():
    manual = (SHIPPED.parent / "docs" / "descriptions.md").read_text()
    found = machine(re.findall(r"```\n(.*?)```", manual, re.DOTALL)[0], prelude="")
    assert [each.name for each in found.instructions] == ["ld", "st", "beq", "call", "add", "sub", "sar"]


@pytest.mark.parametrize(("condition", "is_on"), [("word == 32", False), ("word == 64", True)])
def test_group_may_be_off_on_a_condition(condition, is_on):
    assert machine(f'instructions long off if {condition}:\n  "nop" is nothing').groups == {"long": is_on}
