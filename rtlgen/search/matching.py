"""Matching an entry to a goal, and unifying an entry with a law."""

from collections.abc import Iterator

from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import Term, number, signed, substitute

Bindings = dict[Term, Term]
Pairs = tuple[tuple[Term, Term], ...]

_INPUTS = frozenset({"temp", "register", "variable"})


def match(pattern: Term, goal: Term) -> Iterator[Bindings]:
    """Each way to make the pattern the goal, by choosing what its inputs hold and what its parameters are."""
    return _match(((pattern, goal),), {})


def _match(pairs: Pairs, bindings: Bindings) -> Iterator[Bindings]:
    if not pairs:
        yield bindings
        return
    (pattern, term), rest = pairs[0], pairs[1:]
    if pattern.width != term.width:
        return
    if pattern.op in _INPUTS or (pattern.op == "parameter" and term.is_constant):
        if bindings.get(pattern, term) is term:
            yield from _match(rest, bindings | {pattern: term})
    elif pattern.op == "sx" and pattern.is_constant and term.op == "number":
        narrow = number(term.value, pattern.args[0].width)
        if signed(narrow.value, narrow.width) == signed(term.value, term.width):
            yield from _match(((pattern.args[0], narrow), *rest), bindings)
    elif pattern.op == term.op == "set" and pattern.args[0].op in ("temp", "register"):
        # The pool's index has matched the places already.
        yield from _match(((pattern.args[1], term.args[1]), *rest), bindings)
    else:
        for operands in _operand_pairs(pattern, term):
            yield from _match(operands + rest, bindings)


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
        for operands in _operand_pairs(first, second):
            yield from _unify(operands + rest, bindings)


def _can_become(name: Term, term: Term) -> bool:
    if name.op == "parameter":
        return term.op == "number"
    return name.op in _INPUTS and substitute(term, {name: term}) is term


def _operand_pairs(first: Term, second: Term) -> Iterator[Pairs]:
    if first.op == second.op and first.payload == second.payload:
        yield tuple(zip(first.args, second.args))
        if first.op in COMMUTATIVE:
            yield tuple(zip(first.args, (second.args[1], second.args[0], *second.args[2:])))
