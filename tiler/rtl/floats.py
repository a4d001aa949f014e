"""IEEE 754 arithmetic on bit patterns, exact in every rounding mode.

Machines differ in which NaN an operation yields, so that is unspecified: this module yields the
default quiet NaN, and whoever compares results must take any NaN for any other.
"""

import math
import struct
from collections.abc import Callable
from fractions import Fraction

NEAREST, DOWN, UP, ZERO = range(4)
EQUAL, LESS, GREATER, UNORDERED = range(4)

FRACTION_BITS = {32: 23, 64: 52}
"""Of the formats that a bank of registers may hold."""
EXTENDED = 80
"""The width of the format that spells out its leading bit. Where that bit should be set and is not, it is a NaN."""
PRECISION = {32: 24, 64: 53, EXTENDED: 64}
_FORMATS = {32: "<f", 64: "<d"}
_LEADING = 1 << PRECISION[EXTENDED] - 1


def sign_bit(width: int) -> int:
    return 1 << (width - 1)


def exponent_bits(width: int) -> int:
    return width - PRECISION[width] - (width == EXTENDED)


def _packed_infinity(width: int) -> int:
    return (1 << exponent_bits(width)) - 1 << PRECISION[width] - 1


def unpacked(magnitude: int, width: int) -> int:
    """The format's bits, given an exponent and a fraction with no leading bit between them."""
    if width != EXTENDED or magnitude < _LEADING:
        return magnitude
    exponent, fraction = divmod(magnitude, _LEADING)
    return (2 * exponent + 1) * _LEADING + fraction


def infinity(width: int) -> int:
    return unpacked(_packed_infinity(width), width)


def quiet_nan(width: int) -> int:
    return infinity(width) | 1 << (PRECISION[width] - 2)


def is_nan(bits: int, width: int) -> bool:
    magnitude = bits & ~sign_bit(width)
    return magnitude > infinity(width) or (width == EXTENDED and magnitude > _LEADING and not bits & _LEADING)


def to_float(bits: int, width: int) -> float:
    value: float = struct.unpack(_FORMATS[width], bits.to_bytes(width // 8, "little"))[0]
    return value


def _least_exponent(width: int) -> int:
    return 2 - (1 << exponent_bits(width) - 1)


def _value(bits: int, width: int) -> Fraction | float:
    """A host's float for a zero, an infinity or a NaN, and otherwise a fraction."""
    if width != EXTENDED:
        x = to_float(bits, width)
        return Fraction(x) if x and math.isfinite(x) else x
    sign, magnitude = -1 if bits & sign_bit(width) else 1, bits & ~sign_bit(width)
    if is_nan(bits, width):
        return math.nan
    if magnitude in (0, infinity(width)):
        return sign * (math.inf if magnitude else 0.0)
    field, significand = divmod(magnitude, 2 * _LEADING)
    return sign * significand * Fraction(2) ** (max(field, 1) + _least_exponent(width) - PRECISION[width])


def _exactly(value: float, width: int) -> int:
    """The bits of a zero, an infinity or a NaN."""
    if math.isnan(value):
        return quiet_nan(width)
    return (infinity(width) if value else 0) | (sign_bit(width) if math.copysign(1, value) < 0 else 0)


def round_to_integer(value: Fraction, mode: int) -> int:
    return (round, math.floor, math.ceil, math.trunc)[mode](value)


def from_rational(value: Fraction, width: int, mode: int = NEAREST) -> int:
    if value == 0:
        return 0
    fraction_bits, least_exponent = PRECISION[width] - 1, _least_exponent(width)
    exponent = value.numerator.bit_length() - value.denominator.bit_length()
    if abs(value) < Fraction(2) ** exponent:
        exponent -= 1
    exponent = max(exponent, least_exponent)
    significand = abs(round_to_integer(value / Fraction(2) ** (exponent - fraction_bits), mode))
    # The hidden bit, and any carry out of the significand, add to the exponent field.
    magnitude = ((exponent - least_exponent) << fraction_bits) + significand
    if magnitude >= _packed_infinity(width):
        overflows = mode in (NEAREST, DOWN if value < 0 else UP)
        magnitude = _packed_infinity(width) - (not overflows)
    return unpacked(magnitude, width) | (sign_bit(width) if value < 0 else 0)


def _unit(x: Fraction | float) -> float:
    """A stand-in with which the host works out a result that is a zero, an infinity or a NaN."""
    return x if isinstance(x, float) else 1.0 if x > 0 else -1.0


def _rounded(x: Fraction | float, width: int, mode: int) -> int:
    return _exactly(x, width) if isinstance(x, float) else from_rational(x, width, mode)


def _sum(x: Fraction | float, y: Fraction | float, mode: int) -> Fraction | float:
    if math.isfinite(_unit(x)) and math.isfinite(_unit(y)) and (exact := Fraction(x) + Fraction(y)):
        return exact
    return -(-_unit(x) - _unit(y)) if mode == DOWN else _unit(x) + _unit(y)


def _product(x: Fraction | float, y: Fraction | float) -> Fraction | float:
    return x * y if isinstance(x, Fraction) and isinstance(y, Fraction) else _unit(x) * _unit(y)


def add(left: int, right: int, width: int, mode: int) -> int:
    return _rounded(_sum(_value(left, width), _value(right, width), mode), width, mode)


def multiply(left: int, right: int, width: int, mode: int) -> int:
    return _rounded(_product(_value(left, width), _value(right, width)), width, mode)


def multiply_add(left: int, right: int, addend: int, width: int, mode: int) -> int:
    product = _product(_value(left, width), _value(right, width))
    return _rounded(_sum(product, _value(addend, width), mode), width, mode)


def divide(left: int, right: int, width: int, mode: int) -> int:
    y = _value(right, width)
    return _rounded(_product(_value(left, width), 1 / y if y else math.copysign(math.inf, y)), width, mode)


def square_root(bits: int, width: int, mode: int) -> int:
    x = _value(bits, width)
    if isinstance(x, float) or x < 0:
        return _exactly(math.nan if x < 0 else _unit(x), width)
    scale = 1 << x.denominator.bit_length() + 2 * PRECISION[width]
    square = int(x * scale * scale)
    root = math.isqrt(square)
    # Half a unit, far below the last place, stands for whatever the integer root dropped.
    return from_rational(Fraction(2 * root + (root * root != square), 2 * scale), width, mode)


def convert(bits: int, width: int, new_width: int, mode: int) -> int:
    return _rounded(_value(bits, width), new_width, mode)


def to_integer(bits: int, width: int, mode: int) -> int | None:
    x = _value(bits, width)
    return round_to_integer(Fraction(x), mode) if math.isfinite(_unit(x)) else None


def compare(left: int, right: int, width: int) -> int:
    x, y = ((_value if width == EXTENDED else to_float)(each, width) for each in (left, right))
    return EQUAL if x == y else LESS if x < y else GREATER if x > y else UNORDERED


def extremum(choose: Callable[..., int], left: int, right: int, width: int) -> int:
    """By `min` or `max`. A NaN is passed over, two give the default one, and -0 is less than 0."""
    numbers, sign = [each for each in (left, right) if not is_nan(each, width)], sign_bit(width)
    return choose(numbers, key=lambda bits: sign - 1 - bits if bits & sign else bits, default=quiet_nan(width))
