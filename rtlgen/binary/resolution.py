"""The linker's first half: which objects and sections a program needs, and what each symbol means."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtlgen.binary import archives, elf
from rtlgen.binary.elf import Binding, Flag, Section, SectionType, Symbol
from rtlgen.binary.relocating import require_machine
from rtlgen.encoding.machine_code import MachineCode
from tiler.support.diagnostics import Diagnostic, InputError, error

VECTORS = ".vectors"
"""The section that goes at the reset address."""
ARRAYS = (".preinit_array", ".init_array", ".fini_array")
BOUND = re.compile(r"__(?P<side>start|stop)_(?P<section>\w+)")
"""A symbol for one end of all the sections of a name."""

_UNUSED_TABLES = re.compile(r"\.eh_frame|\.note|.*\.ex(idx|tab)")


class Object(NamedTuple):
    name: str
    file: elf.ElfFile


class Definition(NamedTuple):
    symbol: Symbol
    owner: str
    strength: int


_LIBRARY, _WEAK, _COMMON, _STRONG, _FLAG = range(5)
"""A stronger definition replaces a weaker."""

Library = Callable[[Sequence[str]], Iterable[Object]]
"""Makes objects that define those of the symbols that it knows. What they define gives way to the program's own."""


@dataclass
class Inputs:
    objects: list[Object] = field(default_factory=list)
    members: list[Object] = field(default_factory=list)
    """Of archives. Each joins the objects when it defines what they lack, whatever the order of the files."""

    def add(self, code: MachineCode, data: bytes, name: str) -> None:
        if data.startswith((archives.MAGIC, archives.THIN_MAGIC)):
            self.members += (read_object(code, contents, member) for member, contents in archives.members(data, name))
        else:
            self.objects.append(read_object(code, data, name))


def read_object(code: MachineCode, data: bytes, name: str) -> Object:
    file = elf.read_elf(data, name)
    if file.entry is not None:
        raise error(None, f"{name} is already linked, so it cannot be linked again")
    require_machine(code, file, name)
    relocations = (each for section in file.sections for each in section.relocations)
    if not code.encodings.settings.implicit_addends and any(each.addend is None for each in relocations):
        raise error(None, f"{name} has implicit addends, and {code.name} does not; assemble it with `rtlgen as`")
    return Object(name, file)


def is_loaded(section: Section) -> bool:
    return bool(section.flags & Flag.ALLOC) and not _UNUSED_TABLES.match(section.name)


def in_family(section: Section, *names: str) -> bool:
    return any(section.name == name or section.name.startswith(f"{name}.") for name in names)


