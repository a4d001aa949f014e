"""Where a bare machine has its memories and devices, once defaults have filled in what the board leaves unsaid."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from tiler.support.diagnostics import error
from tiler.target.board import Board

_USUAL_CONSOLE = 0x1000_0000
_DEVICE_PAGE = 0x100
"""On a machine with fewer addresses, so many of the last are for devices."""
_DEVICE_SIZE = 8


class Region(NamedTuple):
    name: str
    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start

    def __str__(self) -> str:
        return f"{self.name} ({self.start:#x} to {self.end - 1:#x})"


@dataclass(frozen=True)
class MemoryMap:
    rom: Region | None
    ram: Region
    console: int
    exit: int
    stack: int | None
    """The least size of the stack, if that is stated."""

    @property
    def regions(self) -> tuple[Region, ...]:
        """The first holds the code."""
        return (self.rom, self.ram) if self.rom else (self.ram,)

    @property
    def reset(self) -> int:
        return self.regions[0].start

    @property
    def symbols(self) -> dict[str, int]:
        """By which an executable carries its map. They give last addresses, since an end may not fit a word."""
        found = {"__console": self.console, "__exit": self.exit}
        for name, start, end in self.regions:
            found |= {f"__{name.lower()}_start": start, f"__{name.lower()}_last": end - 1}
        return found


def board_of(symbols: Mapping[str, int]) -> Board:
    """What `MemoryMap.symbols` say."""

    def extent(name: str) -> tuple[int, int] | None:
        start, last = symbols.get(f"__{name}_start"), symbols.get(f"__{name}_last")
        return None if start is None or last is None else (start, last - start + 1)

    return Board(extent("rom"), extent("ram"), symbols.get("__console"), symbols.get("__exit"))


def overridden(board: Board, *others: Board) -> Board:
    for other in others:
        board = replace(board, **{name: value for name, value in asdict(other).items() if value is not None})
    return board


def memory_map(board: Board, word: int) -> MemoryMap:
    """Raises InputError."""
    usual = min(_USUAL_CONSOLE, (1 << word) - _DEVICE_PAGE)
    console = usual if board.console is None else board.console
    devices = {"the console": console, "the exit": usual + _DEVICE_SIZE if board.exit is None else board.exit}
    for name, address in devices.items():
        if address >> word:
            raise error(None, f"{name}, at {address:#x}, lies past the last address of {word} bits")
    if len(set(devices.values())) == 1:
        raise error(None, f"the console and the exit are both at {console:#x}")
    if board.rom and not board.ram:
        raise error(None, "there is a ROM, so say where the RAM is too: in the `board` block, or with --ram")
    rom = board.rom and _region("ROM", *board.rom, devices, word)
    ram = _region("RAM", *(board.ram or (0, usual)), devices, word)
    if rom and rom.start < ram.end and ram.start < rom.end:
        raise error(None, f"the {rom} overlaps the {ram}")
    return MemoryMap(rom, ram, console, devices["the exit"], board.stack)


def _region(name: str, start: int, size: int, devices: Mapping[str, int], word: int) -> Region:
    """A device inside a memory cuts it short."""
    region = Region(name, start, start + size)
    if size <= 0 or region.end > 1 << word:
        raise error(None, f"a {name} of {size:#x} bytes at {start:#x} does not fit addresses of {word} bits")
    for device, address in devices.items():
        if address == start:
            raise error(None, f"{device} is at the start of the {region}")
    return region._replace(end=min((region.end, *(each for each in devices.values() if each > start))))
