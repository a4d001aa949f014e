"""Data and gaps whose bytes wait for addresses, and the relocations that take over where the assembler cannot tell."""

from collections.abc import Iterator
from dataclasses import dataclass

from rtlgen.binary import elf
from rtlgen.binary.sections import Expression, Refusal, Relocation, Section, Symbol, Value, evaluate, named, number_of
from rtlgen.encoding.machine_code import MachineCode
from rtlgen.encoding.relocations import Site, data_signature, plain_operator, size_of, with_addend
from tiler.rtl.terms import TRUE, Term, formal, mask, signed
from tiler.support.diagnostics import Position
from tiler.target.encodings import RelocationType

LARGEST_SECTION = 1 << 28
"""Of one that has contents."""


class Relocator:
    def __init__(self, code: MachineCode) -> None:
        self.code = code
        self._types: dict[Term, list[RelocationType]] = {}
        self._signatures: dict[tuple[Site, Term], tuple[Term, tuple[Term, Term]]] = {}
        self._special = {each.symbol for each in code.encodings.relocations}
        for each in sorted(code.encodings.relocations, key=lambda each: -each.mask.bit_count()):
            if not each.is_partner:
                self._types.setdefault(each.signature, []).append(each)

    def data_type(self, width: int, value: Value) -> RelocationType | None:
        return next(self._candidates(data_signature(width), value.minus is not None, value), None)

    def operand_type(self, site: Site, operator: Term | None, value: Value) -> RelocationType | None:
        """The most particular that serves."""
        operator = operator or plain_operator(site.operand, self.code.storage.word)
        if (site, operator) not in self._signatures:
            self._signatures[site, operator] = site.signature(operator), site.limits(operator)
        (signature, limits), image = self._signatures[site, operator], site.layout.bits >> 8 * site.offset
        for each in self._candidates(signature, bool(site.origin or value.minus), value):
            if image & each.mask == each.bits and (not each.is_private or (each.fits, each.range) == limits):
                return each
        return None

    def _candidates(self, signature: Term, is_relative: bool, value: Value) -> Iterator[RelocationType]:
        name = value.plus.name if value.plus and value.plus.name in self._special else ""
        wanted = is_relative, value.suffix, name
        return (
            each for each in self._types.get(signature, ()) if (each.is_relative, each.suffix, each.symbol) == wanted
        )

    def relocate(
        self, kind: RelocationType, value: Value, section: Section, data: bytearray, start: int, at: int
    ) -> None:
        """Adds a relocation for the tokens at `data[at]`, where `start` is the address of the data.

        If the value has a symbol to subtract, that is in this section.
        """
        at, word = at + kind.offset, self.code.storage.word
        addend = value.offset + (start + at - value.minus.address if value.minus else 0)
        symbol = value.plus
        if symbol and symbol.section and self._goes_by_section(kind, symbol, symbol.section):
            symbol, addend = symbol.section.start, addend + symbol.address
        addend = signed(addend & mask(word), word)
        if kind.is_thread_local and value.plus:
            value.plus.type = elf.SymbolType.TLS
        if self.code.encodings.settings.implicit_addends:
            size = size_of(kind)
            image = with_addend(kind, int.from_bytes(data[at : at + size], "little"), addend, word)
            if image is None:
                raise Refusal(f"the relocation for {named(value)} has no room for an offset of {addend}")
            data[at : at + size] = image.to_bytes(size, "little")
        section.relocations.append(Relocation(start + at, kind.number, symbol, addend))
        if kind.partner:
            number, gap = kind.partner
            section.relocations.append(Relocation(start + at + gap, number, section.label_at(start + at), 0))

    def _goes_by_section(self, kind: RelocationType, symbol: Symbol, section: Section) -> bool:
        """GNU as puts a local symbol's offset in the section's bytes, if it has a whole word there."""
        is_plain = not (symbol.binding or kind.is_opaque or section.header.flags & (elf.Flag.MERGE | elf.Flag.TLS))
        is_whole = kind.operator is formal(0, self.code.storage.word) and kind.fits is TRUE
        return self.code.encodings.settings.implicit_addends and is_plain and is_whole


