"""Constructors that fold constants, for code that writes one operator in terms of others.

The full simplifier will not do for that, since it may put back the very operator that is being taken apart.
"""

from tiler.rtl.operators import COMMUTATIVE, OPERATORS, UndefinedError, apply, compute
from tiler.rtl.terms import Op, Term, number

_ZERO_IS_NEUTRAL = frozenset({"add", "sub", "or", "xor", "shl", "shrl", "shra"})
_ZERO_ABSORBS = frozenset({"mul", "mulh", "mulhu", "and"})
_RESIZING = frozenset({"sx", "zx", "lobits"})


def is_zero(term: Term) -> bool:
    return term.op == "number" and term.value == 0


def build(op: Op, first: Term, *rest: Term | int, width: int = 0) -> Term:
    """An application. A plain integer stands for a number as wide as the first operand."""
    args = [first, *(number(each, first.width) if isinstance(each, int) else each for each in rest)]
    if op in _RESIZING and first.width == width:
        return first
    if op in COMMUTATIVE and first.op == "number":
        args[:2] = args[1], args[0]
    term = apply(op, *args, width=width)
    if all(arg.op == "number" for arg in args):
        try:
            return number(compute(term, [arg.value for arg in args]), term.width)
        except UndefinedError:
            return term
    if len(OPERATORS[op].operands) == 2 and is_zero(args[1]):
        return args[0] if op in _ZERO_IS_NEUTRAL else args[1] if op in _ZERO_ABSORBS else term
    return term


def low_bits(term: Term, width: int) -> Term:
    return build("lobits", term, width=width)


def truth(condition: Term, width: int) -> Term:
    """1 if the condition holds, else 0."""
    return build("zx", build("bit", condition), width=width)


def sign_mask(term: Term) -> Term:
    """All ones if the term is negative, else zero."""
    return build("shra", term, term.width - 1)
