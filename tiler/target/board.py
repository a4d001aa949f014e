"""What surrounds a processor that has no operating system."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Board:
    """None leaves a choice to rtlgen."""

    rom: tuple[int, int] | None = None
    """An address and a size, like `ram`."""
    ram: tuple[int, int] | None = None
    console: int | None = None
    exit: int | None = None
    stack: int | None = None
    """In bytes."""
