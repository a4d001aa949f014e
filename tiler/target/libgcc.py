"""The routines that libgcc and compiler-rt have for machines that lack hardware, under their usual names."""

from collections.abc import Iterator
from functools import cache

from tiler.rtl import floats
from tiler.rtl.operators import apply
from tiler.rtl.terms import Op, Term, number, variable
from tiler.target.conventions import Routine

_INTEGER_MODES = {16: "hi", 32: "si", 64: "di"}
_FLOAT_MODES = {32: "sf", 64: "df"}
"""gcc's names for types, from which the routines take theirs."""

_INTEGER_STEMS: dict[Op, str] = {"mul": "mul", "quot": "div", "divu": "udiv", "rem": "mod", "modu": "umod"}
_FLOAT_STEMS: dict[Op, str] = {"fadd": "add", "fsub": "sub", "fmul": "mul", "fdiv": "div"}
_COMPARISONS: dict[Op, tuple[str, int, int]] = {
    "feq": ("eq", 0, 1), "fne": ("ne", 1, 0), "flt": ("lt", -1, 1), "fle": ("le", 0, 1),
    "fgt": ("gt", 1, -1), "fge": ("ge", 0, -1), "funordered": ("unord", 1, 0),
}  # fmt: skip
"""The stem, and numbers that the routine may return if the comparison holds and if it fails."""

CONVERTED_WIDTHS = (32, 64)
"""Of the integers that the routines convert to and from floats."""


@cache
def usual_routines(word: int) -> tuple[Routine, ...]:
    x, y = variable("x", word), variable("y", word)
    integers = (Routine(f"__{stem}{_INTEGER_MODES[word]}3", apply(op, x, y)) for op, stem in _INTEGER_STEMS.items())
    return (*integers, *float_routines(word))


def float_routines(word: int) -> list[Routine]:
    """They round to nearest."""
    return [each for width in _FLOAT_MODES for each in _float_routines(width, word)]


def _float_routines(width: int, word: int) -> Iterator[Routine]:
    x, y, mode, nearest = variable("x", width), variable("y", width), _FLOAT_MODES[width], number(floats.NEAREST, 2)
    for op, stem in _FLOAT_STEMS.items():
        yield Routine(f"__{stem}{mode}3", apply(op, x, y, nearest))
    yield Routine("sqrtf" if width == 32 else "sqrt", apply("fsqrt", x, nearest))
    yield Routine("__extendsfdf2" if width == 32 else "__truncdfsf2", apply("f2f", x, nearest, width=96 - width))
    for size in CONVERTED_WIDTHS:
        integer = _INTEGER_MODES[size]
        yield Routine(f"__float{integer}{mode}", apply("i2f", variable("x", size), nearest, width=width))
        yield Routine(f"__fix{mode}{integer}", apply("f2i", x, number(floats.ZERO, 2), width=size))
    for op, (stem, holds, fails) in _COMPARISONS.items():
        outcomes = (number(each, min(word, 32)) for each in (holds, fails))
        yield Routine(f"__{stem}{mode}2", apply("select", apply(op, x, y), *outcomes))


def operation_of(routine: Routine) -> Term:
    """What the routine applies to its arguments. One that compares then turns the outcome into a number."""
    return routine.meaning.args[0] if routine.meaning.op == "select" else routine.meaning
