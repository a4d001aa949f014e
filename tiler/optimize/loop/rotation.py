"""Loop rotation.

Requires a procedure that is not in SSA form. A loop that is tested at the top gets a copy of its test in
front, so that the original becomes a test at the bottom. That saves a jump in each trip, and lets other
passes count on the body's running at least once.
"""

from tiler.analysis.loops import Loop, Loops
from tiler.optimize.edges import add_block, can_redirect, entrances, has_cycle, redirect, split_edge
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block, Procedure
from tiler.target.backend import Backend

_LONGEST_TEST = 16


def rotate_loops(procedure: Procedure, backend: Backend) -> None:
    if not has_cycle(procedure):
        return
    loops = Loops(procedure)
    rotations = [
        (procedure.blocks[loop.header], entrances(procedure, loops, loop))
        for loop in loops.all
        if _is_tested_at_top(procedure, loops, loop)
    ]
    # Every edge that will change gets a block of its own first, so that no rotation disturbs another.
    doors = [[split_edge(procedure, source, header.label) for source in sources] for header, sources in rotations]
    for (header, _), sources in zip(rotations, doors):
        # The loop gets an empty header, since its body may start with an inner loop.
        for successor in header.exit.successors():
            split_edge(procedure, header, successor)
        guard = add_block(procedure, list(header.body), header.exit)
        for source in sources:
            redirect(source, header.label, guard.label)


def _is_tested_at_top(procedure: Procedure, loops: Loops, loop: Loop) -> bool:
    def is_test(block: Block) -> bool:
        leaves = not all(loops.contains(loop, each) for each in block.exit.successors())
        return leaves and isinstance(block.exit, Branch)

    header = procedure.blocks[loop.header]
    if len(header.body) > _LONGEST_TEST or not all(map(can_redirect, entrances(procedure, loops, loop))):
        return False
    return is_test(header) and not all(is_test(procedure.blocks[latch]) for latch in loop.latches)
