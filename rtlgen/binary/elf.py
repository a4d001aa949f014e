"""ELF files: objects and executables, of either class and byte order. A machine with a shorter word uses ELF32."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple

from tiler.support.diagnostics import error

MAGIC = b"\x7fELF"
UNDEFINED, ABSOLUTE, COMMON = 0, 0xFFF1, 0xFFF2
"""What a symbol has in place of a section."""

_OBJECT, _EXECUTABLE, _SHARED = 1, 2, 3
_MOST_SECTIONS = 0xFF00
_LOAD = 1


class SectionType(IntEnum):
    PROGBITS = 1
    SYMTAB = 2
    STRTAB = 3
    RELA = 4
    NOTE = 7
    NOBITS = 8
    REL = 9
    INIT_ARRAY = 14
    FINI_ARRAY = 15
    PREINIT_ARRAY = 16


class Flag(IntFlag):
    WRITE = 1
    ALLOC = 2
    EXECUTE = 4
    MERGE = 0x10
    STRINGS = 0x20
    INFO_LINK = 0x40
    LINK_ORDER = 0x80
    TLS = 0x400
    RETAIN = 0x200000


class Binding(IntEnum):
    LOCAL = 0
    GLOBAL = 1
    WEAK = 2


class SymbolType(IntEnum):
    NONE = 0
    OBJECT = 1
    FUNCTION = 2
    SECTION = 3
    FILE = 4
    TLS = 6


@dataclass(eq=False)
class Symbol:
    name: str
    section: "Section | int" = UNDEFINED
    value: int = 0
    """In an object, an offset in the section or a common symbol's alignment. In an executable, an address."""
    size: int = 0
    binding: int = Binding.LOCAL
    type: int = SymbolType.NONE
    visibility: int = 0


class Relocation(NamedTuple):
    offset: int
    type: int
    symbol: Symbol | None
    addend: int | None
    """None if the section's own bytes hold it."""


@dataclass(eq=False)
class Section:
    name: str
    type: int = SectionType.PROGBITS
    flags: int = 0
    alignment: int = 1
    data: bytes = b""
    zeros: int = 0
    """The size of a section of type NOBITS."""
    address: int = 0
    relocations: list[Relocation] = field(default_factory=list)
    entry_size: int = 0
    link: "Section | None" = None
    """The section whose order it follows."""
    load_address: int | None = None
    """Where an executable's loader puts it, if the program copies it from there to its address."""

    @property
    def size(self) -> int:
        return len(self.data) or self.zeros


@dataclass
class ElfFile:
    is_64: bool
    big_endian: bool
    machine: int
    flags: int
    sections: list[Section] = field(default_factory=list)
    """All but the tables of symbols, names and an object's relocations."""
    symbols: list[Symbol] = field(default_factory=list)
    entry: int | None = None
    """None for an object."""


class _Formats:
    def __init__(self, is_64: bool, big_endian: bool) -> None:
        def layout(letters: str) -> struct.Struct:
            sized = letters.replace("A", "Q" if is_64 else "I").replace("a", "q" if is_64 else "i")
            return struct.Struct("<>"[big_endian] + sized)

        self.is_64, self.word = is_64, 8 if is_64 else 4
        self.header, self.section = layout("16sHHIAAAIHHHHHH"), layout("IIAAAAIIAA")
        self.segment, self.symbol = layout("IIAAAAAA"), layout("IBBHQQ" if is_64 else "IIIBBH")
        self.relocation = {SectionType.REL: layout("AA"), SectionType.RELA: layout("AAa")}
        self.type_bits = 32 if is_64 else 8


class _Names:
    def __init__(self) -> None:
        self.data = bytearray(1)

    def add(self, name: str) -> int:
        start = len(self.data) if name else 0
        self.data += name.encode("utf-8", "surrogateescape") + b"\0" if name else b""
        return start


