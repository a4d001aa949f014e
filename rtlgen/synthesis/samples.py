"""Test inputs. They depend on nothing but their arguments, so every process has the same."""

from collections.abc import Sequence
from enum import StrEnum
from functools import cache
from random import Random
from typing import NamedTuple

from rtlgen.proof.sampling import draw_bits
from rtlgen.synthesis.vectors import Array, array
from tiler.rtl.terms import mask

SCREEN = 6
"""So many tests come first, are wholly random, and turn away nearly every candidate."""
FEW, MANY = 48, 1500
"""How many tests a fingerprint has, and how many a candidate must pass before Z3 sees it."""

Case = tuple[int, ...]
"""A value for each input."""


class Use(StrEnum):
    """What an input is used as, which limits the values worth trying."""

    ANY = "any"
    COUNT = "count"
    DIVISOR = "divisor"


class Input(NamedTuple):
    width: int
    use: Use = Use.ANY

    def admits(self, value: int) -> bool:
        if self.use is Use.COUNT:
            return value < self.width
        return self.use is Use.ANY or 0 < value < mask(self.width)


def columns(inputs: Sequence[Input], cases: Sequence[Case]) -> list[Array]:
    """The values of each input."""
    return [array([case[index] for case in cases], each.width) for index, each in enumerate(inputs)]


def table(inputs: Sequence[Input], cases: Sequence[Case], word: int) -> Array:
    """The same as one array, with a row for each input."""
    return array(columns(inputs, cases), word).reshape(len(inputs), len(cases))


@cache
def sample(inputs: tuple[Input, ...], count: int) -> tuple[Case, ...]:
    generator = Random(count)
    cases = []
    for index in range(count):
        case: list[int] = []
        for each in inputs:
            value = generator.getrandbits(each.width) if index < SCREEN else draw_bits(generator, each.width, case)
            if not each.admits(value):
                value = value % each.width if each.use is Use.COUNT else 1
            case.append(value)
        cases.append(tuple(case))
    return tuple(cases)


@cache
def sampled_columns(inputs: tuple[Input, ...], count: int) -> list[Array]:
    return columns(inputs, sample(inputs, count))
