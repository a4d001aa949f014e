"""How symbols are written for the assembler.

An instruction cannot name a symbol that looks like a register or holds `@` or `$`, and some assemblers
find a relocation suffix even inside quotes. Such a symbol is quoted where it is declared, and everywhere
else it goes by a private alias.
"""

import re
from collections.abc import Iterable, Iterator

from tiler.rtl.constants import split_address
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import SymbolKind, Term, leaves
from tiler.rtl.unit import Attributes, Unit
from tiler.target.backend import Backend
from tiler.target.recognizer import Match
from tiler.target.shapes import LARGEST_ADDEND

_PLAIN = re.compile(r"[A-Za-z_.][\w.]*", re.ASCII)
_REGISTER_LIKE = re.compile(r"[A-Za-z]{1,3}\.?\d+|[A-Za-z]{2}")
"""Assemblers know more names for registers than a description lists."""


class Speller:
    def __init__(self, backend: Backend) -> None:
        self._threads = backend.conventions.thread_storage
        self._registers = {
            name.lower()
            for space in backend.storage.spaces.values()
            for names in space.spellings.values()
            for name in names
        }

    def is_awkward(self, name: str) -> bool:
        return not _PLAIN.fullmatch(name) or name.lower() in self._registers or bool(_REGISTER_LIKE.fullmatch(name))

    def used(self, name: str) -> str:
        """In an instruction or an expression."""
        if not self.is_awkward(name):
            return name
        return ".L.alias." + re.sub(r"\W", lambda odd: f".{ord(odd[0]):02x}", name)

    def declared(self, name: str) -> str:
        """In a label or a directive. Nothing outside the file knows a private name, so its alias will do."""
        if name.startswith(".L"):
            return self.used(name)
        return f'"{name}"' if self.is_awkward(name) else name

    def thread_literal(self, name: str) -> str:
        assert self._threads
        return self._threads.literal.replace(self._threads.SYMBOL, self.used(name))

    def thread_load(self, name: str) -> str:
        assert self._threads
        return self._threads.load.replace(self._threads.SYMBOL, self.used(name))

    def aliases(self, names: Iterable[str], unit: Unit) -> Iterator[str]:
        """`.set` would tie an alias to this unit's definition, even where another one may replace it."""
        for name in filter(self.is_awkward, dict.fromkeys(names)):
            each = unit.attributes.get(name, Attributes())
            may_be_replaced = name in unit.exports and (each.is_weak or each.is_preemptible)
            yield f"\t.{'weakref' if may_be_replaced else 'set'} {self.used(name)}, {self.declared(name)}"


def distance_lines(rtl: Term, match: Match, procedure: Procedure, speller: Speller, farthest: int) -> list[str]:
    """An instruction that holds distances from the base, which is at most `farthest` bytes away. Nothing for others.

    A distance is relocated from the instruction's own address, with the way back to the base as its addend. Where that
    may be too large, it goes into the value of a new symbol instead.
    """
    names = [each.name for each in leaves(rtl, "symbol") if each.kind is SymbolKind.DISTANCE]
    if not names:
        return []
    lines, base = [], procedure.base_label
    spelled = {name: f"{speller.used(name)}-{base}" for name in names}
    offsets = (abs(parts[1]) for each in leaves(rtl, "add") if (parts := split_address(each)))
    if farthest + max(offsets, default=0) > LARGEST_ADDEND:
        for name in names:
            shifted = procedure.new_name()
            lines.append(f"\t.set {shifted}, {speller.used(name)}+(.-{base})")
            spelled[name] = f"{shifted}-."
    return [*lines, "\t" + match.text(lambda name: spelled.get(name) or speller.used(name))]


def symbol_directives(unit: Unit, speller: Speller) -> Iterator[str]:
    """Binding and visibility, and the type and size of each variable."""
    plain = Attributes()
    for name in dict.fromkeys((*unit.exports, *unit.attributes)):
        each, spelled = unit.attributes.get(name, plain), speller.declared(name)
        if each.is_weak or name in unit.exports:
            yield f"\t.{'weak' if each.is_weak else 'globl'} {spelled}"
        if each.visibility:
            yield f"\t.{each.visibility} {spelled}"
        if each.size is not None and not name.startswith(".L"):
            yield from (f"\t.type {spelled}, %object", f"\t.size {spelled}, {each.size}")