def check_difference(value: Value, section: Section) -> None:
    if value.minus and value.minus.section is not section:
        raise Refusal(f"the linker cannot subtract {named(Value(0, value.minus))}, which is not in this section")


def integer_bytes(value: int, width: int, big_endian: bool) -> bytes:
    if not -(1 << width - 1) <= value <= mask(width):
        raise Refusal(f"{value} does not fit in {width} bits")
    return (value & mask(width)).to_bytes(-(-width // 8), "big" if big_endian else "little")


@dataclass(slots=True)
class Datum:
    position: Position
    relocator: Relocator
    expression: Expression
    width: int

    def measure(self, section: Section, address: int) -> int:
        return -(-self.width // 8)

    def finish(self, section: Section, address: int) -> bytes:
        value = evaluate(self.expression)
        if value.is_number:
            return integer_bytes(value.offset, self.width, self.relocator.code.storage.big_endian)
        check_difference(value, section)
        kind = self.relocator.data_type(self.width, value)
        if kind is None:
            raise Refusal(f"no relocation puts {named(value)}{value.suffix} in {self.width} bits of data")
        data = bytearray(self.measure(section, address))
        self.relocator.relocate(kind, value, section, data, address, 0)
        return bytes(data)


@dataclass(slots=True)
class StatedRelocation:
    """One that is given by its number. It takes no room, and leaves an implicit addend as it is."""

    position: Position
    place: Expression
    number: int
    expression: Expression

    def measure(self, section: Section, address: int) -> int:
        return 0

    def finish(self, section: Section, address: int) -> bytes:
        place, value = evaluate(self.place), evaluate(self.expression)
        offset = place.offset + (place.plus.address if place.plus else 0)
        if place.minus or (place.plus and place.plus.section is not section) or not 0 <= offset <= section.size:
            raise Refusal("the place of a relocation lies in the current section")
        if value.minus or abs(value.offset) >> 31:
            raise Refusal("a relocation has a symbol and an offset of 32 bits")
        section.relocations.append(Relocation(offset, self.number, value.plus, value.offset))
        return b""


@dataclass(slots=True)
class Gap:
    position: Position
    length: Expression
    """The number of fillers."""
    filler: bytes

    def measure(self, section: Section, address: int) -> int:
        return max(number_of(self.length), 0) * len(self.filler)

    def finish(self, section: Section, address: int) -> bytes:
        if (length := number_of(self.length)) < 0:
            raise Refusal(f"this would go back by {-length * len(self.filler)} bytes")
        is_empty = section.header.type == elf.SectionType.NOBITS
        return self.filler * min(length, 1 if is_empty else length)


@dataclass(slots=True)
class Alignment:
    position: Position
    boundary: int
    filler: bytes
    most: int
    """It is left out if it would take more bytes than this."""

    def measure(self, section: Section, address: int) -> int:
        size = -address % self.boundary
        return size if size <= self.most else 0

    def finish(self, section: Section, address: int) -> bytes:
        whole, rest = divmod(self.measure(section, address), len(self.filler))
        if section.header.type == elf.SectionType.NOBITS:
            return self.filler * min(whole, 1)
        return bytes(rest) + self.filler * whole


@dataclass(slots=True)
class Leb128:
    position: Position
    expression: Expression
    is_signed: bool
    size: int = 1

    def measure(self, section: Section, address: int) -> int:
        self.size = len(self.finish(section, address))
        return self.size

    def finish(self, section: Section, address: int) -> bytes:
        value = number_of(self.expression)
        return leb128(value if self.is_signed else value & mask(64), self.is_signed, self.size)


def leb128(value: int, is_signed: bool = False, least: int = 1) -> bytes:
    size = max(least, -(-((~value if value < 0 else value).bit_length() + is_signed) // 7))
    return bytes(value >> 7 * index & 127 | 128 * (index < size - 1) for index in range(size))
