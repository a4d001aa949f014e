"""The state of an assembly: its sections and symbols, and how they become an object file."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from rtlgen.binary import elf
from rtlgen.binary.elf import Binding, Flag, SectionType, SymbolType
from rtlgen.binary.pieces import LARGEST_SECTION, Alignment, Datum, Gap, Relocator, integer_bytes
from rtlgen.binary.sections import Expression, Piece, Refusal, Section, Symbol, evaluate, named, number_of
from rtlgen.encoding.machine_code import MachineCode
from tiler.rtl.terms import mask
from tiler.support.diagnostics import Diagnostic, InputError, Position

_MOST_ERRORS = 100
_MOST_ROUNDS = 200
_DATA = Flag.ALLOC | Flag.WRITE
_USUAL_SECTIONS = {
    ".text": (SectionType.PROGBITS, Flag.ALLOC | Flag.EXECUTE),
    ".init": (SectionType.PROGBITS, Flag.ALLOC | Flag.EXECUTE),
    ".fini": (SectionType.PROGBITS, Flag.ALLOC | Flag.EXECUTE),
    ".rodata": (SectionType.PROGBITS, Flag.ALLOC),
    ".data": (SectionType.PROGBITS, _DATA),
    ".bss": (SectionType.NOBITS, _DATA),
    ".tdata": (SectionType.PROGBITS, _DATA | Flag.TLS),
    ".tbss": (SectionType.NOBITS, _DATA | Flag.TLS),
    ".init_array": (SectionType.INIT_ARRAY, _DATA),
    ".fini_array": (SectionType.FINI_ARRAY, _DATA),
    ".preinit_array": (SectionType.PREINIT_ARRAY, _DATA),
    ".note": (SectionType.NOTE, Flag(0)),
}
"""By the start of a name, up to a dot."""


class Assembly:
    def __init__(self, code: MachineCode, relocator: Relocator, file: str) -> None:
        self.code, self.relocator = code, relocator
        self.position = Position(file, 1, 1)
        """Of the statement in hand."""
        self.sections: dict[str, Section] = {}
        self.symbols: dict[str, Symbol] = {}
        self.section = self.section_named(".text")
        self.lookups = 0
        self._local_labels: dict[str, Symbol] = {}
        self._errors: dict[Position, Diagnostic] = {}
        self._relaxed: set[Section] = set()

    def report(self, position: Position, message: str) -> None:
        self._errors.setdefault(position, Diagnostic(position, message))
        if len(self._errors) == _MOST_ERRORS:
            raise InputError([*self._errors.values(), Diagnostic(None, f"stopped after {_MOST_ERRORS} errors")])

    def raise_if_any(self) -> None:
        if self._errors:
            raise InputError(sorted(self._errors.values(), key=lambda each: each.position or ()))

    @contextmanager
    def blaming(self, position: Position) -> Iterator[None]:
        try:
            yield
        except (Refusal, RecursionError) as refusal:
            self.refuse(position, refusal)

    def refuse(self, position: Position, refusal: Exception) -> None:
        self.report(position, str(refusal) if isinstance(refusal, Refusal) else "this is nested too deeply")

    def section_named(self, name: str, kind: int | None = None, flags: int | None = None) -> Section:
        """Its type and flags are those of its first mention."""
        if name not in self.sections:
            usual = _USUAL_SECTIONS.get("." + name[1:].partition(".")[0] if name[0] == "." else "")
            usual_kind, usual_flags = usual or (SectionType.PROGBITS, Flag(0))
            header = elf.Section(name, kind or usual_kind, usual_flags | (flags or 0))
            header.alignment = self.code.alignment & -self.code.alignment if header.flags & Flag.EXECUTE else 1
            self.sections[name] = Section(header, self.position)
        return self.sections[name]

    def symbol(self, name: str) -> Symbol:
        return self.symbols.get(name) or self.symbols.setdefault(name, Symbol(name))

    def lookup(self, name: str) -> Expression:
        """What a word means in an expression. A name that was quoted starts with a quote."""
        self.lookups += 1
        if name == ".":
            return self.section.label()
        if name[0].isdigit():
            key = f"{int(name[:-1])}{name[-1]}" if name[:-1].isdecimal() else name
            return self._local_labels.setdefault(key, Symbol(f".L{key}", position=self.position))
        symbol = self.symbol(name.removeprefix('"'))
        return symbol.expression if isinstance(symbol.expression, int) else symbol

    def undefined(self, name: str) -> Symbol:
        """The symbol that the statement in hand is about to define."""
        symbol = self.symbol(name)
        if symbol.is_defined:
            raise Refusal(f"`{name}` is defined already, at {symbol.position}")
        symbol.position = self.position
        return symbol

    def define_label(self, name: str) -> None:
        self.section.label(self.undefined(name))

    def define_local_label(self, number: int) -> None:
        symbol = self._local_labels.pop(f"{number}f", None) or Symbol("")
        symbol.name = ""
        self._local_labels[f"{number}b"] = self.section.label(symbol)

    def equate(self, name: str, expression: Expression) -> Symbol:
        """Earlier statements keep the value that it had."""
        if (old := self.symbol(name)).expression is not None:
            self.symbols[name] = Symbol(name, binding=old.binding, type=old.type, visibility=old.visibility)
            old.binding = None
        symbol = self.undefined(name)
        symbol.expression = expression
        return symbol

    def add_datum(self, expression: Expression, width: int, section: Section | None = None) -> None:
        section = section or self.section
        if isinstance(expression, int):
            section.add(integer_bytes(expression, width, self.code.storage.big_endian))
        else:
            section.add_piece(Datum(self.position, self.relocator, expression, width), -(-width // 8))

    def relax(self) -> None:
        """Gives every fragment its address. Sizes start from the least, and are measured until none changes."""
        sections = [each for each in self.sections.values() if each not in self._relaxed]
        self._relaxed.update(sections)
        for section in sections:
            address = 0
            for fragment in section.fragments:
                fragment.address, fragment.tail_size = address, getattr(fragment.tail, "size", 0)
                address += len(fragment.data) + fragment.tail_size
        rounds = 0
        while restless := [piece for each in sections for piece in self._measure(each)]:
            # Other pieces never shrink, so they end by themselves, however long a chain they form.
            rounds += all(isinstance(each, Gap | Alignment) for each in restless)
            if rounds == _MOST_ROUNDS:
                self.report(restless[0].position, "the size of this depends on itself, and does not settle")
            self.raise_if_any()
        self.raise_if_any()

    def _measure(self, section: Section) -> Iterator[Piece]:
        """Those whose size has changed. All see the same addresses, so that none grows because of a stale one."""
        for fragment in section.fragments:
            if (piece := fragment.tail) and not isinstance(piece, Alignment):
                try:
                    size = piece.measure(section, fragment.address + len(fragment.data))
                except (Refusal, RecursionError) as refusal:
                    self.refuse(piece.position, refusal)
                    continue
                if size != fragment.tail_size:
                    fragment.tail_size = size
                    yield piece
        address = 0
        for fragment in section.fragments:
            fragment.address = address
            address += len(fragment.data)
            piece = fragment.tail
            if isinstance(piece, Alignment) and (size := piece.measure(section, address)) != fragment.tail_size:
                fragment.tail_size = size
                yield piece
            address += fragment.tail_size

    def object_file(self) -> elf.ElfFile:
        """Requires that all has been said."""
        self.relax()
        for symbol in self._local_labels.values():
            if not symbol.is_defined and symbol.position:
                self.report(symbol.position, f"there is no label for `{symbol.name[2:]}`")
        room = LARGEST_SECTION
        for section in self.sections.values():
            self._fill(section, room)
            room -= len(section.header.data)
        symbols = self._symbol_table()
        self.raise_if_any()
        settings, storage = self.code.encodings.settings, self.code.storage
        for section in self.sections.values():
            section.header.relocations = [
                elf.Relocation(
                    offset, kind, symbols[symbol] if symbol else None, None if settings.implicit_addends else addend
                )
                for offset, kind, symbol, addend in sorted(section.relocations, key=lambda each: each.offset)
            ]
        headers = [each.header for each in self.sections.values()]
        identity = storage.word > 32, storage.big_endian, settings.elf_machine, settings.elf_flags
        marks = [
            elf.Symbol(settings.code_symbol, e) for e in headers if settings.code_symbol and e.flags & Flag.EXECUTE
        ]
        return elf.ElfFile(*identity, headers, [*marks, *symbols.values()])

    def _fill(self, section: Section, room: int) -> None:
        header, chunks = section.header, []
        is_empty = header.type == SectionType.NOBITS
        word = self.code.storage.word
        most = min(1 << word, mask(63 if word > 32 else 32), 1 << 63 if is_empty else room)
        if section.size > most:
            largest = max(section.fragments, key=lambda each: each.tail_size).tail or section
            self.report(largest.position, f"{header.name} has more than {most} bytes")
            return
        for fragment in section.fragments:
            for offset, piece in fragment.holes:
                data = self._finished(piece, section, fragment.address + offset)
                fragment.data[offset : offset + len(data)] = data
            chunks.append(bytes(fragment.data))
            if fragment.tail:
                chunks.append(self._finished(fragment.tail, section, fragment.address + len(fragment.data)))
        header.data = b"".join(chunks)
        if is_empty:
            if any(header.data) or section.relocations:
                self.report(section.position, f"{header.name} can hold only zeros")
            header.data, header.zeros = b"", section.size

    def _finished(self, piece: Piece, section: Section, address: int) -> bytes:
        try:
            return piece.finish(section, address)
        except (Refusal, RecursionError) as refusal:
            self.refuse(piece.position, refusal)
            return b""

    def _symbol_table(self) -> dict[Symbol, elf.Symbol]:
        used = dict.fromkeys(e.symbol for section in self.sections.values() for e in section.relocations if e.symbol)
        declared = (e for e in self.symbols.values() if e.binding or (e.is_defined and not e.name.startswith(".L")))
        table, serial = {}, count()
        for symbol in (*declared, *used):
            if symbol not in table:
                with self.blaming(symbol.position or self.position):
                    if entry := self._entry(symbol):
                        entry.name = entry.name or f".L.place.{next(serial)}"
                        table[symbol] = entry
        return table

    def _entry(self, symbol: Symbol) -> elf.Symbol | None:
        value, bits = evaluate(symbol), mask(max(self.code.storage.word, 32))
        entry = elf.Symbol(symbol.name, size=number_of(symbol.size) & bits, type=symbol.type)
        entry.visibility, entry.binding = symbol.visibility, symbol.binding or Binding.LOCAL
        if value.is_number:
            entry.section, entry.value = elf.ABSOLUTE, value.offset & mask(self.code.storage.word)
        elif value.plus is not symbol:
            if symbol.binding:
                raise Refusal(f"`{symbol.name}` cannot be exported, since only the linker knows {named(value)}")
            return None
        elif symbol.section:
            entry.section, entry.value = symbol.section.header, symbol.address & bits
            entry.type = SymbolType.TLS if symbol.section.header.flags & Flag.TLS else symbol.type
        else:
            entry.section, entry.value = elf.UNDEFINED if symbol.common is None else elf.COMMON, symbol.common or 0
            entry.binding = symbol.binding or Binding.GLOBAL
        return entry
