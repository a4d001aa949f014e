"""What memory is known to hold at a point of a procedure in SSA form."""

from tiler.analysis.aliases import may_alias
from tiler.analysis.side_effects import Disturbance, references
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, memory, number
from tiler.target.backend import Backend

_MOST_KNOWN = 24


class Contents:
    def __init__(self, values: dict[Term, Term] | None = None, era: object = None) -> None:
        self.values = values or {}
        """For terms that load, a term over atoms that has the same value. The oldest come first."""
        self.era = era or object()
        """Stays the same for as long as no register, such as the rounding mode's, can have changed."""

    def remember(self, load: Term, value: Term) -> None:
        self.values[load] = value
        if len(self.values) > _MOST_KNOWN:
            del self.values[next(iter(self.values))]

    def store(self, location: Term, value: Term, backend: Backend) -> None:
        stack_pointer = backend.conventions.stack_pointer
        self.values = {
            known: held
            for known, held in self.values.items()
            if not any(may_alias(location, load, stack_pointer) for load in references(known))
        }
        self.remember(location, value)

    def number_in_halves(self, load: Term, backend: Backend) -> Term | None:
        """A wide constant is stored as two words, and a processor is slow to fetch those as one float."""
        address, half = load.args[0], load.width // 2
        beyond = simplify(apply("add", address, number(half // 8, address.width)))
        first, second = (self.values.get(memory(each, half)) for each in (address, beyond))
        if not (first and second and first.op == second.op == "number"):
            return None
        high, low = (first, second) if backend.storage.big_endian else (second, first)
        return number(high.value << half | low.value, load.width)

    def throughout(self, loop: Disturbance, backend: Backend) -> "Contents":
        """What stays true in a loop that is entered with these contents."""
        values = {known: held for known, held in self.values.items() if loop.spares(references(known), backend)}
        return Contents(values, None if loop.units else self.era)


def common(arriving: list[Contents]) -> Contents:
    """A value that every path has computed was computed in a block that dominates the join."""
    first, *others = arriving
    values = dict(first.values)
    for other in others:
        values = {known: held for known, held in values.items() if other.values.get(known) is held}
    return Contents(values, first.era if all(other.era is first.era for other in others) else None)
