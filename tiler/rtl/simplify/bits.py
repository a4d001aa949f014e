"""Rules for logic, shifts, extensions and fields."""

from collections.abc import Callable

from tiler.rtl.known_bits import possible_ones, shift_count
from tiler.rtl.operators import apply
from tiler.rtl.simplify.arithmetic import is_number
from tiler.rtl.terms import Op, Term, make, mask, number, signed, with_args

CARRY_UPWARD = frozenset({"add", "sub", "mul", "neg", "and", "or", "xor", "com"})
"""Operators whose low bits depend only on their operands' low bits."""

_HIGH_PRODUCTS: dict[Op, Op] = {"mulx": "mulh", "mulux": "mulhu"}


def _low_part(term: Term, width: int) -> Term:
    """The plainest term, as wide as this one, that agrees with it in the low `width` bits."""
    op, args = term.op, term.args
    if op in ("sx", "zx") and args[0].width >= width:
        if args[0].op == "lobits" and args[0].args[0].width == term.width:
            return _low_part(args[0].args[0], width)
        return apply("zx", args[0], width=term.width) if args[0].op == "memory" else term
    if op == "shl" and (count := shift_count(term)) is not None and count < width:
        return with_args(term, (_low_part(args[0], width), args[1]))
    if op not in CARRY_UPWARD:
        return term
    if args[-1].op != "number":
        return with_args(term, tuple(_low_part(arg, width) for arg in args))
    low = args[1].value & mask(width)
    if op == "and" and low == mask(width):
        return _low_part(args[0], width)
    constant = signed(low, width) if op in ("add", "mul") else low
    return with_args(term, (_low_part(args[0], width), number(constant, term.width)))


def _regroup(term: Term, x: Term, y: Term) -> Term | None:
    """(a op 1) op 2 is a op (1 op 2)."""
    if x.op == term.op and y.op == x.args[1].op == "number":
        return apply(term.op, x.args[0], apply(term.op, x.args[1], y))
    return None


def _and(term: Term, x: Term, y: Term) -> Term | None:
    if x is y:
        return x
    if y.op != "number":
        return None
    ones = possible_ones(x)
    if ones & ~y.value == 0:
        return x
    if ones & y.value == 0:
        return number(0, term.width)
    if x.op == "sx" and y.value == mask(x.args[0].width):
        return apply("zx", x.args[0], width=term.width)
    if x.op == "shra" and shift_count(x) is not None and y.value >> (term.width - x.args[1].value) == 0:
        return apply("and", apply("shrl", *x.args), y)
    if x.op == "or" and possible_ones(x.args[1]) & y.value == 0:
        return apply("and", x.args[0], y)
    if x.op == "or" and possible_ones(x.args[0]) & y.value == 0:
        return apply("and", x.args[1], y)
    if regrouped := _regroup(term, x, y):
        return regrouped
    low = _low_part(x, y.value.bit_length()) if y.value.bit_length() in (8, 16, 32) else x
    return None if low is x or y.value.bit_length() == term.width else apply("and", low, y)


def _rotation(left: Term, right: Term) -> Term | None:
    if left.op == "shl" and right.op == "shrl" and left.args[0] is right.args[0]:
        up, down = shift_count(left), shift_count(right)
        if up and down and up + down == left.width:
            return apply("rotl", *left.args)
    return None


def _or(term: Term, x: Term, y: Term) -> Term | None:
    if x is y or is_number(y, 0):
        return x
    if is_number(y, -1):
        return y
    return _regroup(term, x, y) or _rotation(x, y) or _rotation(y, x)


def _xor(term: Term, x: Term, y: Term) -> Term | None:
    if x is y:
        return number(0, term.width)
    if is_number(y, 0):
        return x
    return apply("com", x) if is_number(y, -1) else _regroup(term, x, y)


def _com(term: Term, x: Term) -> Term | None:
    return x.args[0] if x.op == "com" else None


