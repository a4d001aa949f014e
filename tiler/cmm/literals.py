"""The values of number, character and string literals."""

import re
from fractions import Fraction

from tiler.cmm.report import quoted
from tiler.rtl import floats
from tiler.support.source import source_bytes

WIDEST_LITERAL = 4096
_LONGEST_NUMBER = 2000
_LARGEST_EXPONENT = 5000
"""Beyond this, any number that is short enough overflows or vanishes."""

_INTEGER = re.compile(r"(?:0[xX](?P<hex>[0-9a-fA-F]+)|(?P<octal>0[0-7]*)|(?P<decimal>[1-9]\d*))(?P<unsigned>[uU])?")
_FLOAT = re.compile(r"(?=.*[.eE])(\d+\.?\d*)(?:[eE]([-+]?\d+))?")
_ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{1,2})|([0-7]{1,3})|(.))", re.DOTALL)
_ESCAPED = dict(zip(b"abfnrt\\'\"?", b"\a\b\f\n\r\t\\'\"?"))


class Refusal(Exception):
    """A piece of the program is wrong. Whoever catches this knows where it stands."""


def takes_minus(text: str) -> bool:
    """Whether a minus sign before this literal is part of it."""
    integer = _INTEGER.fullmatch(text)
    return bool(integer["decimal"] and not integer["unsigned"] if integer else _FLOAT.fullmatch(text))


def literal_value(text: str, width: int, negative: bool) -> int:
    if width > WIDEST_LITERAL:
        raise Refusal(f"a literal has at most {WIDEST_LITERAL} bits")
    if len(text) > _LONGEST_NUMBER:
        raise Refusal(f"a literal has at most {_LONGEST_NUMBER} characters")
    if text[0] == "'":
        value, is_signed = _character(text), False
    elif integer := _INTEGER.fullmatch(text):
        base, digits = (16, integer["hex"]) if integer["hex"] else (8, integer["octal"])
        value = int(digits, base) if digits else int(integer["decimal"])
        is_signed = not digits and not integer["unsigned"]
    elif real := _FLOAT.fullmatch(text):
        return _float(real, width) | (floats.sign_bit(width) if negative else 0)
    else:
        raise Refusal(f"{quoted(text)} is not a number" + ("; put spaces around `..`" if ".." in text else ""))
    if value - negative >= 1 << (width - is_signed):
        hint = "; add `U` to make it unsigned" if is_signed and not negative and value < 1 << width else ""
        shown = quoted("-" * negative + text)
        raise Refusal(f"{shown} does not fit {width} bits as {'a signed' if is_signed else 'an unsigned'} number{hint}")
    return -value if negative else value


def string_value(text: str) -> bytes:
    """The bytes between the quotes."""
    return _ESCAPE.sub(_unescape, source_bytes(text[1:-1]))


def _unescape(escape: re.Match[bytes]) -> bytes:
    hexadecimal, octal, other = escape.groups()
    value = int(hexadecimal, 16) if hexadecimal else int(octal, 8) if octal else _ESCAPED.get(other[0])
    if value is None or value > 0xFF:
        raise Refusal(f"{quoted(escape[0].decode('latin-1'))} is not the escape of a byte")
    return bytes([value])


def _character(text: str) -> int:
    value = string_value(text)
    if len(value) != 1:
        raise Refusal(f"a character literal holds one byte, and this one holds {len(value)}")
    return value[0]


def _float(real: re.Match[str], width: int) -> int:
    if width not in floats.FRACTION_BITS:
        raise Refusal(f"a float has 32 or 64 bits, not {width}")
    exponent = max(-_LARGEST_EXPONENT, min(_LARGEST_EXPONENT, int(real[2] or 0)))
    bits = floats.from_rational(Fraction(real[1]) * Fraction(10) ** exponent, width)
    if bits == floats.infinity(width):
        raise Refusal(f"{quoted(real[0])} is too large for a float of {width} bits")
    return bits
