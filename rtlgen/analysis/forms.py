"""The forms of an instruction: each RTL in normal form that it can stand for.

An instruction has a form for each choice of which effects on fixed registers are wanted, the rest being
clobbers, and for each constant that makes an operator vanish, such as a displacement of zero. No form hides
an access to memory, since even one that changes nothing may fault.
"""

from collections.abc import Iterator
from itertools import combinations

from rtlgen.analysis.binding_times import abstract_constants
from rtlgen.analysis.normal_form import normal_form
from rtlgen.description.machine import Constructor
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FALSE, TRUE, Term, effect_parts, leaves, number, parallel, substitute, subterms
from tiler.target.operands import ConstantOperand
from tiler.target.recognizer import is_clobber
from tiler.target.solving import solve
from tiler.target.tables import Form

# An instruction that loads many registers is wanted for all of them.
_MOST_OPTIONAL_EFFECTS = 3

# For an operator and the place of a constant operand, the values that the normal form removes.
_VANISHING = {
    **dict.fromkeys(((op, 1) for op in ("add", "or", "shl", "shrl", "shra", "rotl")), (0,)),
    ("xor", 1): (0, -1),
    ("and", 1): (-1,),
    ("sub", 0): (0, -1),
    ("rotr", 1): (0,),
}


def instruction_forms(instruction: Constructor, word: int, always_live: int) -> Iterator[Form]:
    effects = normal_form(parallel(instruction.effects), word).args
    clobbers = [each.args[0] for each in effects if is_clobber(each)]
    effects = tuple(each for each in effects if not is_clobber(each))
    locations = [effect_parts(each)[0] for each in effects]
    optional = [each for each in locations if each.op == "register" and not each.register.units & always_live]
    if len(optional) > _MOST_OPTIONAL_EFFECTS or any(each.op == "pc" for each in locations):
        optional = []
    for count in range(len(optional) + 1):
        for dropped in combinations(optional, count):
            wanted = parallel(each for each, location in zip(effects, locations) if location not in dropped)
            if set(leaves(wanted, "memory")) == set(leaves(parallel(effects), "memory")):
                yield from _forms(instruction, wanted, (*clobbers, *dropped))


def alternative_forms(alternative: Constructor, word: int) -> Iterator[Form]:
    assert alternative.value
    return _forms(alternative, normal_form(alternative.value, word), ())


def is_special_case(form: Form) -> bool:
    return any(equation.op == "number" for _, equation in form.constants.equations)


def _forms(constructor: Constructor, general: Term, clobbers: tuple[Term, ...]) -> Iterator[Form]:
    constants = [each for each in constructor.operands if isinstance(each, ConstantOperand)]
    cases: dict[Term, dict[Term, Term]] = {general: {}}
    pending = [general]
    while pending:
        term = pending.pop(0)
        for values in _vanishing_operands(term, constants):
            case = simplify(substitute(term, values))
            is_illegal = simplify(substitute(constructor.constraint, cases[term] | values)) is FALSE
            if case not in cases and not is_illegal and not _hides_a_write(case, term):
                cases[case] = cases[term] | values
                pending.append(case)
    for term, fixed in cases.items():
        mentioned = leaves(term, "variable", "parameter")
        unused = {each.term: number(0, each.term.width) for each in constants if each.term not in mentioned}
        fixed = unused | fixed
        parts = term.args if term.op == "rtl" else (term,)
        if parts and all(each.term in mentioned or each.term in fixed for each in constructor.operands):
            pattern, solving = abstract_constants(parts, simplify(constructor.constraint), fixed)
            yield Form(
                constructor.name,
                pattern,
                clobbers,
                constructor.operands,
                solving,
                constructor.distinct,
                constructor.cost,
                constructor.template,
                (constructor.value,) if constructor.value else constructor.effects,
                constructor.delay,
            )


def _hides_a_write(case: Term, general: Term) -> bool:
    """A store that changes nothing may fault. Such a write to a register operand may collide with another."""
    kept, every = ([part.args[0].op for part in subterms(each) if part.op == "set"] for each in (case, general))
    return kept.count("memory") < every.count("memory") or 0 < kept.count("variable") < every.count("variable")


def _vanishing_operands(term: Term, operands: list[ConstantOperand]) -> Iterator[dict[Term, Term]]:
    """Values of operands under which one of the term's run-time operators disappears."""
    for part in dict.fromkeys(subterms(term)):
        for place, constant in enumerate(() if part.is_constant else part.args):
            if constant.is_constant and constant.op != "number":
                for vanishing in _VANISHING.get((part.op, place), ()):
                    used = [each for each in operands if each.term in leaves(constant, "parameter")]
                    (hole,), solving = abstract_constants([constant], TRUE, {})
                    if values := solve(solving, used, {hole: number(vanishing, constant.width)}):
                        yield {each.term: values[each.term] for each in used}
