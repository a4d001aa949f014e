"""Choosing the part of a procedure that is worth the solver's work."""

from collections import Counter

from tiler.universal.graph.function_graph import FunctionGraph

MOST_OPERATIONS = 800
"""How many one model decides about."""


def choose_scope(graph: FunctionGraph) -> set[str]:
    """All the blocks if they fit. Otherwise the hottest loop nests that do, each with the block before it."""
    if len(graph.operations) <= MOST_OPERATIONS:
        return set(graph.dominators.order)
    sizes, loops = Counter(each.home.block for each in graph.operations), graph.loops
    heat = {loop: sum(sizes[each] * loops.frequency[each] for each in loop.blocks()) for loop in loops.all}
    scope: set[str] = set()
    for loop in sorted(loops.all, key=lambda each: -heat[each]):
        wider = scope.union(loop.blocks(), [graph.dominators.parent[loop.header]])
        if sum(sizes[each] for each in wider) <= MOST_OPERATIONS:
            scope = wider
    return scope
