"""What each RTL operator makes of formulas, and where it is defined.

A division outside its domain traps, so execution accounts for it where it happens. Any other operator merely gives
an undefined value there, which does no harm until the program depends on it.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import cast

from rtlgen.validate.symbolic.algebra import (
    add,
    concat,
    conjoin,
    disjoin,
    extract,
    fill,
    insert,
    invert,
    multiply,
    scale,
    select,
    sign,
    sign_extend,
    signed_width,
    subtract,
    unsigned_width,
    weighted_sum,
    xor,
    zero_extend,
)
from rtlgen.validate.symbolic.conditions import both, equal, is_zero, less
from rtlgen.validate.symbolic.formulas import FALSE, PARTIAL, TRUE, Formula, by_age, fresh, memoized, node, number
from tiler.rtl import floats
from tiler.rtl.operators import COMMUTATIVE, OPERATORS, UndefinedError, bind_widths
from tiler.rtl.terms import Op

DIVISIONS = frozenset({"quot", "rem", "div", "mod", "divu", "modu", "quotx", "remx", "divux", "modux"})
SHIFTS = frozenset({"shl", "shrl", "shra", "rotl", "rotr"})
DOMAIN = "domain"
"""The op of a formula that says whether the operator of its operand is defined."""

_QUOTIENTS = {"rem": "quot", "mod": "div", "modu": "divu", "remx": "quotx", "modux": "divux"}
_NEAREST = floats.NEAREST
_DOUBLE = 64
_BIAS = 0x4330000080000000
"""The double 2^52 + 2^31. A machine with no conversion puts an integer in its low word, and then subtracts it."""


def computed(op: str, width: int, widths: list[int], operands: list[int]) -> int | None:
    """By the interpreter's arithmetic. None outside the operator's domain."""
    operator = OPERATORS[cast(Op, op)]
    try:
        return operator.meaning(*bind_widths(operator, widths, width), *operands) & ((1 << width) - 1)
    except UndefinedError:
        return None


def _opaque(op: str, width: int, *args: Formula, is_total: bool = False) -> Formula:
    if all(each.op == "number" for each in args):
        value = computed(op, width, [each.width for each in args], [each.value for each in args])
        if value is not None:
            return number(value, width)
    if op in COMMUTATIVE or op == "feq":
        args = (*sorted(args[:2], key=lambda each: (each.op == "number", by_age(each))), *args[2:])
    is_partial = OPERATORS[cast(Op, op)].partial and op not in DIVISIONS and not is_total
    return node(op, width, args, None, PARTIAL * is_partial)


@memoized
def application(op: str, width: int, word: int, *args: Formula) -> Formula:
    if op == "mul":
        return _product(word, *args)
    if op in ("add", "sub") and width == 2 * word:
        (a, b), (c, d) = (_halves(each) for each in args)
        carry = _SIMPLE["carry" if op == "add" else "borrow"](a, c, FALSE)
        return concat(_SIMPLE[op](a, c), _with_carry(1 if op == "add" else -1, b, d, carry))
    if op in _SIMPLE:
        return _SIMPLE[op](*args)
    if op in SHIFTS:
        return _shift(op, *args)
    if op in DIVISIONS:
        return _division(op, word, *args)
    match op:
        case "sx":
            return sign_extend(args[0], width)
        case "zx":
            return zero_extend(args[0], width)
        case "lobits":
            return extract(args[0], 0, width)
        case "bitExtract" if args[0].op == "number" and args[0].value + width <= args[1].width:
            return extract(args[1], args[0].value, width)
        case "bitInsert" if args[0].op == "number" and args[0].value + args[2].width <= width:
            return insert(args[1], args[0].value, args[2])
        case "fshl" | "fshr" if args[2].op == "number":
            count = args[2].value % width
            return extract(concat(args[1], args[0]), count if op == "fshr" else width - count, width)
        case "f2f" if width >= args[0].width:
            return args[0] if width == args[0].width else _opaque(op, width, args[0], number(_NEAREST, 2))
        case "i2f":
            return _from_integer(width, *args)
        case "fsub" if width == _DOUBLE and args[1].op == "number" and args[1].value == _BIAS:
            if extract(args[0], 32, 32) is extract(args[1], 32, 32):
                x = xor(extract(args[0], 0, 32), extract(args[1], 0, 32))
                return select(is_zero(x), _opaque(op, width, args[1], *args[1:]), _from_integer(width, x, args[2]))
    return _opaque(op, width, *args)


def _from_integer(width: int, x: Formula, mode: Formula) -> Formula:
    """One that fits a double goes by way of that, which is exact."""
    narrow = extract(x, 0, signed_width(x))
    if narrow.width > floats.PRECISION[_DOUBLE] or width > _DOUBLE:
        return _opaque("i2f", width, narrow, mode)
    exact = select(is_zero(x), number(0, _DOUBLE), _opaque("i2f", _DOUBLE, narrow, number(_NEAREST, 2)))
    return exact if width == _DOUBLE else _opaque("f2f", width, exact, mode)


def _shift(op: str, x: Formula, count: Formula) -> Formula:
    width, n = x.width, count.value
    if count.op != "number" or n >= width:
        return _opaque(op, width, x, count, is_total=1 << unsigned_width(count) <= width)
    if not n:
        return x
    if op == "shl":
        return scale(x, 1 << n)
    n = width - n if op == "rotl" else n
    top = number(0, n) if op == "shrl" else fill(sign(x), n) if op == "shra" else extract(x, 0, n)
    return concat(extract(x, n, width - n), top)


def _halved(op: str, x: Formula, y: Formula) -> tuple[str, Formula]:
    """A division of a double word is an ordinary one if the dividend only extends a word."""
    significant = signed_width if op in ("quotx", "remx") else unsigned_width
    return (op[:-1], extract(x, 0, y.width)) if op[-1] == "x" and significant(x) <= y.width else (op, x)


def _division(op: str, word: int, x: Formula, y: Formula) -> Formula:
    (op, x), width = _halved(op, x, y), y.width
    if op in _QUOTIENTS:
        if op in ("modu", "mod") and _is_power_of_two(y, op == "mod"):
            return conjoin(x, number(y.value - 1, width))
        return subtract(extract(x, 0, width), multiply(_division(_QUOTIENTS[op], word, x, y), y))
    if op in ("divu", "div") and _is_power_of_two(y, op == "div"):
        return _shift("shrl" if op == "divu" else "shra", x, number(y.value.bit_length() - 1, width))
    wide = word << ((width - 1) // word).bit_length()
    if op[-1] == "x":
        return _opaque(op, width, x, y)
    if wide == width:
        return _quotient(op, x, y)
    extend = zero_extend if op == "divu" else sign_extend
    return extract(_quotient(op, extend(x, wide), extend(y, wide)), 0, width)


def _quotient(op: str, x: Formula, y: Formula) -> Formula:
    """It is no larger than its dividend, unless the least number is divided by -1."""
    whole, narrow = _opaque(op, x.width, x, y), (unsigned_width if op == "divu" else signed_width)(x)
    if y.op == "number" or narrow == x.width:
        return whole
    low = extract(whole, 0, narrow)
    overflows = conjoin(equal(x, number(-1 << (narrow - 1), x.width)), equal(y, number(-1, y.width)))
    return concat(low, fill(FALSE if op == "divu" else conjoin(sign(low), invert(overflows)), x.width - narrow))


def remainder_bound(op: str, remainder: Formula, divisor: Formula) -> Formula:
    """What follows from its being smaller than the divisor. `op` is modu or rem."""
    if op == "modu":
        return less("ltu", remainder, divisor)
    return equal(remainder, sign_extend(extract(remainder, 0, signed_width(divisor)), remainder.width))


def _is_power_of_two(y: Formula, is_signed: bool) -> bool:
    return y.op == "number" and y.value.bit_count() == 1 and not (is_signed and y.value >> (y.width - 1))


@memoized
def division_domain(op: str, x: Formula, y: Formula) -> Formula:
    op, x = _halved(op, x, y)
    if op in ("divu", "modu"):
        return invert(is_zero(y))
    if op[-1] == "x":
        return node(DOMAIN, 1, (node(_QUOTIENTS.get(op, op), y.width, (x, y)),))
    return conjoin(invert(is_zero(y)), invert(_division_overflows(x, y)))


def _division_overflows(x: Formula, y: Formula) -> Formula:
    if signed_width(x) < x.width:
        return FALSE
    return conjoin(equal(x, number(1 << (x.width - 1), x.width)), equal(y, number(-1, y.width)))


@memoized
def defined(x: Formula) -> Formula:
    if not x.marks & PARTIAL:
        return TRUE
    if x.op == "undefined":
        return FALSE
    if x.op == "select":
        return conjoin(defined(x.args[0]), select(x.args[0], defined(x.args[1]), defined(x.args[2])))
    everything = conjoin(*map(defined, x.args))
    if x.op == "and" and x.width == 1:
        return disjoin(everything, *(conjoin(defined(each), invert(each)) for each in x.args))
    if x.op in SHIFTS:
        return conjoin(everything, less("ltu", x.args[1], number(x.width, x.width)))
    if x.op in OPERATORS and OPERATORS[x.op].partial and x.op not in DIVISIONS:
        return conjoin(everything, node(DOMAIN, 1, (x,)))
    return everything


def _product(word: int, x: Formula, y: Formula) -> Formula:
    """A product of two extended halves, or of two pairs of words, is known by its halves, however it is spelled."""
    half = x.width // 2
    if "number" not in (x.op, y.op) and x.width >= 32 and x.width.bit_count() == 1:
        for op, significant in (("mulhu", unsigned_width), ("mulh", signed_width)):
            if half // 2 + 1 < max(significant(x), significant(y)) <= half:
                return _whole_product(op, extract(x, 0, half), extract(y, 0, half))
    is_shift = any(
        each.op == "number" and 1 in (each.value.bit_count(), scale(each, -1).value.bit_count()) for each in (x, y)
    )
    if half != word or is_shift:
        return multiply(x, y)
    (a, b), (c, d) = _halves(x), _halves(y)
    return concat(multiply(a, c), add(_opaque("mulhu", half, a, c), add(multiply(a, d), multiply(b, c))))


def _halves(x: Formula) -> tuple[Formula, Formula]:
    return extract(x, 0, x.width // 2), extract(x, x.width // 2, x.width // 2)


def _whole_product(op: str, x: Formula, y: Formula) -> Formula:
    return concat(multiply(x, y), _opaque(op, x.width, x, y))


def _with_carry(factor: int, x: Formula, y: Formula, carry: Formula) -> Formula:
    return weighted_sum(((x, 1), (y, factor), (zero_extend(carry, x.width), factor)), 0, x.width)


def _either(p: Formula, q: Formula) -> Formula:
    return invert(both(invert(p), invert(q)))


def _unordered(x: Formula, y: Formula) -> Formula:
    return invert(conjoin(_opaque("feq", 1, x, x), _opaque("feq", 1, y, y)))


def _at_most(x: Formula, y: Formula) -> Formula:
    return disjoin(_opaque("flt", 1, x, y), _opaque("feq", 1, x, y))


def _sign_bit(x: Formula) -> Formula:
    return number(1 << (x.width - 1), x.width)


_SIMPLE: dict[str, Callable[..., Formula]] = {
    "add": add,
    "sub": subtract,
    "neg": lambda x: scale(x, -1),
    "mulx": partial(_whole_product, "mulh"),
    "mulux": partial(_whole_product, "mulhu"),
    "addc": partial(_with_carry, 1),
    "subb": partial(_with_carry, -1),
    "carry": lambda x, y, c: less("ltu", add(x, y), x) if c is FALSE else _opaque("carry", 1, x, y, c),
    "borrow": lambda x, y, c: less("ltu", x, y) if c is FALSE else _opaque("borrow", 1, x, y, c),
    "and": lambda x, y: both(x, y) if x.width == 1 else conjoin(x, y),
    "or": lambda x, y: _either(x, y) if x.width == 1 else disjoin(x, y),
    "xor": xor,
    "com": invert,
    "concat": lambda high, low: concat(low, high),
    "bswap": lambda x: concat(*[extract(x, lowest, 8) for lowest in reversed(range(0, x.width, 8))]),
    "eq": equal,
    "ne": lambda x, y: invert(equal(x, y)),
    "lt": partial(less, "lt"),
    "le": lambda x, y: invert(less("lt", y, x)),
    "gt": lambda x, y: less("lt", y, x),
    "ge": lambda x, y: invert(less("lt", x, y)),
    "ltu": partial(less, "ltu"),
    "leu": lambda x, y: invert(less("ltu", y, x)),
    "gtu": lambda x, y: less("ltu", y, x),
    "geu": lambda x, y: invert(less("ltu", x, y)),
    "sub_overflows": lambda x, y: xor(less("lt", x, y), sign(subtract(x, y))),
    "div_overflows": _division_overflows,
    "not": invert,
    "conjoin": both,
    "disjoin": _either,
    "select": select,
    "bit": lambda p: p,
    "bool": lambda p: p,
    "fneg": lambda x: xor(x, _sign_bit(x)),
    "fabs": lambda x: conjoin(x, invert(_sign_bit(x))),
    "fne": lambda x, y: invert(_opaque("feq", 1, x, y)),
    "fgt": lambda x, y: _opaque("flt", 1, y, x),
    "fle": _at_most,
    "fge": lambda x, y: _at_most(y, x),
    "funordered": _unordered,
    "fordered": lambda x, y: invert(_unordered(x, y)),
}

_STRUCTURAL: dict[str, Callable[..., Formula]] = {
    "and": conjoin,
    "xor": xor,
    "concat": concat,
    "zero": is_zero,
    "product": lambda *factors: reduce(multiply, factors),
}


def with_operands(x: Formula, args: tuple[Formula, ...]) -> Formula:
    """The same operator on other operands. Loads and stores are for `memory.py`."""
    if x.op == "sum":
        return weighted_sum(zip(args, x.value[1]), x.value[0], x.width)
    if x.op == "slice":
        return extract(args[0], x.value, x.width)
    if x.op == "fill":
        return fill(args[0], x.width)
    if x.op in _STRUCTURAL:
        return _STRUCTURAL[x.op](*args)
    if x.op == DOMAIN:
        # The operand may have been folded to some other operator, of whose domain nothing was asked.
        return node(DOMAIN, 1, args) if args[0].op == x.args[0].op else fresh(1)
    if x.op == "i2f" or (x.op in ("quot", "div", "divu") and args[1].op != "number"):
        return _opaque(x.op, x.width, *args)
    return application(x.op, x.width, x.width, *args)
