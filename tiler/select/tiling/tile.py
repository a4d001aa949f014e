"""Instruction selection by tiling: covers a procedure with instructions.

Requires a widened procedure. Leaves each RTL one instruction, each Branch one branch instruction and
no ComputedGoto. What a call, return or cut passes is in temporaries, or is an integer constant that a
linker can supply, or is a frame address.
"""

from dataclasses import replace

from tiler.rtl.constants import split_address
from tiler.rtl.exits import Branch, ComputedGoto, Invocation, Passing, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, INTEGER, Term
from tiler.select.tiling.expander import Expander
from tiler.select.tiling.writer import is_frame_address
from tiler.target.backend import Backend

_LOOKAHEAD = 4


def tile(procedure: Procedure, backend: Backend) -> None:
    """Use one tile an operator, and leave it to the combiner to build larger instructions."""
    _tile(Expander(procedure, backend, greedy=False))


def tile_greedily(procedure: Procedure, backend: Backend) -> None:
    """Let each instruction absorb whichever of its operands the recognizer allows."""
    _tile(Expander(procedure, backend, greedy=True))


def _tile(expander: Expander) -> None:
    for block in expander.cursor.rewrite():
        code = [*block.body, *block.exit.operands()]
        for index, rtl in enumerate(block.body):
            expander.low_words.upcoming = code[index : index + _LOOKAHEAD]
            if (normal := simplify(rtl)).args:
                expander.statement(normal)
        expander.low_words.upcoming = block.exit.operands()
        match block.exit:
            case Branch(condition, if_true, if_false):
                expander.branch(simplify(condition), if_true, if_false)
            case ComputedGoto(address, targets):
                expander.jump(simplify(address), targets)
            case Passing() as passing:
                passing = replace(passing, arguments=tuple(_argument(expander, each) for each in passing.arguments))
                if isinstance(passing, Invocation):
                    passing = replace(passing, callee=_integer(expander, passing.callee))
                expander.cursor.finish(passing)
            case other:
                expander.cursor.finish(other)


def _argument(expander: Expander, argument: Value) -> Value:
    if argument.kind == "float":
        return argument.rewritten(lambda term: expander.temporary(simplify(term), FLOAT))
    # The high word of a sum leaves the low one as a by-product.
    high = argument.high and _integer(expander, argument.high)
    return Value(_integer(expander, argument.term), argument.kind, high, argument.aggregate)


def _integer(expander: Expander, term: Term) -> Term:
    term = simplify(term)
    if term.op == "number" or split_address(term) or is_frame_address(term):
        return term
    return expander.temporary(term, INTEGER)
