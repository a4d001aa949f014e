"""Floating point. The formats of 128 bits are libgcc's work, and the others are RTL operators."""

from fractions import Fraction
from functools import partial

from tiler.llvm.lowering import integers
from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.lowering.integers import holds, opposite, resize
from tiler.llvm.types import (
    DOUBLE,
    DOUBLE_DOUBLE,
    EXTENDED,
    FLOAT,
    HALVES,
    INT32,
    QUAD,
    Type,
    Unsupported,
    integer,
)
from tiler.rtl import floats
from tiler.rtl.building import build, low_bits
from tiler.rtl.operators import apply
from tiler.rtl.terms import ROUNDING_MODE, Op, Term, mask, number

_ARITHMETIC: dict[str, Op] = {"fadd": "fadd", "fsub": "fsub", "fmul": "fmul", "fdiv": "fdiv"}
_ORDERED: dict[str, tuple[Op, Op]] = {
    "oeq": ("feq", "eq"), "une": ("fne", "ne"), "olt": ("flt", "lt"), "ole": ("fle", "le"),
    "ogt": ("fgt", "gt"), "oge": ("fge", "ge"), "uno": ("funordered", "ne"), "ord": ("fordered", "eq"),
}  # fmt: skip
"""The operator, and how to compare with zero what libgcc's routine returns."""
_OPPOSITES = {"ult": "oge", "ule": "ogt", "ugt": "ole", "uge": "olt", "ueq": "one"}
_MODES = {FLOAT: "sf", DOUBLE: "df", EXTENDED: "xf", QUAD: "tf", DOUBLE_DOUBLE: "tf"}
"""gcc's names for formats, from which libgcc's routines take theirs."""
_EXPONENT_BITS = {FLOAT: 8, DOUBLE: 11, EXTENDED: 15, QUAD: 15}
_TOWARD_ZERO = number(floats.ZERO, 2)


def check_format(of: Type) -> None:
    if of in HALVES:
        raise Unsupported("arithmetic on floats of 16 bits")


def library_name(emitter: Emitter, stem: str, of: Type) -> str:
    """Of a function in C's mathematical library."""
    if of is QUAD and emitter.layout.has_extended_floats:
        return f"{stem}f128"
    return stem + ("f" if of is FLOAT else "" if of is DOUBLE else "l")


def arithmetic(emitter: Emitter, opcode: str, of: Type, x: Term, y: Term) -> Term:
    check_format(of)
    if opcode == "frem":
        return emitter.routine(library_name(emitter, "fmod", of), of, (of, x), (of, y))
    if of.bits == 128:
        return emitter.routine(f"__{opcode[1:]}tf3" if of is QUAD else f"__gcc_q{opcode[1:]}", of, (of, x), (of, y))
    return apply(_ARITHMETIC[opcode], x, y, ROUNDING_MODE)


def power(emitter: Emitter, of: Type, x: Term, exponent: Term) -> Term:
    check_format(of)
    return emitter.routine(f"__powi{_MODES[of]}2", of, (of, x), (integer(exponent.width), exponent))


def compare(emitter: Emitter, predicate: str, of: Type, x: Term, y: Term) -> Term:
    check_format(of)
    if predicate in ("true", "false"):
        return number(predicate == "true", 1)
    if predicate in _OPPOSITES:
        return opposite(compare(emitter, _OPPOSITES[predicate], of, x, y))
    if predicate == "one":
        x, y = emitter.saved(x, of), emitter.saved(y, of)
        return build("or", compare(emitter, "olt", of, x, y), compare(emitter, "ogt", of, x, y))
    op, outcome = _ORDERED[predicate]
    if of is QUAD:
        name = "unord" if predicate in ("uno", "ord") else predicate[1:]
        return holds(outcome, emitter.routine(f"__{name}tf2", INT32, (of, x), (of, y)), 0)
    if of is DOUBLE_DOUBLE:
        (x, x_rest), (y, y_rest) = _doubles(emitter, x), _doubles(emitter, y)
        return integers.select(holds("feq", x, y), holds(op, x_rest, y_rest), holds(op, x, y))
    return holds(op, x, y)


def _doubles(emitter: Emitter, pair: Term) -> list[Term]:
    """The larger first."""
    parts = integers.regroup([emitter.saved(pair)], 64, emitter.layout.big_endian)
    return [emitter.saved(each, DOUBLE) for each in parts]


def _pair(emitter: Emitter, larger: Term, smaller: Term) -> Term:
    return integers.regroup([larger, smaller], 128, emitter.layout.big_endian)[0]


