"""Block placement, after Pettis and Hansen's "Profile Guided Code Positioning", with estimates for a profile.

Requires a procedure whose instructions are final. The busiest edges become fall-throughs. A jump that
remains is replaced by a copy of its target, if that is short.
"""

from collections.abc import Callable, Iterator

from tiler.analysis.effects import inverted
from tiler.analysis.loops import Loops
from tiler.optimize.scalar.simplify_cfg import remove_unreachable, simplify_cfg
from tiler.rtl.exits import Branch, Goto, call_of
from tiler.rtl.graph import Block, Procedure
from tiler.target.backend import Backend

_JUMP = 2.5
"""How much worse an added jump is than a branch that is taken."""
_LONGEST_COPY = 7
_RAREST_COPY = 1 / 8


def place_blocks(procedure: Procedure, backend: Backend, reorder: Callable[[Loops], None] | None = None) -> None:
    """`reorder` may improve on the greedy order before any block is copied."""
    simplify_cfg(procedure, backend)
    if len(procedure.blocks) == 1:
        return
    loops = Loops(procedure)
    order_greedily(procedure, loops)
    if reorder:
        reorder(loops)
    origins = {label: label for label in procedure.blocks}
    for block, following in procedure.in_sequence():
        if loops.frequency[block.label] >= _RAREST_COPY or procedure.favours_size:
            _replace_jump(procedure, block, following, origins)
    remove_unreachable(procedure)
    _place_jumps(procedure, backend, loops, origins)


def is_copied(target: Block, source: Block, loops: Loops) -> bool:
    """Whether a jump from one block to another would give way to a copy of the target."""
    is_short = len(target.body) < _LONGEST_COPY and not call_of(target.exit)
    return is_short and target is not source and loops.frequency[source.label] >= _RAREST_COPY


def order_greedily(procedure: Procedure, loops: Loops) -> None:
    tree = loops.dominators
    gains = _jumps_saved if procedure.favours_size else _gains
    edges = [
        (weight, label, target) for label in tree.order for target, weight in gains(procedure.blocks[label], loops)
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
    order = [tree.order[0], *sorted(tree.order[1:], key=loops.is_doomed)]
    procedure.blocks = {label: procedure.blocks[label] for label in chained(order, following)} | procedure.blocks


def chained(labels: list[str], following: dict[str, str]) -> Iterator[str]:
    """The labels, in chains that fall through from each block to its `following`."""
    entered = set(following.values())
    for first in labels:
        label = None if first in entered else first
        while label:
            yield label
            label = following.get(label)


def _fall_throughs(block: Block) -> tuple[str, ...]:
    """The successors that need no jump if they come next."""
    if isinstance(block.exit, Goto | Branch):
        return block.exit.successors()
    call = call_of(block.exit)
    return (call.returns_to,) if call and call.returns_to else ()


def _gains(block: Block, loops: Loops) -> list[tuple[str, float]]:
    """What it would save to put each successor next."""
    runs, leaving = loops.frequency[block.label], block.exit
    if isinstance(leaving, Branch):
        # A branch that closes a loop costs nothing more when it is taken.
        forward = [each for each in leaving.successors() if not loops.dominators.dominates(each, block.label)]
        return [(each, runs * loops.chance[block.label, each]) for each in forward]
    return [(each, runs * _JUMP) for each in _fall_throughs(block)]


def _jumps_saved(block: Block, loops: Loops) -> list[tuple[str, float]]:
    """Any fall-through saves one jump, so those go first that rule out the fewest others."""
    targets, predecessors = _fall_throughs(block), loops.dominators.predecessors
    rivals = {each: (len(targets) - 1) * (len(predecessors[each]) - 1) for each in targets}
    return [(each, loops.chance[block.label, each] / 2 - rivals[each]) for each in targets]


def _replace_jump(procedure: Procedure, block: Block, following: str | None, origins: dict[str, str]) -> None:
    """Notes in `origins` whose exit the block ends up with."""
    room = 1 if procedure.favours_size else _LONGEST_COPY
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
    for block, following in procedure.in_sequence():
        blocks.append(block)
        if isinstance(branch := block.exit, Branch) and following not in branch.successors():
            if loops.chance[origins[block.label], branch.if_true] < 1 / 2:
                branch = inverted(branch, backend) or branch
            blocks.append(Block(procedure.new_name(), [], Goto(branch.if_false)))
            block.exit = Branch(branch.condition, branch.if_true, blocks[-1].label)
    procedure.blocks = {block.label: block for block in blocks}
