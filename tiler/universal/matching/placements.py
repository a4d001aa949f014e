"""Global code motion: the points at which each match may go.

An operation may stay, rise to a dominator that runs less often, or follow its users down. A match goes at a
point of one of its operations, if its state edges allow, and if it neither faults there nor harms a register.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from tiler.analysis.aliases import is_always_valid
from tiler.analysis.hammocks import Hammock
from tiler.analysis.side_effects import may_trap, references
from tiler.rtl.exits import Goto
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.recognizer import without_clobbers
from tiler.universal.graph.function_graph import FunctionGraph, Operation, Point
from tiler.universal.graph.state import States
from tiler.universal.matching.matches import Match

_MOST_POINTS = 6
"""For one operation."""

Gap = tuple[str, int]


class Placement(NamedTuple):
    """A match at a point. The model has one variable for each."""

    match: Match
    point: Point
    hammock: Hammock | None = None
    """A hammock that must be spanned, or must not be, for this to be selected."""
    spanned: bool = False
    is_incumbent: bool = False


class Placer:
    def __init__(self, graph: FunctionGraph, states: States, scope: set[str]) -> None:
        self._graph, self._states, self._scope = graph, states, scope
        self._frequency = graph.loops.frequency
        self._arms = {arm: hammock for hammock in graph.hammocks.values() for arm in hammock.arms}
        self._gaps: dict[Operation, list[Gap]] = {}

    def placements(self, incumbent: list[Match], others: list[Match]) -> list[Placement]:
        graph = self._graph
        found = [
            Placement(match, point, match.covers[-1].hammock or self._arms.get(point.block), is_incumbent=True)
            for match, (_, _, point, _) in zip(incumbent, graph.incumbent)
        ]
        movable = [match for match in incumbent if match.covers[-1].value and match.covers[0].home.block in self._scope]
        self._choose_gaps(incumbent + others)
        for match in movable + others:
            found += self._place(match)
        return found

    def _place(self, match: Match) -> Iterator[Placement]:
        pinned = next((each for each in match.covers if not each.value), None)
        if pinned:
            points = [pinned.home]
        else:
            points = [Point(*gap, each.home.rank) for each in match.covers for gap in self._gaps[each]]
        for point in points:
            if not match.steps or (pinned and pinned.edge) or self._allows(match, point):
                if pinned and pinned.hammock:
                    # A phi function spans its hammock by becoming an instruction, and the branch by ceasing to be one.
                    yield Placement(match, point, pinned.hammock, bool(pinned.phi) == bool(match.steps))
                else:
                    yield Placement(match, point, self._arms.get(point.block))

    def _allows(self, match: Match, point: Point) -> bool:
        graph, reserved = self._graph, self._graph.reserved[point.block]
        live = reserved[point.gap]
        if not all(each.value for each in match.covers):
            # The effect may be meant to set such a register, so look only at what else it changes.
            live |= reserved[min(point.gap + 1, len(reserved) - 1)]
            live &= ~_asked(match)
        return (
            not match.clobbers & live
            and all(
                self._states.at(graph.readings[each].source, *point[:2]) == graph.readings[each].state
                for each in match.reads
            )
            and (all(self._is_sure(each, point.block) for each in match.warrants) or self._is_safe(match))
        )

    def _is_sure(self, operation: Operation, label: str) -> bool:
        """Whether an operation has run, or will, whenever a block does."""
        tree, home = self._graph.dominators, operation.home.block
        while not tree.dominates(home, label):
            home = tree.parent[home]
            if not isinstance(self._graph.procedure.blocks[home].exit, Goto):
                return False
        return True

    def _is_safe(self, match: Match) -> bool:
        loads = [load for step in match.steps for load in references(step)]
        return not any(map(may_trap, match.steps)) and all(
            is_always_valid(each, self._graph.procedure) for each in loads
        )

    def _choose_gaps(self, matches: list[Match]) -> None:
        """Users first, so that a chain of operations can move together."""
        users: dict[Term, dict[Operation, None]] = defaultdict(dict)
        overwriting: set[Operation] = set()
        for match in matches:
            for operand in match.uses:
                users[operand].update(dict.fromkeys(match.covers))
            if match.ties:
                overwriting.update(match.covers)
        for operation in sorted(self._graph.operations, key=lambda each: each.home.rank, reverse=True):
            value, (home, gap, _) = operation.value, operation.home
            gaps = [(home, gap)]
            if value and home in self._scope:
                # Order within a block matters only where a register is overwritten.
                in_block = (
                    operation in overwriting
                    or value in self._graph.registers
                    or any(each.edge for each in users[value])
                )
                wanted = [each.home[:2] for each in users[value]]
                wanted += [each for user in users[value] for each in self._gaps.get(user, ())]
                for label, at in (*self._above(home), *(self._towards(home, each) for each in wanted)):
                    if label in self._scope and (label != home or in_block):
                        gaps += self._clear(label, at)
            self._gaps[operation] = list(dict.fromkeys(gaps))[:_MOST_POINTS]

    def _above(self, label: str) -> Iterator[Gap]:
        graph, least = self._graph, self._frequency[label]
        if label in self._arms:
            yield self._arms[label].head, graph.exit_gap(self._arms[label].head)
        while label in graph.dominators.parent:
            label = graph.dominators.parent[label]
            if self._frequency[label] < least:
                least = self._frequency[label]
                yield label, graph.exit_gap(label)

    def _towards(self, home: str, user: Gap) -> Gap:
        """The latest of the least busy places on the way to a user."""
        tree, (label, _) = self._graph.dominators, user
        if not tree.dominates(home, label):
            is_better = tree.dominates(label, home) and self._frequency[label] <= self._frequency[home]
            return user if is_better else (home, -1)
        best = user
        while label != home:
            label = tree.parent[label]
            if self._frequency[label] < self._frequency[best[0]]:
                best = label, self._graph.exit_gap(label)
        return best

    def _clear(self, label: str, gap: int) -> list[Gap]:
        """The nearest gap at or before this one where the allocator has all its registers."""
        reserved = self._graph.reserved[label]
        free = (at for at in range(min(gap, len(reserved) - 1), -1, -1) if not reserved[at] & self._graph.allocatable)
        return [(label, at) for at in islice(free, 1)]


def _asked(match: Match) -> int:
    return usage(without_clobbers(match.steps[-1])).units_written if len(match.steps) == 1 else 0
