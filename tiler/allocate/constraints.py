"""What one instruction asks of the allocator.

A two-address instruction is left in three-address form. Its result is drawn towards the operand that
it overwrites and kept apart from the others, so that, if the two still get different registers, a copy
in front of the instruction is always safe.
"""

from typing import NamedTuple

from tiler.analysis.effects import is_marker, sole_assignment, with_arms_swapped
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.register_classes import Alternative, Pair, register_classes


class Demand(NamedTuple):
    classes: list[tuple[Term, int]]
    """Temporaries, with the registers that they may take."""
    copy: Pair | None = None
    """The destination and source, if the instruction is only a move within a bank."""
    ties: tuple[Pair, ...] = ()
    """A result and an operand that it should share a register with. Of several for one result, any will do."""
    apart: tuple[Pair, ...] = ()
    """Temporaries that must not share a register. One that is paired with itself needs a new name first."""
    copies: tuple[Pair, ...] = ()
    """The moves that make up for ties that colouring does not honour."""


class Demands(dict[Term, Demand]):
    """By RTL, worked out on first use."""

    def __init__(self, backend: Backend, reserved: Term | None) -> None:
        self.classes = register_classes(backend.recognizer, reserved)
        self.file = self.classes.file
        self._recognizer = backend.recognizer
        self._bank_of = backend.conventions.bank_of

    def __missing__(self, rtl: Term) -> Demand:
        demand = self[rtl] = self._work_out(rtl)
        return demand

    def choose(self, rtl: Term, alternative: Alternative) -> None:
        """Take this alternative, and not the cheapest instruction."""
        self[rtl] = self._demand(rtl, alternative)

    def _work_out(self, rtl: Term) -> Demand:
        used = usage(rtl)
        if not used.temps_read and not used.temps_written:
            return Demand([])
        match = self._recognizer.match(rtl)
        if match is None:
            assert is_marker(rtl), f"{rtl} is not an instruction"
            return Demand([])
        alternative = self.classes.alternative(match)
        forms = filter(None, (rtl, with_arms_swapped(rtl))) if len(alternative.ties) == 1 else ()
        for other in (each for form in forms for each in self._recognizer.matches(form)):
            if other is not match and other.name == match.name and other.cost == match.cost:  # It commutes.
                alternative = alternative._replace(commuted=alternative.commuted + other.ties)
                for temp, registers in other.classes:
                    alternative.classes[temp] &= self.file.among(registers)
        return self._demand(rtl, alternative)

    def _as_copy(self, rtl: Term) -> Pair | None:
        parts = sole_assignment(rtl)
        if parts is None:
            return None
        destination, source = parts
        if source.args or not all(each.op == "temp" or each in self.file.numbers for each in parts):
            return None
        return (destination, source) if self._bank_of(destination) == self._bank_of(source) else None

    def _demand(self, rtl: Term, match: Alternative) -> Demand:
        classes = list(match.classes.items())
        if not (match.ties or match.distinct):
            return Demand(classes, self._as_copy(rtl))
        used, ties = usage(rtl), tuple(dict.fromkeys(match.ties + match.commuted))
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
        return Demand(classes, None, ties, tuple(apart), match.ties)
