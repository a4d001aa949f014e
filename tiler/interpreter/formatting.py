"""C's `printf` formats."""

import math
import re
from collections.abc import Callable, Iterator

from tiler.abi.placement import Passed
from tiler.interpreter.state import Fault, Memory
from tiler.rtl import floats
from tiler.rtl.terms import FLOAT, mask, signed

_CONVERSION = re.compile(rb"%([-+ #0]*)(\*|\d*)(?:\.(\*|\d*))?(hh|h|ll|l|j|z|t|w8|w16|w32|w64|)(.?)", re.DOTALL)
_REAL = b"eEfFgG"
_DIGITS = {b"d": "d", b"i": "d", b"u": "d", b"o": "o", b"x": "x", b"X": "X", b"p": "x"}


def formatted(template: bytes, fetch: Callable[[list[Passed]], list[int]], memory: Memory, word: int) -> bytes:
    """`fetch` gives the arguments that follow the template, if it is told their types."""
    integer = min(word, 32)
    # A `long` is a word, as on every Linux machine, so that `%ld` prints C--'s `word` on a small machine too.
    widths = {b"hh": 8, b"h": 16, b"": integer, b"l": word, b"ll": 64, b"j": 64, b"z": word, b"t": word}
    widths |= {b"w%d" % size: size for size in (8, 16, 32, 64)}
    wanted: list[Passed] = []
    for _, width, precision, length, letter in _CONVERSION.findall(template):
        wanted += [Passed(integer)] * [width, precision].count(b"*")
        if letter != b"%":
            size = word if letter in b"sp" else max(integer, widths[length])
            wanted.append(Passed(64, FLOAT) if letter in _REAL else Passed(size))
    values = iter(fetch(wanted))

    def convert(conversion: re.Match[bytes]) -> bytes:
        flags, _, _, length, letter = conversion.groups()
        width = _amount(conversion[2], values, integer)
        precision = None if conversion[3] is None else _amount(conversion[3], values, integer)
        precision = None if precision and precision < 0 else precision
        prefix, pads_with_zeros = b"", False
        if letter in _DIGITS:
            size = word if letter == b"p" else widths[length]
            prefix, text = _integer(next(values) & mask(size), size, flags, precision, letter)
            pads_with_zeros = precision is None
        elif letter and letter in _REAL:
            bits = next(values)
            prefix, magnitude = _sign(bits >> 63 == 1, flags), abs(floats.to_float(bits, 64))
            text = (b"%" + b"#" * (b"#" in flags) + b".*" + letter) % (6 if precision is None else precision, magnitude)
            pads_with_zeros = math.isfinite(magnitude)
        elif letter == b"s":
            text = memory.string(next(values), precision)
        elif letter in (b"c", b"%"):
            text = bytes([next(values) & 0xFF]) if letter == b"c" else letter
        else:
            raise Fault(f"the interpreter's printf has no conversion {conversion[0].decode('latin-1')!r}")
        if b"-" in flags or width < 0:
            return (prefix + text).ljust(abs(width))
        if b"0" in flags and pads_with_zeros:
            return prefix + text.rjust(width - len(prefix), b"0")
        return (prefix + text).rjust(width)

    return _CONVERSION.sub(convert, template)


def _amount(text: bytes, values: Iterator[int], width: int) -> int:
    return signed(next(values), width) if text == b"*" else int(text or 0)


def _sign(is_negative: bool, flags: bytes) -> bytes:
    return b"-" if is_negative else b"+" if b"+" in flags else b" " if b" " in flags else b""


def _integer(bits: int, width: int, flags: bytes, precision: int | None, letter: bytes) -> tuple[bytes, bytes]:
    """What goes before any padding with zeros, and the digits."""
    value = signed(bits, width) if letter in b"di" else bits
    digits = (
        format(abs(value), _DIGITS[letter]).encode().lstrip(b"0").rjust(1 if precision is None else precision, b"0")
    )
    if letter in b"di":
        return _sign(value < 0, flags), digits
    if letter == b"p":
        return (b"0x", digits) if value else (b"", b"(nil)")
    if b"#" in flags and letter == b"o" and not digits.startswith(b"0"):
        return b"", b"0" + digits
    return (b"0" + letter if b"#" in flags and letter in b"xX" and value else b""), digits
