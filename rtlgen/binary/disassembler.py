"""The disassembler. Its text assembles to the same bytes, so what would be encoded otherwise stays as data."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import filterfalse, pairwise, product
from typing import NamedTuple

from rtlgen.binary import elf
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.directives import FLAG_LETTERS, SECTION_TYPES, SYMBOL_TYPES, VISIBILITIES
from rtlgen.binary.elf import Binding, Flag, SymbolType
from rtlgen.binary.relocating import addend_of
from rtlgen.encoding.functions import function
from rtlgen.encoding.machine_code import Instruction, MachineCode
from rtlgen.encoding.relocations import Site, data_signature, site_of, size_of
from tiler.emit.data import quoted_bytes
from tiler.rtl.terms import Term
from tiler.support.source import source_bytes
from tiler.target.encodings import RelocationType
from tiler.target.operands import ConstantOperand

_PLAIN = re.compile(r"[A-Za-z_][\w.]*|\.[\w.]+", re.ASCII)
_RUN = re.compile(rb"(?P<zeros>\0{8,})|(?P<text>[ -~\t\n]{6,64})|(?:(?!\0{8}|[ -~\t\n]{6}).){1,16}", re.DOTALL)
_COLUMN = 40
_LONGEST = 256
"""Of the bytes that are shown to the decoder."""


def raw_file(code: MachineCode, *chunks: tuple[int, bytes]) -> elf.ElfFile:
    """Each chunk is an address and what is there."""
    sections = [
        elf.Section(
            ".text" + f".{address:x}" * bool(index), flags=Flag.ALLOC | Flag.EXECUTE, data=data, address=address
        )
        for index, (address, data) in enumerate(chunks)
    ]
    return elf.ElfFile(code.storage.word > 32, code.storage.big_endian, 0, 0, sections, entry=chunks[0][0])


def disassemble(code: MachineCode, file: elf.ElfFile) -> str:
    return "".join(f"{line}\n" for line in _Disassembler(code, file).lines())


class _Item(NamedTuple):
    """Some bytes of a section."""

    offset: int
    size: int
    instruction: Instruction | None
    texts: dict[Term, str]
    """For the operands that have relocations."""


class _Disassembler:
    def __init__(self, code: MachineCode, file: elf.ElfFile) -> None:
        self._code, self._file, self._assembler = code, file, Assembler(code)
        self._comment = self._assembler.comment or "//"
        self._sections = [each for each in file.sections if each.flags & Flag.ALLOC or not each.size]
        self._labels: dict[elf.Section, dict[int, list[str]]] = {each: {} for each in self._sections}
        self._local_labels: dict[tuple[elf.Section, int], str] = {}
        """Those that no linker can move."""
        self._names: dict[elf.Symbol, str] = {}
        self._taken: set[str] = set()
        self._declarations: dict[str, list[str]] = {}
        """The directives about each name."""
        used = {each.symbol for section in self._sections for each in section.relocations}
        for symbol in sorted(file.symbols, key=lambda each: each.binding == Binding.LOCAL):
            is_named = symbol.name[:1] not in ("", "$") and symbol.type not in (SymbolType.FILE, SymbolType.SECTION)
            if is_named or symbol in used:
                self._declare(symbol)
        self._items = {each: list(self._divided(each)) for each in self._sections}
        self._starts = {each: [item.offset for item in items] for each, items in self._items.items()}

    def _fresh(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            name = f"{wanted}.{len(self._taken)}" if name == wanted else f"{name}_"
        self._taken.add(name)
        is_plain = _PLAIN.fullmatch(name) and name.lower() not in self._assembler.templates.lexer.registers
        return name if is_plain else quoted_bytes(source_bytes(name))

    def _declare(self, symbol: elf.Symbol) -> None:
        section = symbol.section
        name = self._names[symbol] = self._fresh(symbol.name or f".L{getattr(section, 'name', '')}")
        lines = self._declarations[name] = []
        # In an executable, no linker will replace a symbol.
        is_global = symbol.binding != Binding.LOCAL and (self._file.entry in (None, symbol.value))
        if is_global and (section != elf.UNDEFINED or symbol.binding == Binding.WEAK):
            lines.append(f"\t.{'weak' if symbol.binding == Binding.WEAK else 'globl'} {name}")
        if self._file.entry is None:
            lines += (f"\t{key} {name}" for key, value in VISIBILITIES.items() if value == symbol.visibility)
            lines += (f"\t.type {name}, %{key}" for key, value in SYMBOL_TYPES.items() if 0 != value == symbol.type)
            lines += [f"\t.size {name}, {symbol.size}"] * (symbol.size > 0 and section != elf.COMMON)
        if section == elf.COMMON:
            lines.append(f"\t.comm {name}, {symbol.size}, {symbol.value}")
        elif section == elf.ABSOLUTE:
            lines.append(f"\t.set {name}, {symbol.value:#x}")
        elif isinstance(section, elf.Section) and section in self._labels:
            is_offset = self._file.entry is None or symbol.type == SymbolType.TLS
            offset = symbol.value - (0 if is_offset else section.address)
            if not 0 <= offset <= section.size:
                lines.append(f"\t.set {name}, {self._label(section, 0)}{offset:+}")
                return
            self._labels[section].setdefault(offset, []).append(name)
            if not is_global:
                self._local_labels.setdefault((section, offset), name)

    def _label(self, section: elf.Section, offset: int) -> str:
        if (section, offset) not in self._local_labels:
            name = self._local_labels[section, offset] = self._fresh(f".L{section.address + offset:x}")
            self._labels[section].setdefault(offset, []).append(name)
        return self._local_labels[section, offset]

    def _divided(self, section: elf.Section) -> Iterator[_Item]:
        """Into instructions and data. No item has a symbol inside it."""
        relocations = sorted(section.relocations, key=lambda each: each.offset)
        offsets, step = [each.offset for each in relocations], self._code.alignment
        for start, end in pairwise(sorted({0, section.size, *self._labels[section]})):
            at = start + -start % step
            while at < end and section.flags & Flag.EXECUTE and section.data:
                item = None
                for each in self._code.decodings(section.data[at : min(end, at + _LONGEST)], section.address + at):
                    within = relocations[bisect_left(offsets, at) : bisect_left(offsets, at + each.size)]
                    if (texts := self._relocated(each, within, section)) is not None:
                        item = _Item(at, each.size, each, texts)
                        break
                    item = item or _Item(at, each.size, each, {})
                if item:
                    yield from [_Item(start, at - start, None, {})] * (at > start) + [item]
                    start = at + item.size
                at += item.size if item else step
            yield from [_Item(start, end - start, None, {})] * (end > start)

    def _relocated(
        self, instruction: Instruction, relocations: Sequence[elf.Relocation], section: elf.Section
    ) -> dict[Term, str] | None:
        """The text of each operand that a relocation fills, or None if some relocation fills none."""
        layout, texts, start = instruction.layout, {}, instruction.address - section.address
        constants = [term for term, each in layout.variant.operands.items() if isinstance(each, ConstantOperand)]
        partners = []
        for relocation in filterfalse(self._is_hint, relocations):
            kind, symbol = self._code.relocation_types.get(relocation.type), relocation.symbol
            if kind and kind.is_partner and symbol and (relocation.type, relocation.offset - symbol.value) in partners:
                continue
            # One number may serve data and several kinds of operand.
            kinds = (each for each in self._code.encodings.relocations if each.number == relocation.type)
            sites = [site for each in constants if (site := site_of(layout, each))]
            pairs = (each for each in product(kinds, sites) if _serves(*each, relocation.offset - start))
            if (found := next(pairs, None)) is None:
                return None
            kind, site = found
            addend = addend_of(relocation, kind, section.data)
            if site.origin:
                addend += function(site.origin.base)(layout.with_address({}, start)) - relocation.offset
            elif kind.is_relative:
                addend += start - relocation.offset
            text = self._sum(relocation, kind, addend) + "-." * (kind.is_relative and not site.origin)
            template = dict(self._code.encodings.operators).get(kind.operator)
            texts[site.operand] = "".join(e if isinstance(e, str) else text for e in template) if template else text
            partners.append(kind.partner)
        return texts

    def _is_hint(self, relocation: elf.Relocation) -> bool:
        """Whether it only tells a linker something, such as that the instruction may be shortened."""
        return relocation.symbol is None and relocation.type not in self._code.relocation_types

    def _sum(self, relocation: elf.Relocation, kind: RelocationType | None, addend: int) -> str:
        if relocation.symbol is None:
            return str(addend)
        return self._names[relocation.symbol] + (kind.suffix if kind else "") + (f"{addend:+}" if addend else "")

    def lines(self) -> list[str]:
        # Instructions come first, since they ask for labels.
        texts = {each: [self._text(item, each) for item in items] for each, items in self._items.items()}
        lines = [f"\t{each}" for each in (self._code.conventions.preamble if self._code.conventions else ())]
        labels = {name for places in self._labels.values() for names in places.values() for name in names}
        lines += (line for name, own in self._declarations.items() if name not in labels for line in own)
        for section in self._sections:
            letters = "".join(letter for letter, flag in FLAG_LETTERS.items() if section.flags & flag)
            kind = next((name for name, each in SECTION_TYPES.items() if each == section.type), "progbits")
            size = f",{section.entry_size or 1}" if section.flags & Flag.MERGE else ""
            lines += ("", f'\t.section {quoted_bytes(source_bytes(section.name or "?"))},"{letters}",%{kind}{size}')
            lines += [f"\t.balign {section.alignment}"] * (section.alignment > 1)
            lines += self._contents(section, texts[section])
        return lines

    def _text(self, item: _Item, section: elf.Section) -> tuple[str, bool]:
        """An instruction's text, and whether it assembles to the item's bytes."""
        if (instruction := item.instruction) is None:
            return "", False
        texts = dict(item.texts)
        for term, operand in instruction.layout.variant.operands.items():
            if term not in texts and isinstance(operand, ConstantOperand) and operand.is_label:
                is_distance = any(term in each.origins for each in instruction.layout.disjuncts)
                address = instruction.operands[term]
                if name := self._name_at(address, section) if is_distance else f"{address:#x}":
                    texts[term] = name
        plain = self._code.text(instruction, {term: text for term, text in texts.items() if text[:2] == "0x"})
        data = section.data[item.offset : item.offset + item.size]
        return self._code.text(instruction, texts), bool(item.texts) or self._assembler.bytes_of(plain) == data

    def _name_at(self, address: int, here: elf.Section) -> str | None:
        for section in (here, *(self._sections if self._file.entry is not None else ())):
            if 0 <= (offset := address - section.address) <= section.size and self._items[section]:
                item = self._items[section][bisect_right(self._starts[section], offset) - 1]
                if offset in (item.offset, section.size) or not item.instruction:
                    return self._label(section, offset)
        return None

    def _contents(self, section: elf.Section, texts: Sequence[tuple[str, bool]]) -> Iterator[str]:
        relocations = sorted(section.relocations, key=lambda each: each.offset)
        places, offsets = sorted(self._labels[section]), [each.offset for each in relocations]
        for item, (text, is_exact) in zip(self._items[section], texts):
            end = item.offset + item.size
            inner = places[bisect_right(places, item.offset) : bisect_left(places, end)]
            for start, stop in pairwise([item.offset, *inner, end]):
                yield from self._definitions(section, start)
                within = relocations[bisect_left(offsets, start) : bisect_left(offsets, stop)]
                if is_exact and (item.texts or all(map(self._is_hint, within))):
                    note = f"{section.address + start:x}: {section.data[start:stop].hex(' ')}"
                    yield f"\t{text:<{_COLUMN - 1}} {self._comment} {note}"
                    yield from (self._stated(each, stop) for each in within if self._is_hint(each))
                else:
                    yield from [f"\t{self._comment} {section.address + start:x}: {text}"] * bool(text)
                    yield from self._data(section, start, stop, within)
        yield from self._definitions(section, section.size)

    def _definitions(self, section: elf.Section, offset: int) -> Iterator[str]:
        for name in self._labels[section].get(offset, ()):
            yield from (*self._declarations.get(name, ()), f"{name}:")

    def _data(self, section: elf.Section, start: int, end: int, relocations: Sequence[elf.Relocation]) -> Iterator[str]:
        if not section.data:
            yield f"\t.skip {end - start}"
            return
        for relocation, after in zip(relocations, [*(each.offset for each in relocations[1:]), end]):
            yield from _bytes(section.data[start : relocation.offset])
            kind, start = self._code.relocation_types.get(relocation.type), max(start, relocation.offset)
            size = size_of(kind) if kind else 0
            if kind and kind.signature is data_signature(8 * size) and start == relocation.offset <= after - size:
                value = self._sum(relocation, kind, addend_of(relocation, kind, section.data))
                yield f"\t.{size if size > 1 else ''}byte {value}{'-.' * kind.is_relative}"
                start += size
            else:
                yield self._stated(relocation, start)
        yield from _bytes(section.data[start:end])

    def _stated(self, relocation: elf.Relocation, here: int) -> str:
        value = self._sum(relocation, None, relocation.addend or 0)
        return f"\t.reloc .{relocation.offset - here:+}, {relocation.type}, {value}"


def _serves(kind: RelocationType, site: Site, offset: int) -> bool:
    """The offset is the relocation's, in the instruction."""
    is_there = not kind.is_partner and kind.operator.width == site.operand.width and site.offset + kind.offset == offset
    return is_there and site.signature(kind.operator) is kind.signature


def _bytes(data: bytes) -> Iterator[str]:
    for run in _RUN.finditer(data):
        if run.lastgroup == "zeros":
            yield f"\t.skip {len(run[0])}"
        elif run.lastgroup == "text":
            yield f"\t.ascii {quoted_bytes(run[0])}"
        else:
            yield f"\t.byte {', '.join(f'{each:#04x}' for each in run[0])}"
