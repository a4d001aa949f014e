"""The value and the domain of each RTL operator, as formulas.

All products come down to `mul` and `mulhu`, and all divisions to `quotx` and `divux`, so that a proof
can treat those four as unknown functions and still relate the rest.
"""

from collections.abc import Callable, Sequence

from rtlgen.proof.formulas import (
    F2I_FITS,
    all_of,
    any_of,
    build,
    choose,
    equal,
    extract,
    is_nan,
    is_negative,
    is_zero,
    join,
    magnitude,
    negation,
)
from tiler.rtl import floats
from tiler.rtl.operators import MIRRORED, NEGATED
from tiler.rtl.terms import BOOL, TRUE, Op, Term, mask, number

FLOAT_ARITHMETIC = frozenset({"fadd", "fsub", "fmul", "fdiv", "fsqrt", "fma", "f2f"})
"""The operators that may yield a NaN of the machine's choosing."""


def operator_value(op: Op, width: int, *args: Term) -> Term:
    """The value of an application with a result of `width` bits, wherever it is defined."""
    if op in _VALUES:
        return _VALUES[op](*args)
    if op in ("gt", "gtu"):
        return build(MIRRORED[op], args[1], args[0])
    if op in ("ne", "le", "ge", "leu", "geu", "fne", "fordered"):
        return negation(operator_value(NEGATED[op], width, *args))
    if op == "lobits":
        return extract(args[0], 0, width)
    if op == "bitExtract":
        return extract(build("shrl", args[1], args[0]), 0, width)
    return build(op, *args, width=width)


def operator_domain(op: Op, width: int, *args: Term) -> Term:
    """Whether an application is defined, given that its operands are."""
    match op:
        case "shl" | "shrl" | "shra" | "rotl" | "rotr":
            return build("ltu", args[1], number(width, width))
        case "msb" | "lsb":
            return negation(is_zero(args[0]))
        case "bitExtract":
            return _field_fits(args[0], width)
        case "bitInsert":
            return _field_fits(args[0], args[2].width)
        case "quot" | "rem" | "div" | "mod":
            return all_of(negation(is_zero(args[1])), negation(_division_overflows(*args)))
        case "divu" | "modu":
            return negation(is_zero(args[1]))
        case "quotx" | "remx":
            return _quotient_fits(*args)
        case "divux" | "modux":
            return build("ltu", extract(args[0], width, width), args[1])
        case "f2i":
            return build(F2I_FITS, *args, width=BOOL, value=width)
    return TRUE


def _field_fits(lowest: Term, size: int) -> Term:
    return build("ltu", lowest, number(lowest.width - size + 1, lowest.width))


def _division_overflows(x: Term, y: Term) -> Term:
    return all_of(equal(x, number(1 << (x.width - 1), x.width)), equal(y, number(-1, y.width)))


def _quotient_fits(x: Term, y: Term) -> Term:
    """The quotient's magnitude must be below 2^(n-1), or may just reach it if the signs differ."""
    divisor = _doubled("zx", magnitude(y))
    bound = build("shl", divisor, number(y.width - 1, x.width))
    bound = choose(equal(is_negative(x), is_negative(y)), bound, build("add", bound, divisor))
    return build("ltu", magnitude(x), bound)


def _doubled(extension: Op, x: Term) -> Term:
    return build(extension, x, width=2 * x.width)


def _bit(p: Term, width: int = 1) -> Term:
    return choose(p, number(1, width), number(0, width))


def _sign_mask(x: Term) -> Term:
    return build("shra", x, number(x.width - 1, x.width))


def _product(x: Term, y: Term) -> Term:
    """A product of extended values is the extended product, however a description spells it."""
    if x.op == y.op and x.op in ("sx", "zx") and x.args[0].width == y.args[0].width <= x.width // 2:
        whole = _VALUES["mulx" if x.op == "sx" else "mulux"](x.args[0], y.args[0])
        return build(x.op, whole, width=x.width)
    return build("mul", x, y)


def _signed_high_product(x: Term, y: Term) -> Term:
    """Read as unsigned, a negative factor is 2^n too large, which adds the other factor to the high word."""
    excess = build("add", build("and", _sign_mask(x), y), build("and", _sign_mask(y), x))
    return build("sub", build("mulhu", x, y), excess)


def _remainder(quotient: Op, x: Term, y: Term) -> Term:
    return build("sub", extract(x, 0, y.width), build("mul", operator_value(quotient, y.width, x, y), y))


def _rounded_up(x: Term, y: Term) -> Term:
    """Whether truncating the quotient made it larger."""
    return all_of(negation(is_zero(_remainder("quot", x, y))), negation(equal(is_negative(x), is_negative(y))))


def _with_carry(op: Op, x: Term, y: Term, carry: Term) -> Term:
    return build(op, build(op, x, y), build("zx", carry, width=x.width))


def _carry_out(op: Op, x: Term, y: Term, carry: Term) -> Term:
    wide_x, wide_y = (build("zx", each, width=x.width + 1) for each in (x, y))
    return extract(_with_carry(op, wide_x, wide_y, carry), x.width, 1)


def _overflows(op: Op, x: Term, y: Term) -> Term:
    exact = build(op, *(build("sx", each, width=x.width + 1) for each in (x, y)))
    return negation(equal(extract(exact, x.width, 1), extract(exact, x.width - 1, 1)))


