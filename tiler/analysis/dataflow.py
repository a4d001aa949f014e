"""The worklist that brings a data-flow analysis to its fixed point."""

from collections.abc import Callable, Iterable
from heapq import heappop, heappush

from tiler.analysis.dominators import dominators_of
from tiler.rtl.graph import Block, Procedure


def solve(order: list[Block], visit: Callable[[Block], Iterable[str]]) -> None:
    """Visit every block in order, and again each that a visit names."""
    rank = {block.label: index for index, block in enumerate(order)}
    waiting, queued = list(range(len(order))), [True] * len(order)
    while waiting:
        # Going back to an earlier block waits for the next sweep, so that a loop's changes travel together.
        next_sweep: list[int] = []
        while waiting:
            index = heappop(waiting)
            queued[index] = False
            for label in visit(order[index]):
                other = rank[label]
                if not queued[other]:
                    queued[other] = True
                    heappush(waiting if other > index else next_sweep, other)
        waiting = next_sweep


def solve_backward(procedure: Procedure, visit: Callable[[Block], bool]) -> None:
    """Visit every block, successors first, and again its predecessors whenever `visit` reports a change."""
    tree, blocks = dominators_of(procedure), procedure.blocks
    order, predecessors = [blocks[label] for label in reversed(tree.order)], tree.predecessors
    if len(order) < len(blocks):
        order += (block for label, block in blocks.items() if label not in tree.rank)
        predecessors = procedure.predecessors()
    solve(order, lambda block: predecessors[block.label] if visit(block) else ())
