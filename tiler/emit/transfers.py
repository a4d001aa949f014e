"""The instructions that end a block, once the order of the blocks is final."""

import math

from tiler.abi.protocol import changeable_units
from tiler.rtl.exits import Branch, Goto, Transfer
from tiler.rtl.graph import Block
from tiler.rtl.terms import Term, goto, symbol
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.recognizer import Match


def transfer_instruction(leaving: Transfer, backend: Backend) -> Match:
    """As a rule only the linker knows how far away a callee is, so reach counts before cost."""
    changeable = leaving.units_written | usage(leaving.rtl).units_written
    if leaving.leaves_at is not None:
        changeable |= changeable_units(backend) & ~leaving.units_read
    matches = [each for each in backend.recognizer.matches(leaving.rtl) if not each.clobbers & ~changeable]
    near = (each for each in matches if each.reach and leaving.distance and leaving.distance < each.reach)
    return next(near, None) or max(matches, key=lambda match: match.reach or math.inf)


def jump_label(block: Block, following: str | None) -> str | None:
    """The label that the block's last instruction goes to by name, if it needs one."""
    leaving, target = block.exit, None
    if isinstance(leaving, Branch):
        assert leaving.if_false == following, "a branch that is not relaxed"
        return leaving.if_true
    if isinstance(leaving, Goto):
        target = leaving.target
    elif isinstance(leaving, Transfer) and leaving.call:
        target = leaving.call.returns_to
    return None if target == following else target


def jump_rtl(block: Block, label: str, word: int) -> Term:
    address = symbol(label, word)
    return goto(address, block.exit.condition) if isinstance(block.exit, Branch) else goto(address)


def exit_instruction(block: Block, following: str | None, backend: Backend) -> Match | None:
    """The first, if the exit has any."""
    if isinstance(block.exit, Transfer) and not block.exit.is_barrier:
        return transfer_instruction(block.exit, backend)
    label = jump_label(block, following)
    return backend.recognizer.match(jump_rtl(block, label, backend.storage.word)) if label else None
