"""Tail merging, or cross-jumping.

Requires a laid-out frame, and keeps the machine invariant. Blocks that end in the same instructions and then go
the same way share one copy of them.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

from tiler.optimize.edges import add_block
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Goto, Transfer, Unreachable
from tiler.rtl.graph import Block, Procedure
from tiler.target.backend import Backend

_MOST_ROUNDS = 8
"""Each can reach back past one more call."""


def merge_tails(procedure: Procedure, backend: Backend) -> None:
    if procedure.has_stack_map or procedure.first_line:
        return  # Each call has a record of its own.
    for _ in range(_MOST_ROUNDS):
        simplify_cfg(procedure, backend)
        groups: dict[Hashable, list[Block]] = defaultdict(list)
        for block in procedure.blocks.values():
            groups[_way_out(procedure, block)].append(block)
        groups.pop(None, None)
        if not sum(_merge(procedure, group) for group in groups.values()):
            return


def _way_out(procedure: Procedure, block: Block) -> Hashable:
    """Equal for exits of which either would do. A call counts if it leads at once to the same place."""
    leaving = block.exit
    if not (isinstance(leaving, Transfer) and leaving.call):
        return None if isinstance(leaving, Unreachable) else leaving
    if leaving.is_barrier or leaving.call.returns_twice or len(leaving.targets) != 1:
        return None
    after = procedure.blocks[leaving.targets[0]]
    if after.body or not isinstance(after.exit, Goto | Unreachable):
        return None
    return replace(leaving, targets=after.exit.successors(), call=None), "call"


def _merge(procedure: Procedure, group: list[Block]) -> bool:
    """Share the tails of blocks that leave alike, longest last, as in a trie."""
    changed = False
    waiting = [group]
    while waiting:
        blocks = waiting.pop()
        if len(blocks) < 2:
            continue
        length = 0
        while all(length < len(each.body) and each.body[~length] is blocks[0].body[~length] for each in blocks):
            length += 1
        # Sharing may add a jump to each block but one.
        if length > 1 or (length == 1 and len(blocks) > 2) or (length and not isinstance(blocks[0].exit, Goto)):
            tail = add_block(procedure, blocks[0].body[len(blocks[0].body) - length :], blocks[0].exit)
            for each in blocks:
                each.body, each.exit = each.body[: len(each.body) - length], Goto(tail.label)
            changed, length = True, 0
        parts = defaultdict(list)
        for each in blocks:
            if len(each.body) > length:
                parts[each.body[~length]].append(each)
        waiting += parts.values()
    return changed
