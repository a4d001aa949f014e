"""Register spaces: their names, and the units that say which registers overlap.

A register's units depend on what overlays it, so declarations wait until some register is used.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from rtlgen.description.faults import Fault, count
from tiler.rtl.terms import Register, Term, register
from tiler.target.storage import Space


@dataclass
class DeclaredSpace:
    name: str
    size: int
    width: int
    is_lone: bool
    title: str
    spellings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    parent: str | None = None
    encoding: Term | None = None


_Extent = tuple[tuple[str, int], int, int]
"""A register that overlays nothing, and the first bit and the bit after the last of a part of it."""


class Registers:
    def __init__(self, spaces: dict[str, Space] | None = None) -> None:
        self.spaces = spaces or {}
        self.declared: dict[str, DeclaredSpace] = {}
        self._named = {each.register.name: each for space in self.spaces.values() for each in space.registers}
        self._waiting: dict[str, list[tuple[str, _Extent]]] = {}
        self._taken = {"m", "rounding_mode"}
        self._next_unit = 1

    def find(self, name: str) -> Term | tuple[Term, ...] | None:
        self.finish()
        return self._named.get(name) or (self.spaces[name].registers if name in self.spaces else None)

    def names(self) -> list[str]:
        return [*self.spaces, *self._named]

    def declare(self, space: DeclaredSpace) -> None:
        # The compiler's own rounding mode has a space of that name.
        if space.name in self._taken or space.name == "rounding":
            raise Fault(f"the name `${space.name}` is taken; choose another")
        extents = self._extents(space)
        self._waiting[space.name] = list(zip(self._register_names(space), extents))
        self._taken |= {space.name, *(name for name, _ in self._waiting[space.name])}
        self.declared[space.name] = space

    def _register_names(self, space: DeclaredSpace) -> list[str]:
        if space.is_lone:
            return [space.name]
        names: dict[str, None] = {}
        for cell, spelling in enumerate(space.spellings[""]):
            for name in (re.sub(r"[^A-Za-z0-9_]", "", spelling), f"{space.name}{cell}", f"{space.name}_{cell}"):
                if name.isidentifier() and name != space.name and name not in self._taken and name not in names:
                    names[name] = None
                    break
            else:
                raise Fault(f"every name for `${space.name}[{cell}]` is taken; call the space something else")
        return list(names)

    def _extents(self, space: DeclaredSpace) -> list[_Extent]:
        if space.parent is None:
            return [((space.name, cell), 0, space.width) for cell in range(space.size)]
        parent = self.declared[space.parent]
        if parent.name not in self._waiting:
            raise Fault(f"registers are in use already; move this up, next to the declaration of `{parent.name}`")
        below = [extent for _, extent in self._waiting[parent.name]]
        if space.encoding is None:
            if any(each.encoding for each in self._ancestry(parent)):
                raise Fault(f"`{parent.name}` is encoded in another space, so an overlay on it needs `as` too")
            if parent.width % space.width:
                raise Fault(f"registers of {space.width} bits do not pack into {parent.width}; say how with `as`")
            step = space.width
            below = [(root, low, low + step) for root, start, end in below for low in range(start, end, step)]
        if space.size > len(below):
            raise Fault(f"`{parent.name}` has room for {count(len(below), 'such register')}, not {space.size}")
        return below[: space.size]

    def _ancestry(self, space: DeclaredSpace) -> Iterator[DeclaredSpace]:
        yield space
        while space.parent:
            space = self.declared[space.parent]
            yield space

    def finish(self) -> None:
        """Gives a unit to each piece that the edges of overlays cut, and makes the waiting registers."""
        edges: dict[tuple[str, int], set[int]] = {}
        for cells in self._waiting.values():
            for _, (root, start, end) in cells:
                edges.setdefault(root, set()).update((start, end))
        pieces: dict[tuple[str, int], list[tuple[int, int]]] = {}
        for root, cuts in edges.items():
            pieces[root] = [(low, self._next_unit + index) for index, (low, _) in enumerate(pairwise(sorted(cuts)))]
            self._next_unit += len(pieces[root])
        for name, cells in self._waiting.items():
            space, made = self.declared[name], []
            for cell, (plain, (root, start, end)) in enumerate(cells):
                units = sum(1 << unit for low, unit in pieces[root] if start <= low < end)
                self._named[plain] = register(Register(name, cell, plain, units), space.width)
                made.append(self._named[plain])
            self.spaces[name] = Space(name, space.title, tuple(made), space.spellings, space.parent, space.encoding)
        self._waiting.clear()