def _shift(term: Term, x: Term, y: Term) -> Term | None:
    op, width, count = term.op, term.width, shift_count(term)
    if count == 0 or is_number(x, 0):
        return x
    if count is None:
        return None
    if op == "shra" and not possible_ones(x) >> (width - 1):
        return apply("shrl", x, y)
    if possible_ones(term) == 0:
        return number(0, width)
    if op == "shl" and x.op == "add" and x.args[1].op == "number":
        return apply("add", apply("shl", x.args[0], y), apply("shl", x.args[1], y))
    if op == "shl" and x.op == "mul" and x.args[1].op == "number":
        return apply("mul", x.args[0], apply("shl", x.args[1], y))
    if x.op not in ("shl", "shrl", "shra") or (first := shift_count(x)) is None:
        return None
    inner = x.args[0]
    if x.op == op:
        return apply(op, inner, number(min(first + count, width - 1), width))
    if first != count:
        return None
    if op == "shl":
        return apply("and", inner, number(-1 << count, width))
    if x.op == "shl" and op == "shrl":
        return apply("and", inner, number(mask(width - count), width))
    if x.op == "shl" and width - count in (8, 16, 32):
        return apply("sx", apply("lobits", inner, width=width - count), width=width)
    return None


def _rotl(term: Term, x: Term, y: Term) -> Term | None:
    return x if is_number(y, 0) else None


def _rotr(term: Term, x: Term, y: Term) -> Term | None:
    if shift_count(term) is None:
        return None
    return apply("rotl", x, number(-y.value % term.width, term.width))


def _extend(term: Term, x: Term) -> Term | None:
    if x.width == term.width:
        return x
    if x.op == "zx" or x.op == term.op:
        return make(x.op, term.width, x.args)
    if x.op == "lobits" and (whole := x.args[0]).width == term.width:
        if term.op == "zx":
            return apply("and", whole, number(mask(x.width), term.width))
        if possible_ones(whole) >> (x.width - 1) == 0:
            return whole
    return None


def _lobits(term: Term, x: Term) -> Term | None:
    width = term.width
    if x.width == width:
        return x
    if x.op in ("sx", "zx", "lobits"):
        return make(x.op if x.args[0].width < width else "lobits", width, x.args)
    if x.op == "concat" and x.args[1].width >= width:
        return apply("lobits", x.args[1], width=width)
    if x.op in _HIGH_PRODUCTS and 2 * width <= x.width:
        return apply("lobits", apply("mul", *x.args), width=width)
    if x.op in ("shrl", "shra") and (whole := x.args[0]).op in ("concat", *_HIGH_PRODUCTS):
        high = whole.args[0] if whole.op == "concat" else apply(_HIGH_PRODUCTS[whole.op], *whole.args)
        if shift_count(x) == whole.args[1].width and width <= high.width:
            return apply("lobits", high, width=width)
    low = _low_part(x, width)
    return None if low is x else apply("lobits", low, width=width)


def _extract(term: Term, lowest: Term, x: Term) -> Term | None:
    return apply("lobits", apply("shrl", x, lowest), width=term.width)


def _insert(term: Term, lowest: Term, x: Term, field: Term) -> Term | None:
    if lowest.op != "number" or lowest.value + field.width > term.width:
        return None
    kept = apply("and", x, number(~(mask(field.width) << lowest.value), term.width))
    return apply("or", kept, apply("shl", apply("zx", field, width=term.width), lowest))


RULES: dict[str, Callable[..., Term | None]] = {
    "and": _and,
    "or": _or,
    "xor": _xor,
    "com": _com,
    "shl": _shift,
    "shrl": _shift,
    "shra": _shift,
    "rotl": _rotl,
    "rotr": _rotr,
    "sx": _extend,
    "zx": _extend,
    "lobits": _lobits,
    "bitExtract": _extract,
    "bitInsert": _insert,
}
