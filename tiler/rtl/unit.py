"""A compilation unit: procedures, data and the names that the linker sees.

An imported or exported symbol has its linker name. Every other symbol has a name that the front end
made safe for any assembler and distinct from all linker names.
"""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from tiler.rtl.exits import Line
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term
from tiler.support.diagnostics import Diagnostic


class DataLabel(NamedTuple):
    name: str


class Align(NamedTuple):
    boundary: int


class Zeros(NamedTuple):
    size: int


Datum = DataLabel | Align | Zeros | bytes | Term
"""A term is a number, or a link-time constant, of a whole number of bytes."""


class Extent(NamedTuple):
    offset: int
    size: int
    """Of the data up to the next label that is further on."""


def label_extents(data: Iterable[Datum]) -> dict[str, Extent]:
    """Of each label that has data after it, if the data start as aligned as they ever ask."""
    offsets, here = {}, 0
    for datum in data:
        if isinstance(datum, DataLabel):
            offsets[datum.name] = here
        elif isinstance(datum, Align):
            here += -here % datum.boundary
        elif isinstance(datum, Term):
            here += datum.width // 8
        else:
            here += datum.size if isinstance(datum, Zeros) else len(datum)
    ends = [*offsets.values(), here]
    return {name: Extent(at, ends[bisect_right(ends, at)] - at) for name, at in offsets.items() if at < here}


class Attributes(NamedTuple):
    """What is known of a symbol, besides whether it is imported or exported."""

    is_weak: bool = False
    visibility: str = ""
    """Either of ELF's "hidden" and "protected", or nothing."""
    is_function: bool = False
    is_thread_local: bool = False
    is_preemptible: bool = False
    """Whether the definition that counts may be in another shared object."""
    size: int | None = None
    """Of a variable that this unit defines, in bytes, like its alignment."""
    alignment: int = 0


class Debugging(Enum):
    """Which lines of source a front end records."""

    NONE = auto()
    BLOCKS = auto()
    """Those that start a block or make a call, which leaves the code as it was."""
    LINES = auto()


@dataclass
class Unit:
    file: str
    procedures: list[Procedure] = field(default_factory=list)
    sections: dict[str, list[Datum]] = field(default_factory=dict)
    exports: dict[str, str] = field(default_factory=dict)
    """Each exported linker name, and the symbol that it stands for: itself, unless that has two."""
    imports: list[str] = field(default_factory=list)
    globals: dict[str, int] = field(default_factory=dict)
    """The size in bytes of each global variable, by the common symbol that units share."""
    warnings: list[Diagnostic] = field(default_factory=list)
    """What the front end has to say about a valid program."""
    attributes: dict[str, Attributes] = field(default_factory=dict)
    is_position_independent: bool = False
    """Whether it must be so, even on a machine whose code is not always."""
    has_unwind_tables: bool = True
    source_files: dict[str, int] = field(default_factory=dict)
    """The number of each file that a line is in."""

    def line(self, file: str, number: int) -> Line:
        return Line(self.source_files.setdefault(file, len(self.source_files) + 1), number)

    @cached_property
    def names(self) -> frozenset[str]:
        """The symbols of its procedures, data and linkage. Ask only once the passes on the unit have run."""
        labels = (each.name for data in self.sections.values() for each in data if isinstance(each, DataLabel))
        return frozenset((*self.exports, *self.imports, *self.globals, *labels, *(p.name for p in self.procedures)))
