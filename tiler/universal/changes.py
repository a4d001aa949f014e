"""Dividing a solution into changes that do not depend on each other, so that each can be tried alone."""

from typing import NamedTuple

from tiler.support.union_find import UnionFind
from tiler.universal.matching.placements import Placement
from tiler.universal.model.constraints import Problem, Solution, price


class Change(NamedTuple):
    removed: list[Placement]
    added: list[Placement]

    @property
    def blocks(self) -> set[str]:
        return {each.point.block for each in self.removed + self.added}


def changed(placements: list[Placement], changes: list[Change]) -> list[Placement]:
    removed = {each for change in changes for each in change.removed}
    return [each for each in placements if each not in removed] + [each for change in changes for each in change.added]


def separate_changes(problem: Problem, solution: Solution) -> list[Change]:
    """The one that saves most comes first."""
    selected = set(solution.placements)
    differing = [each for each in problem.placements if each.is_incumbent != (each in selected)]
    redefined = {value for each in differing for value in each.match.defines}

    def links(each: Placement) -> list[object]:
        values = [value for value in (*each.match.defines, *each.match.uses) if value in redefined]
        values += [operation.edge.phi for operation in each.match.covers if operation.edge]
        return [*each.match.covers, *values, *([each.hammock] if each.hammock in solution.spanned else [])]

    first_with: dict[object, Placement] = {}
    linked = UnionFind((each, first_with.setdefault(link, each)) for each in differing for link in links(each))
    found = [
        Change([each for each in group if each.is_incumbent], [each for each in group if not each.is_incumbent])
        for group in linked.groups(differing)
    ]

    def saving(change: Change) -> int:
        removed, added = (sum(price(problem.graph, each) for each in side) for side in change)
        return removed - added

    return sorted(found, key=saving, reverse=True)
