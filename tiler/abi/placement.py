"""Staged placement: where a calling convention puts each argument or result.

The method is that of Olinsky, Lindig and Ramsey, "Staged Allocation".
"""

from collections.abc import Sequence
from typing import NamedTuple

from tiler.rtl.terms import FLOAT, INTEGER, Term
from tiler.target.conventions import Stage


class Passed(NamedTuple):
    """All that placement asks about a value."""

    width: int
    is_float: bool = False


class Place(NamedTuple):
    registers: tuple[Term, ...] = ()
    """One register, or one for each word in memory order; none for a value on the stack."""
    offset: int = 0
    """On the stack, how many bytes it lies above the first stack value. A narrow value fills a word."""


class Placement(NamedTuple):
    places: tuple[Place, ...]
    stack_size: int
    """In bytes: a whole number of words."""


def place(
    values: Sequence[Passed], stages: Sequence[Stage], word: int, alignment: int, fixed: int | None = None
) -> Placement:
    """Place values by a convention's `arguments` or `results`, and its `argument_alignment`.

    In a variadic call, `fixed` says how many values come before the variable part.
    """
    closed: set[int] = set()
    places: list[Place] = []
    taken = stack_size = 0
    for index, value in enumerate(values):
        registers: tuple[Term, ...] = ()
        for position, stage in enumerate(stages):
            if _applies(stage, value, index, fixed):
                if position not in closed:
                    registers, taken = _take_registers(stage, value, word, taken)
                if not registers:
                    closed.add(position)
                if registers or stage.overflow_to_stack:
                    break
        if registers:
            places.append(Place(registers))
        else:
            size = round_up(value.width, word) // 8
            places.append(Place(offset=round_up(stack_size, min(size, alignment))))
            stack_size = places[-1].offset + size
    return Placement(tuple(places), stack_size)


def round_up(size: int, boundary: int) -> int:
    return -(-size // boundary) * boundary


def _applies(stage: Stage, value: Passed, index: int, fixed: int | None) -> bool:
    if fixed is not None and (stage.unless == "variadic call" or (stage.unless and index >= fixed)):
        return False
    return (FLOAT if value.is_float else INTEGER) in stage.kinds


def _take_registers(stage: Stage, value: Passed, word: int, taken: int) -> tuple[tuple[Term, ...], int]:
    """The registers that a value gets, none if there is no room, and the units taken afterwards."""
    fits_one = value.is_float and any(each.width == value.width for each in stage.registers)
    width, count = (value.width, 1) if fits_one else (word, round_up(value.width, word) // word)
    candidates = [each for each in stage.registers if each.width == width]
    step = 2 if count > 1 and stage.aligned_pairs else 1
    for start in range(0, len(candidates) - count + 1, step):
        chosen = candidates[start : start + count]
        if not any(each.register.units & taken for each in chosen):
            for each in candidates[: start + count] if count > 1 else chosen:
                taken |= each.register.units
            return tuple(chosen), taken
    return (), taken
