"""Which instruction an RTL is or, if none, why the nearest are not."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from tiler.rtl.matching import operand_orders
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import TRUE, Term, substitute, subterms
from tiler.target.backend import Backend
from tiler.target.operands import ConstantOperand, ModeOperand, RegisterOperand
from tiler.target.recognizer import Match, is_clobber
from tiler.target.solving import solve
from tiler.target.tables import Form

_MOST_SHOWN = 3
_MOST_PERMUTED = 3
_LONGEST_CONSTRAINT = 60


class Objection(NamedTuple):
    weight: int
    """Roughly, how many operators are wrong. A wrong operand weighs least."""
    reason: str


def explain_rtl(rtl: Term, backend: Backend) -> Iterator[str]:
    normal = simplify(rtl)
    yield f"rtl: {rtl}"
    if normal is not rtl:
        yield f"normal form: {normal}"
    matches = backend.recognizer.matches(normal)
    if not normal.args:
        yield "it changes nothing, so it needs no instruction"
    elif matches:
        described = list(dict.fromkeys(map(_describe, matches)))
        yield f"instruction: {described[0]}"
        yield from (f"also: {each}" for each in described[1:_MOST_SHOWN])
    else:
        yield "no instruction matches; the nearest are:"
        yield from _nearest([each for each in normal.args if not is_clobber(each)], backend)


def _describe(match: Match) -> str:
    notes = [f"cost {match.cost}"]
    notes += [f"delay {match.delay}"] * bool(match.delay)
    notes += (f"{written} and {read} share a register" for written, read in match.ties)
    notes += (f"changes {each.args[0]}" for each in match.rtl.args if is_clobber(each))
    return f"{match.text()}    ({'; '.join(notes)})"


def _nearest(effects: Sequence[Term], backend: Backend) -> Iterator[str]:
    comparer = _Comparer(backend)
    forms = [form for form in backend.tables.forms if form.pattern[0].op in ("set", "when")]
    ranked = sorted(((comparer.of_form(form, effects), form) for form in forms), key=lambda pair: _weight(pair[0]))
    shown: dict[str, list[Objection]] = {}
    for objections, form in ranked:
        if len(shown) < _MOST_SHOWN:
            shown.setdefault(_template(form), objections)
    for template, objections in shown.items():
        yield f"  {template}"
        reasons = [each.reason for each in objections] or ["its operands cannot be, or must be, the same register"]
        yield from (f"    {reason}" for reason in dict.fromkeys(reasons))


def _template(form: Form) -> str:
    return "".join(part if isinstance(part, str) else f"{{{_plain(part.term)}}}" for part in form.template)


def _plain(term: Term) -> str:
    """An operand's name, less the mode that it came from."""
    return str(term).rpartition(".")[2] if not term.args else str(term)


def _weight(objections: list[Objection]) -> int:
    return sum(each.weight for each in objections)


def _size(term: Term) -> int:
    return 4 * sum(1 for _ in subterms(term))


class _Comparer:
    def __init__(self, backend: Backend) -> None:
        self._conventions = backend.conventions
        self._modes: dict[str, dict[int, Form]] = {}
        for state in backend.tables.states:
            for mode, indices in state.alternatives.items():
                self._modes.setdefault(mode, {}).update((index, backend.tables.forms[index]) for index in indices)

    def of_form(self, form: Form, terms: Sequence[Term]) -> list[Objection]:
        if len(form.pattern) != len(terms):
            weight = sum(map(_size, (*terms, *form.pattern)))
            return [Objection(weight, f"it has {len(form.pattern)} effects, and the RTL {len(terms)}")]
        orders = permutations(terms) if len(terms) <= _MOST_PERMUTED else [terms]
        return min((self._of_order(form, order) for order in orders), key=_weight)

    def _of_order(self, form: Form, terms: Sequence[Term]) -> list[Objection]:
        found: dict[Term, Term] = {}
        objections = [each for pair in zip(form.pattern, terms) for each in self._compare(*pair, form, found)]
        constants = [each for each in form.operands if isinstance(each, ConstantOperand)]
        if len(found) == len(form.constants.expressions) and solve(form.constants, constants, found) is None:
            for hole, expression in form.constants.expressions:
                limits = ", ".join(_limits(each, form) for each in constants if each.term in subterms(expression))
                objections.append(Objection(1, f"it cannot encode {found[hole]} as {_plain(expression)} ({limits})"))
        return objections

    def _compare(self, pattern: Term, term: Term, form: Form, found: dict[Term, Term]) -> list[Objection]:
        if pattern.width != term.width:
            return [Objection(_size(term), f"it works on {pattern.width} bits where {term} has {term.width}")]
        if pattern.op == "parameter" and term.is_constant:
            found[pattern] = term
            return []
        if pattern.op == "variable":
            operand = next(each for each in form.operands if each.term is pattern)
            if isinstance(operand, ModeOperand):
                return min((self.of_form(each, [term]) for each in self._modes[operand.mode].values()), key=_weight)
            assert isinstance(operand, RegisterOperand)
            return self._of_register(operand, term)
        if pattern.op != term.op or (not pattern.args and pattern is not term):
            wanted = substitute(pattern, dict(form.constants.expressions))
            shown = f"the constant {wanted}" if pattern.is_constant else wanted
            return [Objection(_size(term) + _size(pattern) - 4, f"it has {shown} where the RTL has {term}")]
        attempts = []
        for order in operand_orders(term):
            trial = dict(found)
            objections = [each for pair in zip(pattern.args, order) for each in self._compare(*pair, form, trial)]
            attempts.append((objections, trial))
        objections, trial = min(attempts, key=lambda attempt: _weight(attempt[0]))
        found.update(trial)
        return objections

    def _of_register(self, operand: RegisterOperand, term: Term) -> list[Objection]:
        name, bank = _plain(operand.term), self._conventions.bank_of(operand.registers[0])
        if term.op == "register":
            return [] if term in operand.registers else [Objection(2, f"its operand {name} cannot be {term}")]
        if self._conventions.bank_of(term) == bank:
            return []
        return [
            Objection(_size(term), f"its operand {name} is a register of the {bank} bank, where the RTL has {term}")
        ]


def _limits(operand: ConstantOperand, form: Form) -> str:
    kind = "a label" if operand.is_label else f"{'signed' if operand.signed else 'unsigned'}, {operand.term.width} bits"
    constraint = form.constants.constraint
    if constraint is not TRUE and operand.term in subterms(constraint):
        kind += f", when {constraint}" if len(str(constraint)) < _LONGEST_CONSTRAINT else ", with a `when` constraint"
    return f"{_plain(operand.term)}: {kind}"
