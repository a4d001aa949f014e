"""Random values that favour the boundaries where a wrong term differs from a right one."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from random import Random

from tiler.rtl import floats
from tiler.rtl.terms import mask


def draw_bits(random: Random, width: int, near: Sequence[int] = ()) -> int:
    """Sometimes a neighbour of one of `near`, so that comparisons come out equal and sums carry."""
    if near and random.random() < 0.25:
        other = random.choice(near)
        return random.choice((other, other, other, other + 1, other - 1, -other, ~other)) & mask(width)
    sign = 1 << (width - 1)
    match random.randrange(10):
        case 0:
            value = random.choice((0, 0, 1, -1, sign, sign - 1))
        case 1:
            value = random.randint(-width - 1, 2 * width + 1)
        case 2:
            value = random.randint(0, width)
        case 3:
            value = random.choice((1, -1)) * ((1 << random.randrange(width)) - random.getrandbits(1))
        case 4:
            value = random.getrandbits(random.randint(1, width)) << random.randrange(width)
        case _:
            value = random.getrandbits(width)
    return value & mask(width)


def draw_float(random: Random, width: int, near: Sequence[int] = ()) -> int:
    """The only NaN is the default one, because what becomes of a payload is not specified."""
    least_normal = 1 << floats.PRECISION[width] - 1
    infinity = mask(floats.exponent_bits(width)) * least_normal
    match random.randrange(10):
        case 0 | 1 if near:
            return quieten(random.choice(near) & mask(width), width)
        case 2:
            return floats.quiet_nan(width)
        case 3:
            edge = random.choice((0, 0, 1, least_normal - 1, least_normal, infinity - 1, infinity))
            magnitude = floats.unpacked(edge, width)
        case 4:
            magnitude = floats.unpacked(random.randrange(infinity), width)
        case 5:
            magnitude = floats.from_rational(Fraction(random.randrange(40), 4), width)
        case _:
            magnitude = floats.from_rational(Fraction(random.getrandbits(60), 1 << random.randint(28, 62)), width)
    return magnitude | random.choice((0, floats.sign_bit(width)))


def draw_row(random: Random, widths: Iterable[int]) -> list[int]:
    """A value of each width, at times near an earlier one, and at times a float."""
    row: list[int] = []
    for width in widths:
        draw = draw_float if width in floats.PRECISION and random.random() < 0.15 else draw_bits
        row.append(draw(random, width or 1, row))
    return row


def quieten(bits: int, width: int) -> int:
    return floats.quiet_nan(width) if floats.is_nan(bits, width) else bits
