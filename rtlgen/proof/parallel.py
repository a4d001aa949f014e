"""Proving on several cores."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from tiler.support.parallel import forked_map, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_WORKER = 8


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    items = list(items)
    return forked_map(function, items, lambda _: 1, min(usable_cores(), len(items) // _WORTH_A_WORKER))