def write_elf(file: ElfFile) -> bytes:
    """An executable gets a segment for each section that is loaded."""
    formats, sections = _Formats(file.is_64, file.big_endian), list(file.sections)
    if 2 * len(sections) + 4 > _MOST_SECTIONS:
        raise error(None, f"there are more than the limit of {_MOST_SECTIONS // 2 - 2} sections")
    indices = {each: index for index, each in enumerate(sections, 1)}
    symbols = sorted(file.symbols, key=lambda each: each.binding != Binding.LOCAL)
    names, table = _Names(), len(sections) + 1
    entries = b"".join(_symbol_entry(each, indices, names, formats) for each in (Symbol(""), *symbols))
    sections.append(Section(".symtab", SectionType.SYMTAB, 0, formats.word, entries, entry_size=formats.symbol.size))
    links = {sections[-1]: (table + 1, 1 + sum(each.binding == Binding.LOCAL for each in symbols))}
    sections.append(Section(".strtab", SectionType.STRTAB, data=bytes(names.data)))
    numbers: dict[Symbol | None, int] = {each: index for index, each in enumerate((None, *symbols))}
    for each in file.sections:
        if each.relocations:
            sections.append(_relocation_table(each, numbers, formats))
            links[sections[-1]] = table, indices[each]
    sections.append(Section(".shstrtab", SectionType.STRTAB))
    names = _Names()
    titles = [names.add(each.name) for each in sections]
    sections[-1].data = bytes(names.data)

    loaded = [each for each in file.sections if file.entry is not None and each.flags & Flag.ALLOC and each.size]
    body = bytearray(formats.header.size + len(loaded) * formats.segment.size)
    headers, offsets = bytearray(formats.section.size), {}
    for title, each in zip(titles, sections):
        body += bytes(-len(body) % min(each.alignment, 4096))
        offsets[each] = len(body)
        link, info = links.get(each, (indices[each.link] if each.link else 0, 0))
        places = each.address, len(body), each.size
        headers += formats.section.pack(
            title, each.type, each.flags, *places, link, info, each.alignment, each.entry_size
        )
        body += each.data
    body += bytes(-len(body) % formats.word)
    header = formats.header.pack(
        MAGIC + bytes([1 + file.is_64, 1 + file.big_endian, 1]),
        *(_OBJECT if file.entry is None else _EXECUTABLE, file.machine, 1, file.entry or 0),
        *(formats.header.size if loaded else 0, len(body), file.flags, formats.header.size),
        *(formats.segment.size if loaded else 0, len(loaded), formats.section.size, len(sections) + 1, len(sections)),
    )
    header += b"".join(_segment(each, offsets[each], formats) for each in sorted(loaded, key=lambda each: each.address))
    body[: len(header)] = header
    return bytes(body + headers)


def _symbol_entry(symbol: Symbol, indices: dict[Section, int], names: _Names, formats: _Formats) -> bytes:
    section = symbol.section if isinstance(symbol.section, int) else indices[symbol.section]
    kind, place = (symbol.binding << 4 | symbol.type, symbol.visibility, section), (symbol.value, symbol.size)
    return formats.symbol.pack(names.add(symbol.name), *(kind + place if formats.is_64 else place + kind))


def _relocation_table(section: Section, numbers: dict[Symbol | None, int], formats: _Formats) -> Section:
    kind = SectionType.REL if section.relocations[0].addend is None else SectionType.RELA
    entry = formats.relocation[kind]
    data = b"".join(
        entry.pack(offset, numbers[symbol] << formats.type_bits | number, *(() if addend is None else (addend,)))
        for offset, number, symbol, addend in section.relocations
    )
    name = f".{kind.name.lower()}{section.name}"
    return Section(name, kind, Flag.INFO_LINK, formats.word, data, entry_size=entry.size)


def _segment(section: Section, offset: int, formats: _Formats) -> bytes:
    flags = 4 | 2 * bool(section.flags & Flag.WRITE) | bool(section.flags & Flag.EXECUTE)
    load_address = section.address if section.load_address is None else section.load_address
    places = offset, section.address, load_address, len(section.data), section.size
    return formats.segment.pack(_LOAD, *((flags, *places) if formats.is_64 else (*places, flags)), 1)


class _Malformed(Exception):
    """What is wrong with a file."""


def read_elf(data: bytes, name: str) -> ElfFile:
    """Raises InputError. Whatever it returns, every relocation and symbol refers to something that is there."""
    if not data.startswith(MAGIC):
        raise error(None, f"{name} is not an ELF file")
    try:
        return _Reader(data).file()
    except _Malformed as fault:
        raise error(None, f"{name} is damaged: {fault}") from None


class _Header(NamedTuple):
    name: int
    type: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


