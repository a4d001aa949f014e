"""The rounding mode: C--'s numbering of it, and the field of a control register that holds the machine's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tiler.rtl import floats
from tiler.rtl.terms import ROUNDING_MODE, Term, mask, number
from tiler.select.widening.building import build, low_bits
from tiler.select.widening.widener import Widener
from tiler.target.conventions import Rounding


def is_hardware_mode(widener: Widener, mode: Term) -> bool:
    return mode is ROUNDING_MODE or mode is widener.covering.mode


def read_mode(widener: Widener) -> Term:
    rounding = widener.backend.conventions.rounding
    if rounding is None:
        return number(floats.NEAREST, 2)
    field = mask(max(rounding.codes).bit_length())
    code = build("and", build("shrl", _control_word(widener, rounding), rounding.lowest_bit), field)
    modes = [rounding.codes.index(each) if each in rounding.codes else 0 for each in range(field + 1)]
    return low_bits(_look_up(modes, code), 2)


def write_mode(widener: Widener, mode: Term) -> Term:
    """Returns what the control register held before."""
    rounding = _required(widener)
    code = widener.share(_look_up(rounding.codes, build("zx", mode, width=widener.width)))
    before = _control_word(widener, rounding)
    others = build("and", before, ~(mask(max(rounding.codes).bit_length()) << rounding.lowest_bit))
    _set_control_word(widener, build("or", others, build("shl", code, rounding.lowest_bit)))
    return before


@contextmanager
def temporary_mode(widener: Widener, mode: Term) -> Iterator[None]:
    before = write_mode(widener, mode)
    yield
    _set_control_word(widener, before)


def _required(widener: Widener) -> Rounding:
    rounding = widener.backend.conventions.rounding
    if rounding is None:
        raise widener.fault("", f"{widener.backend.name} has no rounding mode that a program can set")
    return rounding


def _control_word(widener: Widener, rounding: Rounding) -> Term:
    return widener.share(build("zx", rounding.register, width=widener.width))


def _set_control_word(widener: Widener, word: Term) -> None:
    register = _required(widener).register
    widener.assign(register, low_bits(word, register.width))


def _look_up(table: Sequence[int], index: Term) -> Term:
    """An entry of a table that is small enough to be one number."""
    if list(table) == list(range(len(table))):
        return index
    size = max(table).bit_length()
    packed = sum(entry << size * place for place, entry in enumerate(table))
    return build("and", build("shrl", number(packed, index.width), build("mul", index, size)), mask(size))
