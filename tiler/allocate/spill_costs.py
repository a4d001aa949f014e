"""What it would cost to keep each temporary out of the registers, in instructions executed."""

from functools import cached_property
from math import inf

from tiler.allocate.rematerialization import Remat
from tiler.analysis.effects import exit_rtl, sole_assignment
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import renamed
from tiler.rtl.terms import Term, memory, slot_address
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_FOLDED = 0.4
"""A memory operand takes no extra instruction, but it is not free."""
_BRIEF = 4
_STORE = 1.1
"""Stores cost a little more than loads, since the next load waits for them."""


class SpillCosts:
    """Worked out on demand: most procedures never ask."""

    def __init__(
        self,
        procedure: Procedure,
        backend: Backend,
        frequency: dict[str, float],
        remats: dict[Term, Remat],
        pinned: set[Term],
    ) -> None:
        self._procedure, self._backend, self._frequency, self._remats = procedure, backend, frequency, remats
        self._known = dict.fromkeys(pinned, inf)

    def of(self, temp: Term) -> float:
        """Infinite for a temporary that is not in the procedure, such as one that spilling made."""
        cost = self._known.get(temp)
        if cost is None:
            occurrences = self.occurrences.get(temp)
            cost = sum(weight * self._at(temp, rtl, weight) for rtl, weight in occurrences) if occurrences else inf
            self._known[temp] = cost
        return cost

    @cached_property
    def brief(self) -> set[Term]:
        """The temporaries that are set once and live only for the next few instructions."""
        found = set()
        for block in self._procedure.blocks.values():
            for index, rtl in enumerate(block.body):
                for temp in usage(rtl).temps_written:
                    occurrences = self.occurrences[temp]
                    nearby = block.body[index : index + _BRIEF]
                    if len(occurrences) == 2 and occurrences[0][0] is rtl and occurrences[1][0] in nearby:
                        found.add(temp)
        return found

    @cached_property
    def occurrences(self) -> dict[Term, list[tuple[Term, float]]]:
        """The RTLs that mention each temporary, with how often they run."""
        found: dict[Term, list[tuple[Term, float]]] = {}
        for label, block in self._procedure.blocks.items():
            weight, last = self._frequency[label], exit_rtl(block.exit, self._backend.storage.word)
            for rtl in [*block.body, last] if last else block.body:
                used, entry = usage(rtl), (rtl, weight)
                for temp in used.temps_read:
                    found.setdefault(temp, []).append(entry)
                for temp in used.temps_written:
                    if temp not in used.temps_read:
                        found.setdefault(temp, []).append(entry)
        return found

    def _at(self, temp: Term, rtl: Term, weight: float) -> float:
        used, remat = usage(rtl), self._remats.get(temp)
        reads, writes = temp in used.temps_read, temp in used.temps_written
        parts = sole_assignment(rtl)
        is_copy = parts is not None and all(each.op in ("temp", "register") for each in parts)
        if remat and writes:
            return 0.0 if is_copy else -len(remat.steps)
        # Asking the recognizer is slow, so only for code in loops and for what may be a stack argument.
        if not is_copy and (weight > 1 or remat or self._procedure.favours_size):
            home = remat.value if remat else memory(slot_address("spill", self._backend.storage.word), temp.width)
            if home and self._backend.recognizer.matches(renamed(rtl, {temp: home})):
                return _FOLDED * (reads + 2 * writes)
        return len(remat.steps) if remat else reads + _STORE * writes
