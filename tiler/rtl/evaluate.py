"""The value of an expression."""

from collections.abc import Callable

from tiler.rtl.operators import OPERATORS, compute
from tiler.rtl.terms import Term, is_described


def evaluate(term: Term, read: Callable[[Term], int]) -> int:
    """Raises UndefinedError outside an operator's domain. `read` values every leaf and memory fetch."""
    op, args = term.op, term.args
    if op == "number":
        return term.value
    if op == "select":
        return evaluate(args[1] if evaluate(args[0], read) else args[2], read)
    if op == "conjoin":
        return evaluate(args[0], read) and evaluate(args[1], read)
    if op == "disjoin":
        return evaluate(args[0], read) or evaluate(args[1], read)
    if op in OPERATORS:
        return compute(term, [evaluate(arg, read) for arg in args])
    if is_described(term):
        operands = [evaluate(arg, read) for arg in args]
        return evaluate(term.body, lambda leaf: operands[int(leaf.name)] if leaf.op == "variable" else read(leaf))
    return read(term)
