"""Flow graphs on which the global optimizer would take quadratic time. Such a procedure is compiled as at -O1."""

from itertools import islice

from tiler.analysis.loops import Loops
from tiler.rtl.graph import Procedure

_DEEPEST_NEST = 48
"""Loop passes look at a block once for each loop around it."""
_WIDEST_FRONTIER = 48
"""On average. SSA form looks at a block's dominance frontier once for each variable that the block sets."""


def is_too_complex(procedure: Procedure) -> bool:
    if len(procedure.blocks) <= min(_DEEPEST_NEST, _WIDEST_FRONTIER):
        return False
    loops = Loops(procedure)
    excess = islice(loops.dominators.frontier_pairs(), _WIDEST_FRONTIER * len(procedure.blocks), None)
    return any(loop.depth > _DEEPEST_NEST for loop in loops.all) or any(excess)
