"""Terms as Python functions, since an assembler evaluates the same few many times, and slices of an image."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from itertools import groupby
from operator import itemgetter

from tiler.rtl.operators import OPERATORS, UndefinedError, apply, bind_widths
from tiler.rtl.terms import Term, is_described, make, mask, number, private_op, unfold, with_args

Values = dict[Term, int]

BITS = private_op("bits")
"""A leaf: `width` bits of an image, from bit `value` up."""
IMAGE = make(private_op("image"), 0)
"""The key of the image among values."""


@cache
def function(term: Term) -> Callable[[Mapping[Term, int]], int]:
    """It takes the value of each leaf, and may raise UndefinedError."""
    op, ones = term.op, mask(term.width or 1)
    if op in ("number", BITS):
        constant = term.value
        return (lambda _: constant) if op == "number" else lambda values: values[IMAGE] >> constant & ones
    if is_described(term):
        return function(unfold(term))
    if op not in OPERATORS:
        return itemgetter(term)
    args = [function(arg) for arg in term.args]
    x, y = args[0], args[-1]
    match op:
        case "zx":
            return x
        case "lobits":
            return lambda values: x(values) & ones
        case "bitExtract" if term.args[0].op == "number":
            lowest = term.args[0].value
            return lambda values: y(values) >> lowest & ones
        case "eq":
            return lambda values: x(values) == y(values)
        case "conjoin":
            return lambda values: x(values) and y(values)
        case "disjoin":
            return lambda values: x(values) or y(values)
        case "select":
            chosen = args[1]
            return lambda values: chosen(values) if x(values) else y(values)
    meaning = OPERATORS[op].meaning
    n, m = bind_widths(OPERATORS[op], [arg.width for arg in term.args], term.width)
    if len(args) == 1:
        return lambda values: meaning(n, m, x(values)) & ones
    if len(args) == 2:
        return lambda values: meaning(n, m, x(values), y(values)) & ones
    return lambda values: meaning(n, m, *[arg(values) for arg in args]) & ones


def holds(condition: Term, values: Mapping[Term, int]) -> bool:
    try:
        return bool(function(condition)(values))
    except UndefinedError:
        return False


@cache
def unknowns(term: Term) -> frozenset[Term]:
    if term.op in OPERATORS or is_described(term):
        return frozenset[Term]().union(*map(unknowns, term.args))
    return frozenset(() if term.op == "number" else (term,))


@cache
def folded(term: Term) -> Term:
    """With described operators unfolded, and numbers in place of all that depends on nothing."""
    if is_described(term):
        return folded(unfold(term))
    term = with_args(term, tuple(map(folded, term.args)))
    if term.args and not unknowns(term):
        try:
            return number(function(term)({}), term.width)
        except UndefinedError:
            pass
    return term


def sliced(term: Term, lowest: int, width: int) -> Term:
    if width == term.width:
        return term
    if term.op in ("number", BITS):
        return (
            number(term.value >> lowest, width) if term.op == "number" else make(BITS, width, (), term.value + lowest)
        )
    inner = term.args[-1] if term.args else term
    if term.op in ("zx", "sx", "lobits") and lowest + width <= inner.width:
        return sliced(inner, lowest, width)
    if term.op == "bitExtract" and term.args[0].op == "number":
        return sliced(inner, lowest + term.args[0].value, width)
    if lowest == 0:
        return apply("lobits", term, width=width)
    return apply("bitExtract", number(lowest, term.width), term, width=width)


def resized(term: Term, width: int, is_signed: bool = False) -> Term:
    if width <= term.width:
        return sliced(term, 0, width)
    return apply("sx" if is_signed else "zx", term, width=width)


def joined(pieces: Sequence[Term]) -> Term:
    """Side by side, the lowest first."""
    return reduce(lambda low, high: apply("concat", high, low), pieces)


@cache
def runs(positions: tuple[int, ...]) -> list[tuple[int, int, int]]:
    """For each stretch of a value's bits that stays together: its lowest bit, its width and its position."""
    groups = [list(group) for _, group in groupby(enumerate(positions), lambda pair: pair[1] - pair[0])]
    return [(group[0][0], len(group), group[0][1]) for group in groups]


def scattered(value: int, positions: tuple[int, ...]) -> int:
    image = 0
    for lowest, width, position in runs(positions):
        image |= (value >> lowest & (1 << width) - 1) << position
    return image


@cache
def gathered(positions: tuple[int, ...]) -> Term:
    return joined([make(BITS, width, (), position) for _, width, position in runs(positions)])
