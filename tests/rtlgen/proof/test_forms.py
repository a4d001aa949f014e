"""The build proves the recognizer's forms, and so refuses a normal form that has been damaged."""

from dataclasses import replace

import pytest

from rtlgen.analysis import forms
from rtlgen.analysis.instruction_set import analyse
from rtlgen.build import build
from rtlgen.build_options import BuildOptions
from rtlgen.proof.forms import require_forms
from tests.support.descriptions import PRELUDE, machine
from tests.support.running import TARGETS, backend
from tiler.rtl.terms import TRUE, make, memory, number, with_args
from tiler.support.diagnostics import InputError

MACHINE = """\
rtlop order(x, y : 32 bits) is concat((undefined : 2 bits), concat(bit(lt(x, y)), bit(x == y)))
mode address:
  "{imm}({rb})" is rb + sx(imm)
instructions:
  "sub {rd}, {ra}, {rb}"    is rd := ra - rb
  "sra {rd}, {ra}, {count}" is rd := shra(ra, zx(count))
  "ori {rd}, {ra}, {imm}"   is rd := ra | zx(imm)  when imm != 7
  "lb {rd}, {address}"      is rd := sx($m[address] : 8 bits)
  "subb {address}, {ra}"    is $m[address] := ($m[address] : 8 bits) - ra[0..7]
  "st {rd}, {address}"      is $m[address] := rd
  "inc {address}, {imm}"    is $m[address] := ($m[address] : 32 bits) + sx(imm); $flags := order($m[address], sx(imm))
  "cmp {ra}, {rb}"          is $flags := order(ra, rb)
  "blt {ra}, {rb}, {target}" is if lt(ra, rb) then goto target
  "call {target}"           is goto target; $lr := next
{more}
conventions:
  stack_pointer $sp
  return_address $lr
  calling C:
    arguments $r[0..2]
    results $r[0]
"""


def text(more=""):
    return MACHINE.replace("{more}", more)


def analysed(more=""):
    described = machine(text(more))
    return analyse(described, described.instructions, described.conventions)


def unproved(instructions):
    return require_forms(instructions.origins, instructions.storage, None)


def in_terms(op, change):
    def damaged(term):
        term = with_args(term, tuple(map(damaged, term.args)))
        return change(term) if term.op == op else term

    return "normal_form", damaged


def in_forms(change):
    return "instruction_forms", lambda made: map(change, made)


def renamed(op, other):
    return in_terms(op, lambda term: make(other, term.width, term.args))


def swapped(op):
    return in_terms(op, lambda term: with_args(term, term.args[::-1]))


def with_fixed_operands_of_one(form):
    equations = [
        (name, number(1, name.width) if each.op == "number" else each) for name, each in form.constants.equations
    ]
    return replace(form, constants=replace(form.constants, equations=tuple(equations)))


DAMAGE = {
    "operands of sub swapped": swapped("sub"),
    "operands of a comparison swapped": swapped("lt"),
    "operands of a described operator swapped": swapped("@order"),
    "an unsigned shift for a signed one": renamed("shra", "shrl"),
    "an unsigned comparison for a signed one": renamed("lt", "ltu"),
    "the other extension": renamed("sx", "zx"),
    "xor for or": renamed("or", "xor"),
    "a mode subtracts": in_terms("add", lambda term: make("sub", 32, term.args) if str(term.args[0]) == "rb" else term),
    "a guard negated": in_terms("lt", lambda term: make("not", 0, (term,))),
    "an effect dropped": in_terms("rtl", lambda term: with_args(term, term.args[:1])),
    "another address": in_terms("memory", lambda term: memory(make("com", 32, term.args), term.width)),
    "a return address of zero": in_terms("next", lambda term: number(0, 32)),
    "clobbers forgotten": in_forms(lambda form: replace(form, clobbers=())),
    "a constraint forgotten": in_forms(lambda form: replace(form, constants=replace(form.constants, constraint=TRUE))),
    "the wrong constant vanishes": in_forms(with_fixed_operands_of_one),
}


def test_sound_forms_are_proved():
    instructions = analysed()
    assert len(instructions.origins) == len(instructions.tables.forms) > 12
    assert unproved(instructions) == []


@pytest.mark.parametrize("name", DAMAGE)
def test_the_build_refuses_a_damaged_normal_form(name, tmp_path, monkeypatch):
    function, damage = DAMAGE[name]
    sound = getattr(forms, function)
    module = "forms" if function == "normal_form" else "instruction_set"
    monkeypatch.setattr(f"rtlgen.analysis.{module}.{function}", lambda *args: damage(sound(*args)))
    (tmp_path / "small.rtl").write_text(PRELUDE + text())
    (tmp_path / "none.rtl").write_text("")
    with pytest.raises(InputError, match=r"small\.rtl:\d+:\d+: error: the recognizer would use .* not what it does"):
        build(BuildOptions(tmp_path / "small.rtl", laws=tmp_path / "none.rtl"))


def test_a_form_that_promises_more_than_its_instruction_is_unproved():
    (only,) = unproved(analysed('  "shlb {rd}, {ra}, {rb}" is rd := zx(shl(ra[0..7], rb[0..7]))'))
    assert only.startswith("shlb as rd :=")
    assert "may be undefined" in only


def test_no_form_hides_an_access_to_memory():
    """Adding zero to memory sets the flags as a comparison does, but faults on constant data."""
    made = analysed('  "pop" is $lr := $m[$sp]; $sp := $sp + 4').forms
    assert [form.name for form in made if form.name in ("inc", "pop") and "bits32[" not in str(form.pattern)] == []
    assert all(form.pattern[0].args[0].op == "memory" for form in made if form.name == "inc")


@pytest.mark.parametrize("target", TARGETS)
def test_every_shipped_form_is_proved(target):
    built = backend(target)
    assert (built.summary.forms_proved, built.summary.unproved_forms) == (len(built.tables.forms), ())