# Signs and classes.


def negate(emitter: Emitter, of: Type, x: Term) -> Term:
    if of is DOUBLE_DOUBLE:
        return _pair(emitter, *(apply("fneg", each) for each in _doubles(emitter, x)))
    return apply("fneg", x) if of.bits in floats.PRECISION else build("xor", x, floats.sign_bit(of.bits))


def magnitude(emitter: Emitter, of: Type, x: Term) -> Term:
    if of is DOUBLE_DOUBLE:
        return copy_sign(emitter, of, x, number(0, of.bits))
    return apply("fabs", x) if of.bits in floats.PRECISION else build("and", x, mask(of.bits - 1))


def copy_sign(emitter: Emitter, of: Type, x: Term, y: Term) -> Term:
    if of is DOUBLE_DOUBLE:
        x = emitter.saved(x)
        differs = holds("lt", build("xor", _doubles(emitter, x)[0], _doubles(emitter, y)[0]), 0)
        return emitter.choose(of, differs, lambda: negate(emitter, of, x), lambda: x)
    return build("or", build("and", x, mask(of.bits - 1)), build("and", y, floats.sign_bit(of.bits)))


def is_in_classes(emitter: Emitter, of: Type, x: Term, classes: int) -> Term:
    """The bits of `classes` stand for: signalling and quiet NaNs, then from minus infinity up to plus infinity."""
    check_format(of)
    if of is DOUBLE_DOUBLE:
        return is_in_classes(emitter, DOUBLE, _doubles(emitter, x)[0], classes)
    fraction = of.bits - 1 - _EXPONENT_BITS[of]
    leading = 1 << (fraction - 1) if of is EXTENDED else 0
    infinity, sign = mask(_EXPONENT_BITS[of]) << fraction | leading, floats.sign_bit(of.bits)
    quiet = infinity | (leading or 1 << fraction) >> 1
    # Each class is a range of bit patterns: zero, subnormal, normal, infinite, signalling and quiet.
    starts = 0, 1, 1 << fraction, infinity, infinity + 1, quiet, sign
    x, found = emitter.saved(x), integers.ZERO
    for base, flags in ((0, (6, 7, 8, 9, 0, 1)), (sign, (5, 4, 3, 2, 0, 1))):
        for flag, start, end in zip(flags, starts, starts[1:]):
            if classes >> flag & 1:
                found = emitter.saved(build("or", found, holds("ltu", build("sub", x, base + start), end - start)))
    return found


def extremum(emitter: Emitter, predicate: str, of: Type, x: Term, y: Term) -> Term:
    """The second if it compares so with the first, or if that is a NaN."""
    op: Op = "fmin" if predicate == "olt" else "fmax"
    if f"{op}.{of.bits}" in emitter.backend.tiles:
        return apply(op, x, y)
    x, y = emitter.saved(x, of), emitter.saved(y, of)
    takes_second = build("or", compare(emitter, predicate, of, y, x), compare(emitter, "uno", of, x, x))
    return emitter.select(of, takes_second, y, x)


# Conversions.


def convert(emitter: Emitter, old: Type, new: Type, x: Term) -> Term:
    check_format(old)
    check_format(new)
    if old is new:
        return x
    if old is DOUBLE_DOUBLE:
        return convert(emitter, DOUBLE, new, _doubles(emitter, x)[0])
    if new is DOUBLE_DOUBLE:
        return _pair(emitter, emitter.saved(convert(emitter, old, DOUBLE, x), DOUBLE), number(0, 64))
    if QUAD in (old, new):
        return emitter.routine(f"__{'extend' if new is QUAD else 'trunc'}{_MODES[old]}{_MODES[new]}2", new, (old, x))
    return apply("f2f", x, ROUNDING_MODE, width=new.bits)


def _power_of_two(exponent: int, of: Type) -> Term:
    return number(floats.from_rational(Fraction(2) ** exponent, of.bits), of.bits)


def _carrier(emitter: Emitter, of: Type, width: int) -> int:
    """The width at which an integer is converted."""
    check_format(of)
    if width > 128 or (width > 2 * emitter.word and of.bits == 128):
        raise Unsupported(f"conversion between {of} and i{width}")
    return next(each for each in (64 if of.bits == 128 else emitter.word, 32, 64, 128) if each >= width)


