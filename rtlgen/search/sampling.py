"""Guessing whether two terms are equal by trying values. A guess is only ever a reason to attempt a proof."""

import random
import struct
from functools import cache

from rtlgen.proof.sampling import draw_row
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import UndefinedError
from tiler.rtl.terms import Term, leaves, mask

_RANDOM_SAMPLES = 40


@cache
def _boundaries(width: int) -> list[int]:
    top = 1 << (width - 1)
    values = [0, 1, 3, width - 1, top - 1, top, top + 1, mask(width)]
    if width in (32, 64):
        values.append(int.from_bytes(struct.pack("<f" if width == 32 else "<d", -1.5), "little"))
    return [value & mask(width) for value in values]


@cache
def samples(widths: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Every pair of boundary values for the first two unknowns, then random values, small and large."""
    chance = random.Random(0)
    rows: list[tuple[int, ...]] = [()]
    for width in widths[:2]:
        rows = [(*row, value) for row in rows for value in _boundaries(width)]
    rows += [()] * _RANDOM_SAMPLES
    return [(*row, *draw_row(chance, widths[len(row) :])) for row in rows]


@cache
def fingerprint(term: Term, unknowns: tuple[Term, ...], undefined: int = 0) -> tuple[int | None, ...]:
    """The term's value on each sample, None where it has none. Undefined bits are taken from `undefined`."""
    return tuple(_outcome(term, values, undefined) for values in _assignments(unknowns))


@cache
def _assignments(unknowns: tuple[Term, ...]) -> list[dict[Term, int]]:
    return [dict(zip(unknowns, row)) for row in samples(tuple(each.width for each in unknowns))]


def _outcome(term: Term, values: dict[Term, int], undefined: int = 0) -> int | None:
    try:
        return evaluate(term, lambda leaf: values.get(leaf, undefined & mask(leaf.width or 1)))
    except UndefinedError:
        return None


def agree(implementation: Term, result: Term) -> bool:
    """Whether the two are equal on every sample on which `result` is defined."""
    return implementation.width == result.width and all(
        _outcome(result, values) in (None, _outcome(implementation, values))
        for values in _assignments(tuple(leaves(result, "variable", "parameter")))
    )
