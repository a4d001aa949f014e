"""Position-independent code (PIC): reaching imported symbols.

Requires a procedure that is about to be tiled. Where the conventions ask for position independence, leaves
no imported symbol in the code except as a direct callee, which the linker can reach through a stub. Any
other use loads the address from a literal, which the loader fills in.
"""

from dataclasses import replace
from functools import cache

from tiler.rtl.graph import Call, Procedure, TailCall
from tiler.rtl.terms import Term, memory, symbol, with_args
from tiler.target.backend import Backend


def load_imports(procedure: Procedure, backend: Backend) -> None:
    if not backend.conventions.position_independent:
        return

    @cache
    def indirect(term: Term) -> Term:
        if term.op == "symbol" and term.name in procedure.imports:
            literal = procedure.new_name()
            procedure.literals[literal] = term
            return memory(symbol(literal, term.width), term.width)
        return with_args(term, tuple(map(indirect, term.args)))

    for block in procedure.blocks.values():
        block.body = list(map(indirect, block.body))
        leaving = block.exit
        if isinstance(leaving, Call | TailCall) and leaving.callee.op == "symbol":
            block.exit = replace(leaving, arguments=tuple(each.rewritten(indirect) for each in leaving.arguments))
        else:
            block.exit = leaving.rewritten(indirect)
