"""Control-flow graph (CFG) simplification.

Requires nothing, and keeps the machine invariant. Leaves no branch whose outcome is plain, no edge
to a block that only goes on to another, no block that nothing reaches and no two blocks that could be
one. A label that is used as a value, or that an exit reaches by its address, stays.
"""

from tiler.analysis.dominators import dominators_of
from tiler.rtl.exits import Branch, Exit, Goto, Unreachable
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import FALSE, TRUE
from tiler.target.backend import Backend


def simplify_cfg(procedure: Procedure, backend: Backend) -> None:
    _thread_gotos(procedure)
    remove_unreachable(procedure)
    merge_blocks(procedure)


def remove_unreachable(procedure: Procedure) -> None:
    """Delete the blocks that the entry does not reach. One whose label is needed stays, empty."""
    reached = dominators_of(procedure).rank
    for label in [label for label in procedure.blocks if label not in reached]:
        if _is_named(procedure, label):
            procedure.blocks[label] = Block(label, [], Unreachable(), procedure.blocks[label].parameters)
        else:
            del procedure.blocks[label]


def _is_named(procedure: Procedure, label: str) -> bool:
    return label in procedure.addressed or label in procedure.continuations


def _thread_gotos(procedure: Procedure) -> None:
    blocks = procedure.blocks
    destinations: dict[str, str] = {}

    def destination(label: str) -> str:
        path = []
        while label not in destinations:
            destinations[label] = label  # Ends the walk round an empty loop.
            block = blocks[label]
            if isinstance(block.exit, Goto) and not block.body and not block.parameters:
                path.append(label)
                label = block.exit.target
        for each in path:
            destinations[each] = destinations[label]
        return destinations[label]

    for block in blocks.values():
        block.exit = _folded(block.exit)
    # Last first, so that a branch whose arms meet is a goto before the edges into it are threaded.
    for block in reversed(blocks.values()):
        if any(destination(each) != each for each in block.exit.successors()):
            block.exit = _folded(block.exit.retargeted(destination))


def _folded(leaving: Exit) -> Exit:
    if isinstance(leaving, Branch):
        if leaving.condition is TRUE or leaving.if_true == leaving.if_false:
            return Goto(leaving.if_true)
        if leaving.condition is FALSE:
            return Goto(leaving.if_false)
    return leaving


def merge_blocks(procedure: Procedure) -> None:
    """Requires that no edge leaves a block that cannot be reached."""
    blocks, tree = procedure.blocks, dominators_of(procedure)
    for block in [blocks[label] for label in tree.order]:
        while block.label in blocks and isinstance(block.exit, Goto):
            target = block.exit.target
            if len(tree.predecessors[target]) > 1 or _is_named(procedure, target):
                break
            if line := procedure.lines.get(target):
                if procedure.keeps_lines and line != procedure.lines.get(block.label):
                    break
                procedure.lines.setdefault(block.label, line)
            absorbed = blocks.pop(target)
            block.body.extend(absorbed.body)
            block.exit = absorbed.exit
