"""A machine's storage: its word, its byte order and its registers."""

from dataclasses import dataclass
from typing import NamedTuple

from tiler.rtl.terms import Term


@dataclass(frozen=True)
class Space:
    """An array of registers of one width."""

    name: str
    title: str
    registers: tuple[Term, ...]
    spellings: dict[str, tuple[str, ...]]
    """How the assembler writes each register, by style; "" is the usual style."""
    parent: str | None = None
    """The space that this one overlays. Without an encoding, it packs the parent's cells, low end first."""
    encoding: Term | None = None
    """What the parent's cell of the same number holds when this one holds `formal(0)`.

    After a write to either, the other is undefined.
    """


class Home(NamedTuple):
    """Where a register's bits are. One that overlays nothing is its own parent."""

    parent: Term
    lowest: int = 0
    encoding: Term | None = None


@dataclass(frozen=True)
class Storage:
    word: int
    """The width of an address and of an integer temporary."""
    big_endian: bool
    spaces: dict[str, Space]

    def spelling(self, register: Term, style: str = "") -> str:
        return self.spaces[register.register.space].spellings[style][register.register.cell]

    def home(self, register: Term) -> Home:
        space, cell = self.spaces[register.register.space], register.register.cell
        if space.parent is None:
            return Home(register)
        cells = self.spaces[space.parent].registers
        if space.encoding is not None:
            return Home(cells[cell], 0, space.encoding)
        index, place = divmod(cell, cells[0].width // register.width)
        outer = Home(cells[index]) if self.spaces[space.parent].encoding else self.home(cells[index])
        return Home(outer.parent, outer.lowest + place * register.width)
