"""Matching an entry to a goal, and unifying an entry with a law."""

from collections.abc import Iterator

from tiler.rtl.matching import Bindings, Pairs, match, operand_orders
from tiler.rtl.terms import Term, number, parallel, signed, substitute

_INPUTS = frozenset({"temp", "register", "variable"})


def match_goal(pattern: Term, goal: Term) -> Iterator[Bindings]:
    """Each way to make the pattern the goal, by choosing what its inputs hold and what its parameters are."""
    return match(pattern, goal, _INPUTS, _view)


def _view(pattern: Term, term: Term) -> tuple[Term, Term]:
    if pattern.op == "sx" and pattern.is_constant and term.op == "number":
        narrow = number(term.value, pattern.args[0].width)
        if signed(narrow.value, narrow.width) == signed(term.value, term.width):
            return _view(pattern.args[0], narrow)
    elif pattern.op == term.op == "set" and pattern.args[0].op in ("temp", "register"):
        # The pool's index has matched the places already.
        return parallel(pattern.args[1:]), parallel(term.args[1:])
    return pattern, term


def unify(computed: Term, law: Term) -> Iterator[Bindings]:
    """Each way to make part of an entry and the left side of a law the same term.

    A law's variable may stand for anything. An entry's input may be made to hold anything, and its
    parameter to be any constant.
    """
    return _unify(((computed, law),), {})


def _unify(pairs: Pairs, bindings: Bindings) -> Iterator[Bindings]:
    if not pairs:
        yield bindings
        return
    (first, second), rest = (substitute(side, bindings) for side in pairs[0]), pairs[1:]
    if first is second:
        yield from _unify(rest, bindings)
    elif first.width == second.width:
        for name, term in ((second, first), (first, second)):
            if _can_become(name, term):
                chosen = {name: term}
                yield from _unify(rest, {key: substitute(value, chosen) for key, value in bindings.items()} | chosen)
                return
        for operands in operand_orders(second) if (first.op, first.payload) == (second.op, second.payload) else ():
            yield from _unify((*zip(first.args, operands), *rest), bindings)


def _can_become(name: Term, term: Term) -> bool:
    if name.op == "parameter":
        return term.op == "number"
    return name.op in _INPUTS and substitute(term, {name: term}) is term
