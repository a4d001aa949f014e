"""Removing the placements that no best solution needs. The incumbent's always stay."""

from collections import defaultdict

from tiler.analysis.hammocks import Hammock
from tiler.rtl.terms import Term
from tiler.universal.graph.function_graph import FunctionGraph, Point
from tiler.universal.matching.matches import Match
from tiler.universal.matching.placements import Placement


def without_dominated(placements: list[Placement]) -> list[Placement]:
    """Of those that cover the same operations at the same point, keep each that is best in some respect."""
    rivals: dict[object, list[Placement]] = defaultdict(list)
    for each in sorted(placements, key=lambda each: (each.match.cost, not each.is_incumbent, len(each.match.uses))):
        kept = rivals[frozenset(each.match.covers), each.point, each.spanned]
        if each.is_incumbent or not any(_dominates(other.match, each.match) for other in kept):
            kept.append(each)
    return [each for kept in rivals.values() for each in kept]


def _dominates(first: Match, second: Match) -> bool:
    return (
        first.cost <= second.cost
        and not first.clobbers & ~second.clobbers
        and all(each in second.uses for each in first.uses)
        and all(each in second.ties for each in first.ties)
    )


def without_illegal(graph: FunctionGraph, placements: list[Placement]) -> list[Placement]:
    """Drop those with an operand that nothing could define in time, or a result that nothing could use."""
    while True:
        defined: dict[Term, dict[Point, None]] = defaultdict(dict)
        used: dict[Term, dict[Point, None]] = defaultdict(dict)
        for match, point, *_ in placements:
            for value in match.defines:
                defined[value][point] = None
            for value in match.uses:
                used[value][point] = None
        impossible = {each.hammock for each in placements} - _spannable(placements)
        kept = [
            each
            for each in placements
            if each.is_incumbent
            or (
                not (each.spanned and each.hammock in impossible)
                and all(any(graph.precedes(at, each.point) for at in defined[value]) for value in each.match.uses)
                and all(
                    any(graph.precedes(each.point, at) for at in used[operation.value])
                    for operation in each.match.covers
                    if operation.value
                )
            )
        ]
        if len(kept) == len(placements):
            return kept
        placements = kept


def _spannable(placements: list[Placement]) -> set[Hammock | None]:
    """The hammocks in which every operation that must be covered has a match that spans them."""
    spanning = {operation for each in placements if each.spanned for operation in each.match.covers}
    blocked = {
        each.hammock
        for each in placements
        for operation in each.match.covers
        if each.is_incumbent and not (operation.value or operation.edge or operation in spanning)
    }
    return {each.hammock for each in placements} - blocked
