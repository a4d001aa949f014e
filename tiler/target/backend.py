"""A back end: all that the compiler knows about a machine, as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import and_

from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, slot_address, substitute, temp
from tiler.rtl.usage import usage
from tiler.target.board import Board
from tiler.target.conventions import Conventions, units
from tiler.target.encodings import Encodings
from tiler.target.recognizer import Recognizer, without_clobbers
from tiler.target.register_classes import register_classes
from tiler.target.rules import RuleIndex
from tiler.target.storage import Storage
from tiler.target.tables import Tables
from tiler.target.tiles import Tile


@dataclass(frozen=True)
class ConditionLaw:
    """A proved reading of flags: `test`, applied to an operator that sets flags, is `comparison`.

    Both are over variables, as in `less(subtract_flags(x, y))` and `lt(x, y)`. For floats, `test` may
    join two tests, or test the flags after an instruction has adjusted them.
    """

    test: Term
    comparison: Term


@dataclass(frozen=True)
class Summary:
    """What the build found, for reports."""

    instructions: int
    laws: int
    unproved_laws: tuple[str, ...]
    """Laws that were neither proved nor refuted, and so were not used."""
    law_statements: dict[str, str]
    """The text of each written law that a tile used, by name."""
    location_sets: tuple[tuple[Term, ...], ...]
    moves: tuple[tuple[Term, Term, int], ...]
    """The data-movement graph: each edge's source, destination and cost. Temporary 0 stands for its bank."""
    pool_sizes: tuple[int, ...]
    """After each round of the search."""
    missing: dict[str, tuple[str, ...]]
    """Each tile that was not found, with the nearest pool entries and what they lack."""
    forms_proved: int = 0
    unproved_forms: tuple[str, ...] = ()
    """Forms that the recognizer uses although they were neither proved nor refuted, each with the reason."""


@dataclass(frozen=True)
class Backend:
    name: str
    storage: Storage
    conventions: Conventions
    tables: Tables
    tiles: dict[str, Tile]
    """By the names of `shapes.tile_shapes`; one that was not found is absent."""
    condition_laws: Sequence[ConditionLaw]
    summary: Summary
    rules: RuleIndex = field(default_factory=dict)
    encodings: Encodings | None = None
    board: Board = field(default_factory=Board)
    checksum: str = field(default="", kw_only=True, metadata={"stored": False})
    """Of the file that it was decoded from."""
    origin: str = field(default="", kw_only=True, metadata={"stored": False})
    """The shipped name or the path that it was loaded from, for messages."""
    size_of: Callable[[str], int | None] | None = field(
        default=None, kw_only=True, compare=False, metadata={"stored": False}
    )
    """The bytes that the text of an instruction assembles to, where that is known."""

    @cached_property
    def recognizer(self) -> Recognizer:
        return Recognizer(self.tables, self.storage, self.conventions)

    @cached_property
    def spill_clobbers(self) -> int:
        """The units that a move, a spill or a reload may have to destroy, such as flags or an accumulator."""
        conventions, recognizer = self.conventions, self.recognizer
        found = register_classes(recognizer).move_clobbers
        for name, tile in self.tiles.items():
            kind = name.partition(".")[0]
            # The last two are how a slot is reached if its offset does not fit.
            if name in ("move", "load", "store", "number", "add") or kind in ("fmove", "fload", "fstore"):
                concerned = units(*conventions.scratch) if name in ("number", "add") and self._reaches_slots else -1
                for step in (each for each in tile.steps if isinstance(each, Term)):
                    clobbered = reduce(and_, (each.clobbers for each in recognizer.matches(step)), -1)
                    found |= (clobbered | usage(without_clobbers(step)).units_written) & concerned
        return found

    @cached_property
    def _reaches_slots(self) -> bool:
        """Whether a load takes the address of a slot as it is. If not, even the allocator must compute that."""
        word, steps = self.storage.word, self.tiles["load"].steps if "load" in self.tiles else ()
        slot = {temp(1, word): slot_address("slot", word)}
        return all(self.recognizer.matches(substitute(each, slot)) for each in steps if isinstance(each, Term))

    @property
    def unproved_tiles(self) -> list[str]:
        return [name for name, tile in self.tiles.items() if not tile.proved]


Transformation = Callable[[Procedure, Backend], None]
"""A pass, which changes the procedure in place."""
