"""The rounding mode: C--'s numbering of it, and the fields of control registers that hold the machine's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tiler.rtl import floats
from tiler.rtl.building import build, low_bits
from tiler.rtl.terms import ROUNDING_MODE, Term, mask, number
from tiler.rtl.usage import usage
from tiler.select.widening.widener import Widener
from tiler.target.conventions import Rounding


def is_hardware_mode(widener: Widener, mode: Term) -> bool:
    return mode is ROUNDING_MODE or mode is widener.covering.mode


def is_exact(term: Term) -> bool:
    operand = term.args[0]
    if term.op == "i2f":
        significant = operand.args[0].width if operand.op in ("sx", "zx") else operand.width
        return significant <= floats.FRACTION_BITS[term.width] + 1
    return term.op == "f2f" and term.width >= operand.width


def read_mode(widener: Widener) -> Term:
    rounding = widener.backend.conventions.rounding
    if rounding is None:
        return number(floats.NEAREST, 2)
    field = mask(max(rounding.codes).bit_length())
    code = build("and", build("shrl", _control_word(widener, rounding), rounding.lowest_bit), field)
    modes = [rounding.codes.index(each) if each in rounding.codes else 0 for each in range(field + 1)]
    return low_bits(_look_up(modes, code), 2)


def write_mode(widener: Widener, mode: Term) -> None:
    _write_fields(widener, _required(widener), mode)


@contextmanager
def temporary_mode(widener: Widener, mode: Term) -> Iterator[None]:
    """For one operation. Only a library routine could obey any field but the first."""
    fields = _required(widener)
    may_call = any(usage(each.meaning).units_read for each in widener.backend.conventions.library)
    before = _write_fields(widener, fields if may_call else fields[:1], mode)
    yield
    for register, word in before.items():
        widener.assign(register, low_bits(word, register.width))


def _required(widener: Widener) -> tuple[Rounding, ...]:
    if not (fields := widener.backend.conventions.roundings):
        raise widener.fault("", f"{widener.backend.name} has no rounding mode that a program can set")
    return fields


def _write_fields(widener: Widener, fields: Sequence[Rounding], mode: Term) -> dict[Term, Term]:
    """Returns what each control register held before."""
    index, before = build("zx", mode, width=widener.width), {}
    # The new mode may be computed from the old one, so it is read before any field changes.
    index = widener.share(index) if len(fields) > 1 else index
    for field in fields:
        code = widener.share(_look_up(field.codes, index))
        before[field.register] = _control_word(widener, field)
        others = build("and", before[field.register], ~(mask(max(field.codes).bit_length()) << field.lowest_bit))
        word = build("or", others, build("shl", code, field.lowest_bit))
        widener.assign(field.register, low_bits(word, field.register.width))
    return before


def _control_word(widener: Widener, rounding: Rounding) -> Term:
    return widener.share(build("zx", rounding.register, width=widener.width))


def _look_up(table: Sequence[int], index: Term) -> Term:
    """An entry of a table that is small enough to be one number."""
    if list(table) == list(range(len(table))):
        return index
    size = max(table).bit_length()
    packed = sum(entry << size * place for place, entry in enumerate(table))
    return build("and", build("shrl", number(packed, index.width), build("mul", index, size)), mask(size))
