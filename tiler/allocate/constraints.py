"""What one instruction asks of the allocator.

A two-address instruction is left in three-address form. Its result is drawn towards the operand that
it overwrites and kept apart from the others, so that, if the two still get different registers, a copy
in front of the instruction is always safe.
"""

from typing import NamedTuple

from tiler.allocate.registers import register_file
from tiler.analysis.effects import is_marker, sole_assignment
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.recognizer import Match

Pair = tuple[Term, Term]


class Demand(NamedTuple):
    classes: list[tuple[Term, int]]
    """Temporaries, with the registers that they may take."""
    copy: Pair | None = None
    """The destination and source, if the instruction is only a move within a bank."""
    ties: tuple[Pair, ...] = ()
    """A result and an operand that it should share a register with. Of several for one result, any will do."""
    apart: tuple[Pair, ...] = ()
    """Temporaries that must not share a register. One that is paired with itself needs a new name first."""


class Demands(dict[Term, Demand]):
    """By RTL, worked out on first use."""

    def __init__(self, backend: Backend, reserved: Term | None) -> None:
        self.file = register_file(backend, reserved)
        self._recognizer = backend.recognizer
        self._bank_of = backend.conventions.bank_of

    def __missing__(self, rtl: Term) -> Demand:
        demand = self[rtl] = self._work_out(rtl)
        return demand

    def _work_out(self, rtl: Term) -> Demand:
        used = usage(rtl)
        if not used.temps_read and not used.temps_written:
            return Demand([])
        match = self._recognizer.match(rtl)
        if match is None:
            assert is_marker(rtl), f"{rtl} is not an instruction"
            return Demand([])
        among = self.file.among
        classes = [(temp, among(registers)) for temp, registers in match.classes]
        ties, distinct = match.ties, match.distinct
        if ties or distinct:
            return self._constrained(rtl, match, classes)
        return Demand(classes, self._as_copy(rtl))

    def _as_copy(self, rtl: Term) -> Pair | None:
        parts = sole_assignment(rtl)
        if parts is None:
            return None
        destination, source = parts
        if source.args or not all(each.op == "temp" or each in self.file.numbers for each in parts):
            return None
        return (destination, source) if self._bank_of(destination) == self._bank_of(source) else None

    def _constrained(self, rtl: Term, match: Match, classes: list[tuple[Term, int]]) -> Demand:
        used, ties = usage(rtl), match.ties
        if len(ties) == 1:
            for other in self._recognizer.matches(rtl):
                if other is not match and other.name == match.name and other.cost == match.cost:  # It commutes.
                    ties += other.ties
                    classes += [(temp, self.file.among(registers)) for temp, registers in other.classes]
        ties = tuple(dict.fromkeys(ties))
        apart: list[Pair] = []
        distinct = list(match.distinct)
        for result, operand in match.ties:
            # After a copy, the result's register stands wherever the operand did.
            classes += [(result, registers) for temp, registers in classes if temp is operand]
            distinct += [(result, b if a is operand else a) for a, b in match.distinct if operand in (a, b)]
            apart += [(result, each) for each in used.temps_read if (result, each) not in ties]
            others = used.units_read & ~usage(operand).units_read
            classes.append((result, ~self.file.overlapping(others)))
        for first, second in distinct:
            if first.op == second.op == "temp":
                apart.append((first, second))
            else:
                temp, fixed = (first, second) if first.op == "temp" else (second, first)
                if temp.op == "temp":
                    classes.append((temp, ~self.file.overlapping(usage(fixed).units_read)))
        return Demand(classes, None, ties, tuple(apart))