class Resolution:
    def __init__(
        self, inputs: Inputs, roots: Sequence[str], defined: Mapping[str, int | str], library: Library
    ) -> None:
        """`defined` gives symbols an address or another's meaning. Raises InputError."""
        self.objects: list[Object] = []
        self.owners: dict[Section, str] = {}
        self.definitions: dict[str, Definition] = {}
        self.live: dict[Section, None] = {}
        self.missing: dict[str, str] = {}
        """Each symbol that is needed and that nothing defines, and where it is first needed."""
        self._aliases = {name: value for name, value in defined.items() if isinstance(value, str)}
        self._doubled: list[Diagnostic] = []
        for name, value in defined.items():
            if isinstance(value, int):
                self._define(Symbol(name, elf.ABSOLUTE, value, binding=Binding.GLOBAL), "--defsym", _FLAG)
        for each in inputs.objects:
            self._load(each)
        offers = {symbol.name: each for each in reversed(inputs.members) for symbol in _exports(each.file)}
        asked: set[str] = set()
        while True:
            self._search(offers, roots)
            if self._doubled:
                raise InputError(self._doubled)
            self._mark(roots)
            if not (wanted := [name for name in self.missing if name not in asked]):
                break
            asked.update(wanted)
            for each in library(wanted):
                self._load(each, _LIBRARY)

    def meaning(self, symbol: Symbol) -> Symbol:
        """The definition, or else an undefined symbol."""
        if symbol.binding == Binding.LOCAL:
            return symbol
        name = self._aliases.get(symbol.name, symbol.name)
        found = self.definitions.get(name)
        return found.symbol if found else Symbol(name, binding=symbol.binding)

    def named(self, name: str) -> Symbol:
        return self.meaning(Symbol(name, binding=Binding.GLOBAL))

    def _load(self, loaded: Object, strength: int | None = None) -> None:
        self.objects.append(loaded)
        self.owners |= dict.fromkeys(loaded.file.sections, loaded.name)
        for symbol in _exports(loaded.file):
            own = _COMMON if symbol.section == elf.COMMON else _WEAK if symbol.binding == Binding.WEAK else _STRONG
            if own == _COMMON:
                symbol = self._allocated(symbol, loaded.name)
            self._define(symbol, loaded.name, own if strength is None else strength)

    def _allocated(self, common: Symbol, owner: str) -> Symbol:
        alignment = 1 << max(common.value - 1, 0).bit_length()
        section = Section(
            f".bss.{common.name}", SectionType.NOBITS, Flag.ALLOC | Flag.WRITE, alignment, b"", common.size
        )
        self.owners[section] = owner
        return Symbol(common.name, section, 0, common.size, Binding.GLOBAL, elf.SymbolType.OBJECT)

    def _define(self, symbol: Symbol, owner: str, strength: int) -> None:
        old = self.definitions.get(symbol.name)
        if old and old.strength == strength == _STRONG:
            self._doubled.append(Diagnostic(None, f"`{symbol.name}` is defined twice: in {old.owner} and in {owner}"))
        elif (
            not old
            or old.strength < strength
            or (old.strength == strength == _COMMON and old.symbol.size < symbol.size)
        ):
            self.definitions[symbol.name] = Definition(symbol, owner, strength)

    def _search(self, offers: dict[str, Object], roots: Sequence[str]) -> None:
        wanted = [*roots, *(name for each in self.objects for name in _imports(each.file))] if offers else []
        for name in wanted:
            if (symbol := self.named(name)).section == elf.UNDEFINED and (member := offers.pop(symbol.name, None)):
                self._load(member)
                wanted += _imports(member.file)

    def _mark(self, roots: Sequence[str]) -> None:
        """A section lives if a root leads to it."""
        self.live, self.missing = {}, {}
        pending = [e for e in self.owners if e.flags & Flag.RETAIN or in_family(e, VECTORS, *ARRAYS)]
        for name in roots:
            pending += self._sections_of(self.named(name), "the link")
        while pending:
            if (section := pending.pop()) not in self.live and is_loaded(section):
                self.live[section] = None
                where = f"{self.owners[section]} ({section.name})"
                for symbol in dict.fromkeys(each.symbol for each in section.relocations):
                    pending += self._sections_of(self.meaning(symbol), where) if symbol else ()

    def _sections_of(self, symbol: Symbol, user: str) -> list[Section]:
        if isinstance(symbol.section, Section):
            return [symbol.section]
        if symbol.section == elf.UNDEFINED and (bound := BOUND.fullmatch(symbol.name)):  # noqa: SIM102
            if sections := [each for each in self.owners if each.name == bound["section"] and is_loaded(each)]:
                return sections
        if symbol.section == elf.UNDEFINED and symbol.binding != Binding.WEAK:
            self.missing.setdefault(symbol.name, user)
        return []


def _exports(file: elf.ElfFile) -> Iterator[Symbol]:
    return (each for each in file.symbols if each.binding != Binding.LOCAL and each.section != elf.UNDEFINED)


def _imports(file: elf.ElfFile) -> Iterator[str]:
    return (each.name for each in file.symbols if each.binding == Binding.GLOBAL and each.section == elf.UNDEFINED)
