"""Making room on the edges of a flow graph."""

from tiler.analysis.dominators import dominators_of
from tiler.analysis.loops import Loop, Loops
from tiler.rtl.exits import Branch, Exit, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term


def add_block(procedure: Procedure, body: list[Term], leaving: Exit) -> Block:
    block = Block(procedure.new_name(), body, leaving)
    procedure.blocks[block.label] = block
    return block


def can_redirect(block: Block) -> bool:
    return isinstance(block.exit, Goto | Branch)


def redirect(block: Block, old: str, new: str) -> None:
    block.exit = block.exit.retargeted(lambda label: new if label == old else label)


def split_edge(procedure: Procedure, source: Block, target: str) -> Block:
    """A new, empty block between the two."""
    between = add_block(procedure, [], Goto(target))
    redirect(source, target, between.label)
    return between


def entrances(procedure: Procedure, loops: Loops, loop: Loop) -> list[Block]:
    """The blocks outside a loop that lead into it."""
    latches = set(loop.latches)
    return [procedure.blocks[each] for each in loops.dominators.predecessors[loop.header] if each not in latches]


def preheader(procedure: Procedure, loops: Loops, loop: Loop) -> Block | None:
    """The block that runs just before the loop and at no other time."""
    first, *others = entrances(procedure, loops, loop)
    return first if not others and isinstance(first.exit, Goto) else None


def loops_with_preheaders(procedure: Procedure) -> Loops:
    """Give a preheader to each loop that is entered only by gotos and branches."""
    loops, count = Loops(procedure), len(procedure.blocks)
    for loop in loops.all:
        sources = entrances(procedure, loops, loop)
        if not preheader(procedure, loops, loop) and all(map(can_redirect, sources)):
            before = add_block(procedure, [], Goto(loop.header))
            for source in sources:
                redirect(source, loop.header, before.label)
    return loops if len(procedure.blocks) == count else Loops(procedure)


def has_cycle(procedure: Procedure) -> bool:
    """A quick test, for passes that have nothing to do in a procedure without loops."""
    tree = dominators_of(procedure)
    return any(tree.rank[each] >= rank for label, rank in tree.rank.items() for each in tree.predecessors[label])
