"""Scalar promotion: global variables in registers during loops.

Requires a lowered procedure. A global variable has no address, so in a loop that calls nothing only its own
name can reach it. One that such a loop assigns is fetched before the loop and stored on the ways out.
"""

from tiler.analysis.aliases import is_global
from tiler.analysis.loops import Loop, Loops
from tiler.optimize.edges import can_redirect, has_cycle, loops_with_preheaders, preheader, split_edge
from tiler.rtl.exits import Invocation
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, assign, substitute
from tiler.target.backend import Backend

_MOST_VARIABLES = 4


def promote_scalars(procedure: Procedure, backend: Backend) -> None:
    if not any(map(_assigned_globals, procedure.blocks.values())) or not has_cycle(procedure):
        return
    loops = loops_with_preheaders(procedure)
    unfit: set[Loop] = set()
    for loop in reversed(loops.all):
        blocks = [procedure.blocks[label] for label in loop.own_blocks]
        if not unfit.isdisjoint(loop.children) or not all(_is_plain(each, loops, loop) for each in blocks):
            unfit.add(loop)
    outermost = [loop for loop in loops.all if loop not in unfit and (loop.parent is None or loop.parent in unfit)]
    for loop, before in [(loop, preheader(procedure, loops, loop)) for loop in outermost]:
        if before:
            _promote(procedure, loops, loop, before)


def _assigned_globals(block: Block) -> list[Term]:
    return [place for rtl in block.body if (place := rtl.args[0].args[0]).op == "memory" and is_global(place)]


def _is_plain(block: Block, loops: Loops, loop: Loop) -> bool:
    stays = all(loops.contains(loop, each) for each in block.exit.successors())
    return can_redirect(block) or (stays and not isinstance(block.exit, Invocation))


def _promote(procedure: Procedure, loops: Loops, loop: Loop, before: Block) -> None:
    blocks = [procedure.blocks[label] for label in loop.blocks()]
    busy: dict[Term, float] = {}
    for block in blocks:
        for place in _assigned_globals(block):
            busy[place] = busy.get(place, 0) + loops.frequency[block.label]
    places = sorted(busy, key=lambda place: -busy[place])[:_MOST_VARIABLES]
    homes = {place: procedure.new_temp(place.width) for place in places}
    if not homes:
        return
    before.body += (assign(home, place) for place, home in homes.items())
    for block in blocks:
        block.rewrite(lambda term: substitute(term, homes))
        for successor in dict.fromkeys(block.exit.successors()):
            if not loops.contains(loop, successor):
                split_edge(procedure, block, successor).body += (assign(*pair) for pair in homes.items())
