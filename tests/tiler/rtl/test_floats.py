import math
import struct
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tiler.rtl import floats


def bits(value):
    return int.from_bytes(struct.pack("<d", value), "little")


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_rounding_to_nearest_agrees_with_the_host(x, y):
    for operation, result in ((floats.add, x + y), (floats.multiply, x * y), (floats.divide, x / y if y else None)):
        if result is not None and not math.isnan(result):
            assert operation(bits(x), bits(y), 64, floats.NEAREST) == bits(result)
    assert floats.square_root(bits(abs(x)), 64, floats.NEAREST) == bits(math.sqrt(abs(x)))


@pytest.mark.parametrize(
    ("value", "results"),
    [
        (Fraction(1, 3), [0x3EAAAAAB, 0x3EAAAAAA, 0x3EAAAAAB, 0x3EAAAAAA]),
        (Fraction(-1, 3), [0xBEAAAAAB, 0xBEAAAAAB, 0xBEAAAAAA, 0xBEAAAAAA]),
        (Fraction(2**200), [0x7F800000, 0x7F7FFFFF, 0x7F800000, 0x7F7FFFFF]),
        (Fraction(1, 2**200), [0, 0, 1, 0]),
    ],
)
def test_each_rounding_mode(value, results):
    assert [floats.from_rational(value, 32, mode) for mode in range(4)] == results


def test_an_exact_zero_sum_is_negative_only_when_rounding_down():
    assert [floats.add(bits(1.0), bits(-1.0), 64, mode) for mode in range(4)] == [0, 1 << 63, 0, 0]


def test_the_extended_format_spells_out_its_leading_bit():
    one, least_normal = 0x3FFF_8000000000000000, 0x0001_8000000000000000
    assert floats.divide(one, floats.from_rational(Fraction(3), 80), 80, floats.NEAREST) == 0x3FFD_AAAAAAAAAAAAAAAB
    assert floats.from_rational(Fraction(2**64 - 1), 80) == 0x403E_FFFFFFFFFFFFFFFF
    assert floats.from_rational(Fraction(2**65 - 1), 80) == 0x4040_8000000000000000
    assert floats.add(2**63 - 1, 1, 80, floats.NEAREST) == least_normal
    assert floats.compare(2**63, least_normal, 80) == floats.EQUAL
    assert floats.compare(one - 2**62, one, 80) == floats.UNORDERED
    assert floats.from_rational(Fraction(2**16384), 80, floats.ZERO) == 0x7FFE_FFFFFFFFFFFFFFFF
