"""Block placement, after Pettis and Hansen's "Profile Guided Code Positioning", with estimates for a profile.

Requires a procedure whose instructions are final. The busiest edges become fall-throughs. A jump that
remains is replaced by a copy of its target, if that is short.
"""

from collections.abc import Callable

from tiler.analysis.loops import Loops
from tiler.analysis.side_effects import call_of
from tiler.optimize.scalar.simplify_cfg import clean_flow, remove_unreachable
from tiler.rtl.graph import Block, Branch, Goto, Procedure
from tiler.rtl.simplify import negate
from tiler.rtl.terms import goto, symbol
from tiler.target.backend import Backend

_JUMP = 2.5
"""How much worse an added jump is than a branch that is taken."""
_LONGEST_COPY = 7
_RAREST_COPY = 1 / 8


def lay_out_blocks(procedure: Procedure, backend: Backend, reorder: Callable[[Loops], None] | None = None) -> None:
    """`reorder` may improve on the greedy order before any block is copied."""
    clean_flow(procedure, backend)
    if len(procedure.blocks) == 1:
        return
    loops = Loops(procedure)
    order_greedily(procedure, loops)
    if reorder:
        reorder(loops)
    origins = {label: label for label in procedure.blocks}
    for block, following in _with_next(procedure):
        if loops.frequency[block.label] >= _RAREST_COPY:
            _replace_jump(procedure, block, following, origins)
    remove_unreachable(procedure)
    _place_jumps(procedure, backend, loops, origins)


def is_copied(target: Block, source: Block, loops: Loops) -> bool:
    """Whether a jump from one block to another would give way to a copy of the target."""
    is_short = len(target.body) < _LONGEST_COPY and not call_of(target.exit)
    return is_short and target is not source and loops.frequency[source.label] >= _RAREST_COPY


def _with_next(procedure: Procedure) -> list[tuple[Block, str | None]]:
    return list(zip(procedure.blocks.values(), [*list(procedure.blocks)[1:], None]))


def order_greedily(procedure: Procedure, loops: Loops) -> None:
    tree = loops.dominators
    edges = [
        (weight, label, target) for label in tree.order for target, weight in _gains(procedure.blocks[label], loops)
    ]
    following: dict[str, str] = {}
    placed = set()
    other_end = {label: label for label in tree.order}
    for _, source, target in sorted(edges, key=lambda edge: -edge[0]):
        if source not in following and target not in placed and other_end[source] != target:
            following[source] = target
            placed.add(target)
            first, last = other_end[source], other_end[target]
            other_end[first], other_end[last] = last, first
    order: dict[str, Block] = {}
    for head in tree.order:
        label = None if head in placed else head
        while label:
            order[label] = procedure.blocks[label]
            label = following.get(label)
    procedure.blocks = order | procedure.blocks


def _gains(block: Block, loops: Loops) -> list[tuple[str, float]]:
    """What it would save to put each successor next."""
    runs, leaving = loops.frequency[block.label], block.exit
    if isinstance(leaving, Goto):
        return [(leaving.target, runs * _JUMP)]
    if isinstance(leaving, Branch):
        # A branch that closes a loop costs nothing more when it is taken.
        forward = [each for each in leaving.successors() if not loops.dominators.dominates(each, block.label)]
        return [(each, runs * loops.chance[block.label, each]) for each in forward]
    call = call_of(leaving)
    return [(call.returns_to, runs * _JUMP)] if call and call.returns_to else []


def _replace_jump(procedure: Procedure, block: Block, following: str | None, origins: dict[str, str]) -> None:
    """Notes in `origins` whose exit the block ends up with."""
    room = _LONGEST_COPY
    while isinstance(block.exit, Goto) and block.exit.target not in (following, block.label):
        target = procedure.blocks[block.exit.target]
        room -= len(target.body) + 1
        if room < 0 or call_of(target.exit):
            return
        block.body = block.body + target.body
        block.exit, origins[block.label] = target.exit, origins[target.label]


def _place_jumps(procedure: Procedure, backend: Backend, loops: Loops, origins: dict[str, str]) -> None:
    """Where neither successor of a branch comes next, the less likely one pays for the jump."""
    blocks = []
    for block, following in _with_next(procedure):
        blocks.append(block)
        if isinstance(branch := block.exit, Branch) and following not in branch.successors():
            chance = loops.chance[origins[block.label], branch.if_true]
            opposite = negate(branch.condition)
            if chance < 1 / 2 and backend.recognizer.match(goto(symbol(block.label, backend.storage.word), opposite)):
                branch = Branch(opposite, branch.if_false, branch.if_true)
            blocks.append(Block(procedure.new_name(), [], Goto(branch.if_false)))
            block.exit = Branch(branch.condition, branch.if_true, blocks[-1].label)
    procedure.blocks = {block.label: block for block in blocks}