def from_integer(emitter: Emitter, of: Type, x: Term, is_signed: bool) -> Term:
    width = _carrier(emitter, of, x.width)
    x, is_signed = resize(x, width, is_signed), is_signed or x.width < width
    if of.bits == 128:
        name = f"__float{'' if is_signed else 'un'}{'di' if width == 64 else 'ti'}tf"
        return emitter.routine(name, of, (integer(width), x))
    exact = partial(apply, "i2f", width=of.bits)
    if is_signed and width <= 64:
        return exact(x, ROUNDING_MODE)
    x = emitter.saved(x)
    is_negative, unsigned = holds("lt", x, 0), partial(from_integer, emitter, of, is_signed=False)
    if is_signed:
        absolute = emitter.saved(unsigned(integers.select(is_negative, build("neg", x), x)), of)
        return emitter.choose(of, is_negative, lambda: negate(emitter, of, absolute), lambda: absolute)
    if width > 64:
        return _from_long_integer(emitter, of, x)
    if width < 64 or of is EXTENDED:
        # The float has room for every bit, so the sum is exact.
        roomy = DOUBLE if of is FLOAT else of
        biased = apply("i2f", build("xor", x, 1 << (width - 1)), ROUNDING_MODE, width=roomy.bits)
        total = apply("fadd", biased, _power_of_two(width - 1, roomy), ROUNDING_MODE)
        return convert(emitter, roomy, of, magnitude(emitter, roomy, total))

    def from_half() -> Term:
        """The bit that is shifted out stays, so that it can break a tie."""
        half = emitter.saved(exact(build("or", build("shrl", x, 1), build("and", x, 1)), ROUNDING_MODE), of)
        return apply("fadd", half, half, ROUNDING_MODE)

    return emitter.choose(of, is_negative, from_half, lambda: exact(x, ROUNDING_MODE))


def _from_long_integer(emitter: Emitter, of: Type, x: Term) -> Term:
    """Of 128 unsigned bits, rounded once."""
    high, low = emitter.saved(low_bits(build("shrl", x, 64), 64)), emitter.saved(low_bits(x, 64))

    def unsigned(part: Term) -> Term:
        return emitter.saved(from_integer(emitter, of, part, is_signed=False), of)

    def scaled() -> Term:
        if of is EXTENDED:
            upper = apply("fmul", unsigned(high), _power_of_two(64, of), ROUNDING_MODE)
            return apply("fadd", upper, unsigned(low), ROUNDING_MODE)
        spare = emitter.saved(build("clz", high))
        top = low_bits(build("shrl", build("shl", x, resize(spare, 128)), 64), 64)
        sticky = resize(holds("ne", build("shl", low, spare), 0), 64)
        half_scale = unsigned(build("shrl", number(1 << 63, 64), spare))
        product = apply("fmul", unsigned(build("or", top, sticky)), half_scale, ROUNDING_MODE)
        return apply("fmul", product, _power_of_two(1, of), ROUNDING_MODE)

    return emitter.choose(of, holds("eq", high, 0), lambda: unsigned(low), scaled)


def to_integer(emitter: Emitter, of: Type, x: Term, wanted: int, is_signed: bool) -> Term:
    width = _carrier(emitter, of, wanted)
    is_signed |= wanted < width
    if of.bits == 128:
        name = f"__fix{'' if is_signed else 'uns'}tf{'di' if width == 64 else 'ti'}"
        return low_bits(emitter.routine(name, integer(width), (of, x)), wanted)
    truncated = partial(apply, "f2i", width=width)
    if is_signed and width <= 64:
        return low_bits(truncated(x, _TOWARD_ZERO), wanted)
    x = emitter.saved(x, of)
    if is_signed:
        absolute = emitter.saved(to_integer(emitter, of, magnitude(emitter, of, x), width, is_signed=False))
        return low_bits(integers.select(holds("flt", x, 0), build("neg", absolute), absolute), wanted)
    if width > 64:
        upper = apply("fmul", x, _power_of_two(-64, of), ROUNDING_MODE)
        high = emitter.saved(to_integer(emitter, of, upper, 64, is_signed=False))
        taken = apply("fmul", from_integer(emitter, of, high, is_signed=False), _power_of_two(64, of), ROUNDING_MODE)
        return build("concat", high, to_integer(emitter, of, apply("fsub", x, taken, ROUNDING_MODE), 64, False))
    top = _power_of_two(width - 1, of)
    beyond = build("xor", truncated(apply("fsub", x, top, ROUNDING_MODE), _TOWARD_ZERO), 1 << (width - 1))
    return emitter.choose(integer(width), holds("fge", x, top), lambda: beyond, lambda: truncated(x, _TOWARD_ZERO))
