"""Matching a pattern to a term, in both orders of each commutative operator."""

from collections.abc import Callable, Container, Iterator

from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import Term

Bindings = dict[Term, Term]
Pairs = tuple[tuple[Term, Term], ...]
View = Callable[[Term, Term], tuple[Term, Term]]
"""Restates a part of the pattern and the term that it meets, before the two are compared."""


def match(
    pattern: Term, term: Term, inputs: Container[str] = ("variable",), view: View | None = None
) -> Iterator[Bindings]:
    """Each way to make the pattern the term. Leaves of the kinds in `inputs` match anything, parameters a constant."""
    return _match(((pattern, term),), {}, inputs, view)


def _match(pairs: Pairs, bindings: Bindings, inputs: Container[str], view: View | None) -> Iterator[Bindings]:
    while pairs:
        (pattern, term), pairs = pairs[0], pairs[1:]
        if pattern.width != term.width:
            return
        if view and pattern.op not in inputs:
            pattern, term = view(pattern, term)
        if pattern.op in inputs or (pattern.op == "parameter" and term.is_constant):
            if bindings.setdefault(pattern, term) is not term:
                return
        elif pattern.op != term.op or pattern.payload != term.payload:
            return
        else:
            *others, last = operand_orders(term)
            for operands in others:
                yield from _match((*zip(pattern.args, operands), *pairs), dict(bindings), inputs, view)
            pairs = (*zip(pattern.args, last), *pairs)
    yield bindings


def operand_orders(term: Term) -> tuple[tuple[Term, ...], ...]:
    """The distinct orders of its operands that mean the same, its own first."""
    args = term.args
    return (args, (args[1], args[0], *args[2:])) if term.op in COMMUTATIVE and args[0] is not args[1] else (args,)
