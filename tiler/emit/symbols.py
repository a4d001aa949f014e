"""How symbols are written for the assembler.

An instruction cannot name a symbol that looks like a register or holds `@` or `$`, and some assemblers
find a relocation suffix even inside quotes. Such a symbol is quoted where it is declared, and everywhere
else it goes by a private alias.
"""

import re
from collections.abc import Iterable, Iterator

from tiler.rtl.unit import Attributes, Unit
from tiler.target.backend import Backend

_PLAIN = re.compile(r"[A-Za-z_.][\w.]*", re.ASCII)
_REGISTER_LIKE = re.compile(r"[A-Za-z]{1,3}\.?\d+|[A-Za-z]{2}")
"""Assemblers know more names for registers than a description lists."""


class Speller:
    def __init__(self, backend: Backend) -> None:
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

    def aliases(self, names: Iterable[str]) -> list[str]:
        awkward = filter(self.is_awkward, dict.fromkeys(names))
        return [f"\t.set {self.used(name)}, {self.declared(name)}" for name in awkward]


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