class _Reader:
    def __init__(self, data: bytes) -> None:
        if data[4:5] not in (b"\1", b"\2") or data[5:6] not in (b"\1", b"\2"):
            raise _Malformed("its class or its byte order is unknown")
        self._data, self._formats = data, _Formats(data[4] == 2, data[5] == 2)
        self._headers: list[_Header] = []
        self._sections: dict[int, Section] = {}

    def _bytes(self, offset: int, size: int) -> bytes:
        if size and offset + size > len(self._data):
            raise _Malformed("it is cut short")
        return self._data[offset : offset + size]

    def _rows(self, layout: struct.Struct, offset: int, size: int) -> Iterator[tuple[Any, ...]]:
        if size % layout.size:
            raise _Malformed("a table ends in the middle of an entry")
        return layout.iter_unpack(self._bytes(offset, size))

    def _name(self, table: int, offset: int) -> str:
        if table >= len(self._headers) or offset >= max(self._headers[table].size, 1):
            raise _Malformed("a name lies outside its table")
        start = self._headers[table].offset
        end = self._data.find(b"\0", min(start + offset, len(self._data)), start + self._headers[table].size)
        return self._data[start + offset : max(end, 0)].decode("utf-8", "surrogateescape")

    def file(self) -> ElfFile:
        formats = self._formats
        header = next(self._rows(formats.header, 0, formats.header.size))
        _, kind, machine, _, entry, segments, sections, flags, _, _, segment_count, _, count, titles = header
        if kind not in (_OBJECT, _EXECUTABLE, _SHARED):
            raise _Malformed("it is neither an object nor an executable")
        self._headers = [_Header(*row) for row in self._rows(formats.section, sections, count * formats.section.size)]
        if sum(each.size for each in self._headers if each.type != SectionType.NOBITS) > len(self._data):
            raise _Malformed("its sections are larger than it is")
        tables = (0, SectionType.SYMTAB, SectionType.STRTAB, SectionType.REL, SectionType.RELA)
        for index, each in enumerate(self._headers):
            if each.type and (each.type not in tables or (kind != _OBJECT and each.flags & Flag.ALLOC)):
                self._sections[index] = self._section(each, self._name(titles, each.name))
        for index, section in self._sections.items():
            if section.flags & Flag.LINK_ORDER:
                section.link = self._sections.get(self._headers[index].link)
        symbols = self._symbols()
        if kind == _OBJECT:
            self._relocations(symbols)
        else:
            self._load_addresses(segments, segment_count)
        parts = list(self._sections.values()), symbols[1:], None if kind == _OBJECT else entry
        return ElfFile(formats.is_64, self._data[5] == 2, machine, flags, *parts)

    def _section(self, header: _Header, name: str) -> Section:
        if header.alignment.bit_count() > 1:
            raise _Malformed(f"the alignment of {name!a} is not a power of two")
        contents = (b"", header.size) if header.type == SectionType.NOBITS else (self._bytes(*header[4:6]), 0)
        kind = header.type, header.flags, header.alignment or 1
        return Section(name, *kind, *contents, header.address, entry_size=header.entry_size)

    def _symbols(self) -> list[Symbol]:
        table, symbols = next((each for each in self._headers if each.type == SectionType.SYMTAB), None), []
        for name, *row in self._rows(self._formats.symbol, table.offset, table.size) if table else ():
            assert table
            value, size, info, other, index = row[3:] + row[:3] if self._formats.is_64 else row
            if index not in (UNDEFINED, ABSOLUTE, COMMON) and index >= len(self._headers):
                raise _Malformed("a symbol is in a section that is not there")
            section = self._sections.get(index, index if index in (UNDEFINED, COMMON) else ABSOLUTE)
            symbols.append(Symbol(self._name(table.link, name), section, value, size, info >> 4, info & 15, other & 3))
        return symbols

    def _relocations(self, symbols: list[Symbol]) -> None:
        for header in self._headers:
            if header.type not in self._formats.relocation:
                continue
            if (section := self._sections.get(header.info)) is None:
                raise _Malformed("some relocations are for a section that is not there")
            for offset, info, *addend in self._rows(self._formats.relocation[SectionType(header.type)], *header[4:6]):
                index, number = divmod(info, 1 << self._formats.type_bits)
                if (index and index >= len(symbols)) or offset > len(section.data):
                    raise _Malformed(f"a relocation of {section.name!a} lies outside it, or has no symbol")
                symbol = symbols[index] if index else None
                section.relocations.append(Relocation(offset, number, symbol, addend[0] if addend else None))

    def _load_addresses(self, offset: int, count: int) -> None:
        for kind, *row in self._rows(self._formats.segment, offset, count * self._formats.segment.size):
            _, address, load_address, size = row[1:5] if self._formats.is_64 else row[:4]
            for each in self._sections.values() if kind == _LOAD and address != load_address else ():
                if each.flags & Flag.ALLOC and address <= each.address < address + size:
                    each.load_address = each.address - address + load_address
