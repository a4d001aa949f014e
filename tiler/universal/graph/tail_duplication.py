"""Copying short joins into their predecessors, before the graph is built.

Block layout will copy them anyway, to save the jumps. Done now, it lets matches reach from one into the other.
"""

from itertools import pairwise

from tiler.analysis.loops import Loops
from tiler.optimize.machine.block_placement import is_copied, order_greedily
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Procedure
from tiler.target.backend import Backend

_LONGEST_GUARDED = 2
"""An arm of a branch that is no longer than this may be better guarded than lengthened."""


def duplicate_joins(procedure: Procedure, backend: Backend) -> dict[str, float]:
    """Returns how often each block then runs, by the estimate made before."""
    simplify_cfg(procedure, backend)
    loops, blocks = Loops(procedure), procedure.blocks
    order_greedily(procedure, loops)
    neighbours, predecessors = set(pairwise(procedure.blocks)), loops.dominators.predecessors

    def is_short_arm(label: str, join: str) -> bool:
        head = blocks[predecessors[label][0]].exit if len(predecessors[label]) == 1 else None
        return (
            isinstance(head, Branch)
            and len(blocks[label].body) <= _LONGEST_GUARDED
            and all(join == each or blocks[each].exit == Goto(join) for each in head.successors())
        )

    copies = [
        (block, list(join.body), join.exit)
        for block in map(blocks.__getitem__, loops.dominators.order)
        if isinstance(block.exit, Goto)
        and (block.label, (join := blocks[block.exit.target]).label) not in neighbours
        and (loop := loops.innermost.get(join.label))
        and loop.header != join.label
        and is_copied(join, block, loops)
        and not is_short_arm(block.label, join.label)
    ]
    for block, body, leaving in copies:
        loops.frequency[block.exit.successors()[0]] -= loops.frequency[block.label]
        block.body, block.exit = block.body + body, leaving
    return loops.frequency
