"""Profitability: whether what -O3 has selected is worth keeping.

The model only estimates what the allocator will do, so a solution and the code of -O2 are each taken through the
later passes, on copies, and compared.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from tiler.analysis.loops import Loop, Loops
from tiler.optimize.machine.block_placement import order_greedily
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Goto, Unreachable
from tiler.rtl.graph import Procedure
from tiler.target.backend import Transformation
from tiler.universal.emission import write_procedure
from tiler.universal.graph.frequencies import block_weight, loops_knowing
from tiler.universal.graph.function_graph import FunctionGraph
from tiler.universal.model.constraints import Solution
from tiler.universal.model.reordering import jump_weights, jumps_run, reorder_blocks

_TOLERANCE = 1.01
"""How many more instructions a loop may run. It covers the rounding of weights."""


class _Estimate(NamedTuple):
    """Of one call of a finished procedure, in units of `weights`."""

    cost: int
    instructions: int
    in_loops: dict[str, int]
    """The instructions of each loop, inner ones included, by its header."""

    def beats(self, other: "_Estimate") -> bool:
        return self[:2] != other[:2] and self.cost <= other.cost and self.instructions <= other.instructions


class Profitability:
    """Holds the best of the solutions shown to it, if any beats the given code after allocation."""

    def __init__(self, given: Procedure, graph: FunctionGraph, later: Sequence[Transformation], work: float) -> None:
        self._graph, self._later, self._work = graph, later, work
        given = given.copy()
        simplify_cfg(given, graph.backend)
        self._given = self._best = self._estimate(given, Loops(given).frequency)
        self.winner: Procedure | None = None
        self.slower: set[str] = set()
        """The blocks of the loops that the latest solution made worse."""

    @property
    def ratio(self) -> float:
        return self._best.cost / self._given.cost

    def accepts(self, solution: Solution) -> bool:
        """How often a loop goes round is a guess, so no gain elsewhere makes up for a loss in one."""
        candidate = write_procedure(self._graph, solution)
        estimate = self._estimate(candidate.copy(), self._graph.loops.frequency)
        losers = (loop for loop in self._graph.loops.all if self._loses(estimate, loop))
        self.slower = {label for loop in losers for label in loop.own_blocks}
        if is_better := estimate.beats(self._best) and not self.slower:
            self.winner, self._best = candidate, estimate
        return is_better

    def _loses(self, estimate: _Estimate, loop: Loop) -> bool:
        return estimate.in_loops.get(loop.header, 0) > self._given.in_loops.get(loop.header, inf) * _TOLERANCE

    def _estimate(self, procedure: Procedure, frequency: dict[str, float]) -> _Estimate:
        backend = self._graph.backend
        for run in self._later:
            run(procedure, backend)
        simplify_cfg(procedure, backend)
        loops = loops_knowing(procedure, frequency)
        order_greedily(procedure, loops)
        reorder_blocks(procedure, backend, loops, self._work)
        jumps = jumps_run(procedure, backend, jump_weights(procedure, backend, loops))
        cost, instructions = sum(jumps.values()) * backend.tiles["jump"].cost, {}
        for label in loops.dominators.order:
            block, weight = procedure.blocks[label], block_weight(loops, label)
            costs = [match.cost for rtl in block.body if (match := backend.recognizer.match(rtl))]
            costs += [] if isinstance(block.exit, Goto | Unreachable) else [1]
            cost += weight * sum(costs)
            instructions[label] = weight * len(costs) + jumps.get(label, 0)
        in_loops = {loop.header: sum(instructions[each] for each in loop.blocks()) for loop in loops.all}
        return _Estimate(cost, sum(instructions.values()), in_loops)
