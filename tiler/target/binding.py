"""Binding a form's operands to the parts of an RTL, and checking the constraints that the automaton skips."""

from collections.abc import Callable, Iterator, Sequence
from itertools import permutations, product

from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import Term
from tiler.target.conventions import Conventions
from tiler.target.match import Encoding
from tiler.target.operands import ConstantOperand, ModeOperand, RegisterOperand
from tiler.target.solving import Values, solve
from tiler.target.tables import Form

# What each variable or placeholder stands for; the flag tells a place that is written from one that is read.
Bindings = dict[tuple[Term, bool], Term]
Pairs = tuple[tuple[Term, Term, bool], ...]


class Binder:
    def __init__(
        self, conventions: Conventions, alternatives: Callable[[str, Term], Sequence[Form]], is_exhaustive: bool
    ) -> None:
        self._conventions, self._is_exhaustive = conventions, is_exhaustive
        self._banks = {each: bank for bank, registers in conventions.allocatable.items() for each in registers}
        self._alternatives = alternatives
        self._modes: dict[tuple[str, Term], list[Encoding]] = {}
        self._solutions: dict[tuple[int, tuple[Term, ...]], Values | None] = {}

    def encodings(self, form: Form, terms: Sequence[Term]) -> Iterator[Encoding]:
        """Each way in which the form is these effects, in any order."""
        stack = self._conventions.stack_pointer
        for arranged in permutations(terms) if len(terms) <= 3 else [_line_up(form.pattern, terms)]:
            for bindings in _bind(tuple((*pair, False) for pair in zip(form.pattern, arranged)), {}, stack):
                yield from self._check(form, bindings)

    def _check(self, form: Form, bindings: Bindings) -> list[Encoding]:
        encoding, modes = Encoding(form, {}, {}, {}), dict[Term, list[Encoding]]()
        for operand in form.operands:
            read, written = bindings.get((operand.term, False)), bindings.get((operand.term, True))
            if isinstance(operand, RegisterOperand):
                if not self._may_fill(operand, read, written):
                    return []
                if read:
                    encoding.read[operand.term] = read
                if written:
                    encoding.written[operand.term] = written
            elif isinstance(operand, ModeOperand):
                modes[operand.term] = self._mode(operand.mode, read) if read else []
                if not modes[operand.term]:
                    return []
        values = self._solve(form, bindings)
        if values is None or any(encoding.location(a) is encoding.location(b) for a, b in form.distinct):
            return []
        encoding.read.update(values)
        if not modes:
            return [encoding]
        return [
            Encoding(form, encoding.read, encoding.written, dict(zip(modes, each))) for each in product(*modes.values())
        ]

    def _may_fill(self, operand: RegisterOperand, read: Term | None, written: Term | None) -> bool:
        if read and written and read is not written and written.op != "temp":
            return False
        registers = operand.registers
        return (not read or self._is_in(read, registers)) and (not written or self._is_in(written, registers))

    def _is_in(self, location: Term, registers: tuple[Term, ...]) -> bool:
        if location.op == "temp":
            return location.bank in map(self._banks.get, registers)
        return (self._conventions.stack_pointer if location.op == "frame" else location) in registers

    def _mode(self, mode: str, term: Term) -> list[Encoding]:
        key = (mode, term)
        if key not in self._modes:
            found = (each for form in self._alternatives(mode, term) for each in self.encodings(form, [term]))
            self._modes[key] = sorted(found, key=cost)[: None if self._is_exhaustive else 1]
        return self._modes[key]

    def _solve(self, form: Form, bindings: Bindings) -> Values | None:
        found = {hole: bindings[hole, False] for hole, _ in form.constants.expressions}
        key = (id(form), tuple(found.values()))
        if key not in self._solutions:
            operands = [each for each in form.operands if isinstance(each, ConstantOperand)]
            self._solutions[key] = solve(form.constants, operands, found)
        return self._solutions[key]


def cost(encoding: Encoding) -> int:
    return encoding.form.cost + sum(map(cost, encoding.modes.values()))


def _line_up(patterns: Sequence[Term], effects: Sequence[Term]) -> list[Term]:
    """Order many effects like the patterns, by the fixed register that each one sets or stores."""

    def landmark(effect: Term) -> Term | None:
        return next((part for part in effect.args if part.op in ("register", "pc")), None)

    places = {landmark(pattern): index for index, pattern in enumerate(patterns)}
    return sorted(effects, key=lambda effect: places.get(landmark(effect), places.get(None, 0)))


def _bind(pairs: Pairs, bindings: Bindings, stack: Term) -> Iterator[Bindings]:
    """Match patterns to terms, as `tiler.rtl.matching` does, but with an operand bound apart where it is written."""
    while pairs:
        (pattern, term, written), pairs = pairs[0], pairs[1:]
        if pattern.width != term.width:
            return
        if pattern.op in ("variable", "parameter"):
            if pattern.op == "parameter" and not term.is_constant:
                return
            if bindings.setdefault((pattern, written), term) is not term:
                return
        elif pattern is stack and term.op == "frame":
            continue
        elif pattern.op != term.op or (not pattern.args and pattern is not term):
            return
        elif pattern.op == "set":
            pairs = ((pattern.args[0], term.args[0], True), (pattern.args[1], term.args[1], False), *pairs)
        else:
            if pattern.op in COMMUTATIVE and not term.args[1].is_constant:
                yield from _bind(_operand_pairs(pattern, term.args) + pairs, dict(bindings), stack)
                operands = (term.args[1], term.args[0], *term.args[2:])
            else:
                operands = term.args
            pairs = _operand_pairs(pattern, operands) + pairs
    yield bindings


def _operand_pairs(pattern: Term, operands: tuple[Term, ...]) -> Pairs:
    return tuple([(part, operand, False) for part, operand in zip(pattern.args, operands)])
