"""Branch islands for a procedure so long that even a jump cannot cross it.

The code is cut into stretches of about an eighth of a jump's reach. An edge to a distant stretch goes to a
block at the end of a nearer one, which jumps on. The rest of the reach is room for those blocks.
"""

from functools import partial

from tiler.rtl.exits import Goto
from tiler.rtl.graph import Block, Procedure


def add_branch_islands(procedure: Procedure, reach: int, exit_size: int) -> None:
    """`reach` and the most that an exit takes, `exit_size`, are in instructions."""
    if sum(len(block.body) + exit_size for block in procedure.blocks.values()) < reach:
        return
    stretches = _stretches(procedure, max(reach // 8, 1), exit_size)
    home = {block.label: index for index, stretch in enumerate(stretches) for block in stretch}
    islands: list[dict[str, Block]] = [{} for _ in stretches]

    def toward(start: int, target: str) -> str:
        """What code in stretch `start` should jump to."""
        step = 1 if home[target] < start else -1
        label = target
        for index in range(home[target] + step, start, step) if abs(home[target] - start) > 1 else ():
            if target not in islands[index]:
                islands[index][target] = Block(procedure.new_name(), [], Goto(label))
            label = islands[index][target].label
        return label

    for block in [block for stretch in stretches for block in stretch]:
        block.exit = block.exit.retargeted(partial(toward, home[block.label]))
    ordered = [block for stretch, own in zip(stretches, islands) for block in (*stretch, *own.values())]
    procedure.blocks = {block.label: block for block in ordered}


def _stretches(procedure: Procedure, length: int, exit_size: int) -> list[list[Block]]:
    stretches: list[list[Block]] = [[]]
    size = 0
    for whole in procedure.blocks.values():
        for block in _pieces(procedure, whole, length):
            if size >= length:
                stretches.append([])
                size = 0
            stretches[-1].append(block)
            size += len(block.body) + exit_size
    return stretches


def _pieces(procedure: Procedure, block: Block, length: int) -> list[Block]:
    starts = range(0, len(block.body) or 1, length)
    labels = [block.label, *(procedure.new_name() for _ in starts[1:])]
    exits = [*map(Goto, labels[1:]), block.exit]
    return [Block(label, block.body[start : start + length], end) for label, start, end in zip(labels, starts, exits)]