def _ones(x: Term) -> Term:
    """The number of ones, summed half by half, in just enough bits."""
    if x.width == 1:
        return x
    half = x.width // 2
    counts = (_ones(extract(x, 0, half)), _ones(extract(x, half, x.width - half)))
    return build("add", *(build("zx", count, width=x.width.bit_length()) for count in counts))


def _first_set(x: Term, places: Sequence[int]) -> Term:
    """How many of these bits are zeros, before the first that is not."""
    count = number(len(places), x.width)
    for index, place in reversed(list(enumerate(places))):
        count = choose(is_zero(extract(x, place, 1)), count, number(index, x.width))
    return count


def _funnel_shift(shift: Op, high: Term, low: Term, count: Term) -> Term:
    width = high.width
    if width.bit_count() == 1:
        count = build("and", count, number(width - 1, width))
    else:
        count = _remainder("divu", count, number(width, width))
    return extract(build(shift, join([low, high]), _doubled("zx", count)), width if shift == "shl" else 0, width)


def _extremum(x: Term, y: Term, is_least: bool) -> Term:
    x_is_less = choose(build("feq", x, y), is_negative(x), build("flt", x, y))
    of_numbers = choose(x_is_less, *((x, y) if is_least else (y, x)))
    nan = number(floats.quiet_nan(x.width), x.width)
    return choose(is_nan(x), choose(is_nan(y), nan, y), choose(is_nan(y), x, of_numbers))


def _rotation(towards: Op, back: Op, x: Term, count: Term) -> Term:
    rest = build("sub", number(x.width, x.width), count)
    return build("or", build(towards, x, count), build(back, x, rest))


def _insertion(lowest: Term, x: Term, field: Term) -> Term:
    if lowest.op == "number" and (above := lowest.value + field.width) <= x.width:
        low = [extract(x, 0, lowest.value)] if lowest.value else []
        high = [extract(x, above, x.width - above)] if above < x.width else []
        return join([*low, field, *high])
    kept = build("and", x, build("com", build("shl", number(mask(field.width), x.width), lowest)))
    return build("or", kept, build("shl", build("zx", field, width=x.width), lowest))


_VALUES: dict[str, Callable[..., Term]] = {
    "mul": _product,
    "mulh": _signed_high_product,
    "mulx": lambda x, y: join([build("mul", x, y), _signed_high_product(x, y)]),
    "mulux": lambda x, y: join([build("mul", x, y), build("mulhu", x, y)]),
    "quot": lambda x, y: build("quotx", _doubled("sx", x), y, width=y.width),
    "divu": lambda x, y: build("divux", _doubled("zx", x), y, width=y.width),
    "rem": lambda x, y: _remainder("quot", x, y),
    "modu": lambda x, y: _remainder("divu", x, y),
    "remx": lambda x, y: _remainder("quotx", x, y),
    "modux": lambda x, y: _remainder("divux", x, y),
    "div": lambda x, y: build("sub", operator_value("quot", x.width, x, y), _bit(_rounded_up(x, y), x.width)),
    "mod": lambda x, y: build("add", _remainder("quot", x, y), choose(_rounded_up(x, y), y, number(0, y.width))),
    "addc": lambda x, y, carry: _with_carry("add", x, y, carry),
    "subb": lambda x, y, carry: _with_carry("sub", x, y, carry),
    "carry": lambda x, y, carry: _carry_out("add", x, y, carry),
    "borrow": lambda x, y, carry: _carry_out("sub", x, y, carry),
    "popcnt": lambda x: build("zx", _ones(x), width=x.width),
    "rotl": lambda x, count: _rotation("shl", "shrl", x, count),
    "rotr": lambda x, count: _rotation("shrl", "shl", x, count),
    "fshl": lambda *operands: _funnel_shift("shl", *operands),
    "fshr": lambda *operands: _funnel_shift("shrl", *operands),
    "clz": lambda x: _first_set(x, range(x.width)[::-1]),
    "ctz": lambda x: _first_set(x, range(x.width)),
    "msb": lambda x: build("sub", number(x.width - 1, x.width), _VALUES["clz"](x)),
    "lsb": lambda x: _VALUES["ctz"](x),
    "bswap": lambda x: join([extract(x, place, 8) for place in range(0, x.width, 8)][::-1]),
    "fmin": lambda x, y: _extremum(x, y, is_least=True),
    "fmax": lambda x, y: _extremum(x, y, is_least=False),
    "concat": lambda high, low: join([low, high]),
    "bitInsert": _insertion,
    "eq": equal,
    "add_overflows": lambda x, y: _overflows("add", x, y),
    "sub_overflows": lambda x, y: _overflows("sub", x, y),
    "mul_overflows": lambda x, y: negation(equal(_signed_high_product(x, y), _sign_mask(build("mul", x, y)))),
    "mulu_overflows": lambda x, y: negation(is_zero(build("mulhu", x, y))),
    "div_overflows": _division_overflows,
    "not": negation,
    "conjoin": all_of,
    "disjoin": any_of,
    "select": choose,
    "bit": _bit,
    "bool": lambda x: equal(x, number(1, 1)),
    "fneg": lambda x: build("xor", x, number(floats.sign_bit(x.width), x.width)),
    "fabs": lambda x: build("and", x, number(~floats.sign_bit(x.width), x.width)),
    "fgt": lambda x, y: build("flt", y, x),
    "fle": lambda x, y: any_of(build("flt", x, y), build("feq", x, y)),
    "fge": lambda x, y: any_of(build("flt", y, x), build("feq", x, y)),
    "funordered": lambda x, y: any_of(is_nan(x), is_nan(y)),
}
