"""The pass that makes -O3: universal instruction selection, kept only where it still wins after allocation.

Requires the machine invariant, and conventions applied, and keeps both.
"""

from collections.abc import Sequence
from typing import NamedTuple

from tiler.optimize.machine.block_placement import place_blocks
from tiler.rtl.graph import Procedure
from tiler.target.backend import Backend, Transformation
from tiler.universal.changes import Change, changed, separate_changes
from tiler.universal.graph.function_graph import UnsuitableError
from tiler.universal.model.constraints import Problem, SelectionModel
from tiler.universal.model.reordering import reorder_blocks
from tiler.universal.problem import pose_problem
from tiler.universal.profitability import Profitability

OPTIMAL, IMPROVED, KEPT = "optimal", "improved", "kept"

_MOST_RETRIALS = 6


class Verdict(NamedTuple):
    outcome: str
    detail: str
    operations: int = 0

    def __str__(self) -> str:
        size = f"{self.operations} operations, " if self.operations else ""
        return f"{self.outcome}; {size}{self.detail}"


def select_universally(procedure: Procedure, backend: Backend, later: Sequence[Transformation], work: float) -> Verdict:
    """`later` are the passes from allocation up to block layout."""
    if procedure.frame.pointer:
        return Verdict(KEPT, "its stack pointer moves")
    try:
        problem = pose_problem(procedure.copy(), backend)
    except UnsuitableError as reason:
        return Verdict(KEPT, str(reason))
    size, is_whole = len(problem.graph.operations), len(problem.scope) == len(problem.graph.dominators.order)
    part = "" if is_whole else " in its hottest loops"
    model = SelectionModel(problem)
    solution = model.solve(work)
    if solution is None or not (changes := separate_changes(problem, solution)):
        if solution and solution.is_optimal:
            return Verdict(OPTIMAL if is_whole else KEPT, f"nothing is better than -O2{part}", size)
        return Verdict(KEPT, f"nothing better was found{part} within the work limit", size)

    profit = Profitability(procedure, problem.graph, later, work)
    is_optimal = profit.accepts(solution) and solution.is_optimal and is_whole
    if not profit.winner and len(changes) > 1:
        _try_parts(problem, model, changes, profit, work)
    if not profit.winner:
        return Verdict(KEPT, f"the solution{part} is no better after allocation", size)
    vars(procedure).update(vars(profit.winner))
    return Verdict(OPTIMAL if is_optimal else IMPROVED, f"{profit.ratio:.3f} of -O2's cost{part}", size)


def _try_parts(
    problem: Problem, model: SelectionModel, changes: list[Change], profit: Profitability, work: float
) -> None:
    """Allocation undid some change, but others may be worth having without it."""
    placements = [each for each in problem.placements if each.is_incumbent]
    suspects = [each for each in changes if not each.blocks.isdisjoint(profit.slower)]
    others = [each for each in changes if each not in suspects]
    trials = [[each] for each in changes]
    if suspects and len(others) > 1:
        trials.insert(0, others)
    for _ in range(_MOST_RETRIALS):
        if not trials:
            return
        trial = trials.pop(0)
        if (partial := model.evaluate(changed(placements, trial), work)) and profit.accepts(partial):
            placements, trials = partial.placements, [each for each in trials if each[0] not in trial]


def place_blocks_optimally(procedure: Procedure, backend: Backend, work: float) -> None:
    place_blocks(procedure, backend, lambda loops: reorder_blocks(procedure, backend, loops, work))
