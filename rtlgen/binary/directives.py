"""The directives for sections, symbols and data, as GNU as has them for ELF."""

import struct
from collections.abc import Callable
from functools import partial

from rtlgen.binary.arguments import Arguments
from rtlgen.binary.assembly import Assembly
from rtlgen.binary.elf import Binding, Flag, SectionType, SymbolType
from rtlgen.binary.expressions import is_string
from rtlgen.binary.pieces import Alignment, Gap, Leb128, StatedRelocation, integer_bytes
from rtlgen.binary.sections import Refusal, Section, operation
from tiler.rtl.terms import mask

Directive = Callable[[Arguments], None]

_FLAGS = {"a": Flag.ALLOC, "w": Flag.WRITE, "x": Flag.EXECUTE, "M": Flag.MERGE, "S": Flag.STRINGS, "T": Flag.TLS}
FLAG_LETTERS = _FLAGS | {"R": Flag.RETAIN}
SECTION_TYPES = {each.name.lower(): each for each in SectionType if each.name[:3] not in ("SYM", "STR", "REL")}
SYMBOL_TYPES = {
    "function": SymbolType.FUNCTION,
    "object": SymbolType.OBJECT,
    "tls_object": SymbolType.TLS,
    "notype": SymbolType.NONE,
}
VISIBILITIES = {".internal": 1, ".hidden": 2, ".protected": 3}
_WIDTHS = {".byte": 8, ".2byte": 16, ".short": 16, ".hword": 16, ".half": 16, ".4byte": 32, ".long": 32, ".int": 32}
_WIDTHS |= {".8byte": 64, ".quad": 64, ".dword": 64}
_LARGEST_POWER = 24
"""Of two, in an alignment."""


class Directives:
    def __init__(self, assembly: Assembly, padding: bytes) -> None:
        self._assembly, self._padding = assembly, padding
        self._previous = assembly.section
        self._stack: list[tuple[Section, Section]] = []
        word = assembly.code.storage.word
        widths = _WIDTHS | {".word": word, ".dc.a": word}
        self.table: dict[str, Directive] = {
            **{name: partial(self._data, width) for name, width in widths.items()},
            **{name: partial(self._usual_section, name) for name in (".text", ".data", ".bss")},
            **{name: partial(self._attribute, "visibility", value) for name, value in VISIBILITIES.items()},
            **dict.fromkeys((".globl", ".global"), partial(self._attribute, "binding", Binding.GLOBAL)),
            **dict.fromkeys((".asciz", ".string"), partial(self._strings, b"\0")),
            **dict.fromkeys((".skip", ".space", ".zero"), self._skip),
            **dict.fromkeys((".set", ".equ"), self._set),
            **dict.fromkeys((".p2align", ".align"), partial(self._align, True)),
            **dict.fromkeys((".float", ".single"), partial(self._floats, "f")),
            **dict.fromkeys((".ident", ".extern"), Arguments.skip_rest),
            ".weak": partial(self._attribute, "binding", Binding.WEAK),
            ".local": partial(self._attribute, "binding", Binding.LOCAL),
            ".ascii": partial(self._strings, b""),
            ".double": partial(self._floats, "d"),
            ".uleb128": partial(self._leb128, False),
            ".sleb128": partial(self._leb128, True),
            ".balign": partial(self._align, False),
            ".comm": partial(self._common, False),
            ".lcomm": partial(self._common, True),
            ".section": self._section,
            ".pushsection": self._push_section,
            ".popsection": self._pop_section,
            ".previous": lambda arguments: self._enter(self._previous),
            ".fill": self._fill,
            ".org": self._org,
            ".weakref": self._weakref,
            ".type": self._type,
            ".size": self._size,
            ".reloc": self._relocation,
            ".error": self._error,
        }

    def _enter(self, section: Section) -> None:
        self._previous, self._assembly.section = self._assembly.section, section

    def _usual_section(self, name: str, arguments: Arguments) -> None:
        self._enter(self._assembly.section_named(name))

    def _section(self, arguments: Arguments) -> None:
        is_quoted, name = is_string(arguments.peek()), arguments.name()
        while not is_quoted and arguments.peek() not in ("", ","):
            name += arguments.word("")
        flags, kind, entry_size = 0, None, 0
        for letter in arguments.string().decode("latin-1") if arguments.more() else "":
            if letter not in FLAG_LETTERS:
                raise Refusal(f"{letter!a} is not a flag of a section; the flags are {' '.join(FLAG_LETTERS)}")
            flags |= FLAG_LETTERS[letter]
        if arguments.more():
            kind = self._kind(arguments, SECTION_TYPES)
        if flags & Flag.MERGE:
            arguments.require(",")
            entry_size = arguments.number(1, mask(16))
        self._enter(self._assembly.section_named(name, kind, flags))
        self._assembly.section.header.entry_size = self._assembly.section.header.entry_size or entry_size

    def _kind(self, arguments: Arguments, kinds: dict[str, SectionType] | dict[str, SymbolType]) -> int:
        _ = arguments.take("%") or arguments.take("@")
        if (word := arguments.peek().strip('"')) not in kinds:
            raise arguments.expected(f"one of {', '.join(f'%{each}' for each in kinds)}")
        arguments.word("")
        return kinds[word]

    def _push_section(self, arguments: Arguments) -> None:
        self._stack.append((self._previous, self._assembly.section))
        self._section(arguments)

    def _pop_section(self, arguments: Arguments) -> None:
        if not self._stack:
            raise Refusal("no `.pushsection` comes before this")
        self._previous, self._assembly.section = self._stack.pop()

    def _data(self, width: int, arguments: Arguments) -> None:
        for _ in arguments.each():
            self._assembly.add_datum(arguments.expression(), width)

    def _strings(self, end: bytes, arguments: Arguments) -> None:
        for _ in arguments.each():
            self._assembly.section.add(arguments.string() + end)

    def _floats(self, letter: str, arguments: Arguments) -> None:
        for _ in arguments.each():
            text = arguments.word("a number")
            while arguments.peek() not in ("", ","):
                text += arguments.word("")
            try:
                data = struct.pack("<>"[self._assembly.code.storage.big_endian] + letter, float(text))
            except (ValueError, OverflowError):
                raise Refusal(f"{text[:40]!a} is not a float of this size") from None
            self._assembly.section.add(data)

    def _leb128(self, is_signed: bool, arguments: Arguments) -> None:
        for _ in arguments.each():
            self._assembly.section.add_piece(Leb128(self._assembly.position, arguments.expression(), is_signed))

    def _filler(self, arguments: Arguments, usual: bytes = b"\0") -> bytes:
        return bytes([arguments.number(-128, 255) & 255]) if arguments.more() else usual

    def _skip(self, arguments: Arguments) -> None:
        self._assembly.section.add_piece(Gap(self._assembly.position, arguments.expression(), self._filler(arguments)))

    def _fill(self, arguments: Arguments) -> None:
        length, size = arguments.expression(), arguments.number(1, 8) if arguments.more() else 1
        value = arguments.number(-(1 << 63), mask(63)) if arguments.more() else 0
        filler = integer_bytes(value, 8 * size, self._assembly.code.storage.big_endian)
        self._assembly.section.add_piece(Gap(self._assembly.position, length, filler))

    def _org(self, arguments: Arguments) -> None:
        section, place = self._assembly.section, arguments.expression()
        place = operation("+", section.label_at(0), place) if isinstance(place, int) else place
        section.add_piece(Gap(self._assembly.position, operation("-", place, section.label()), self._filler(arguments)))

    def _boundary(self, arguments: Arguments) -> int:
        boundary = arguments.number(0, 1 << _LARGEST_POWER) or 1
        if boundary.bit_count() != 1:
            raise Refusal(f"an alignment is a power of two, and {boundary} is not")
        return boundary

    def _align(self, is_power: bool, arguments: Arguments) -> None:
        boundary = 1 << arguments.number(0, _LARGEST_POWER) if is_power else self._boundary(arguments)
        section = self._assembly.section
        filler = self._filler(arguments, self._padding if section.header.flags & Flag.EXECUTE else b"\0")
        self._pad(section, boundary, filler, arguments.number(0, mask(32)) if arguments.more() else 0)

    def _pad(self, section: Section, boundary: int, filler: bytes = b"\0", most: int = 0) -> None:
        section.header.alignment = max(section.header.alignment, boundary)
        section.add_piece(Alignment(self._assembly.position, boundary, filler, most or boundary))

    def _attribute(self, name: str, value: int, arguments: Arguments) -> None:
        for _ in arguments.each():
            symbol = self._assembly.symbol(arguments.name())
            if name != "binding" or symbol.binding != Binding.WEAK:
                setattr(symbol, name, value)

    def _first_name(self, arguments: Arguments) -> str:
        name = arguments.name()
        arguments.require(",")
        return name

    def _set(self, arguments: Arguments) -> None:
        self._assembly.equate(self._first_name(arguments), arguments.expression())

    def _weakref(self, arguments: Arguments) -> None:
        self._assembly.equate(self._first_name(arguments), self._assembly.symbol(arguments.name())).is_reference = True

    def _type(self, arguments: Arguments) -> None:
        symbol = self._assembly.symbol(self._first_name(arguments))
        symbol.type = self._kind(arguments, SYMBOL_TYPES)

    def _size(self, arguments: Arguments) -> None:
        symbol = self._assembly.symbol(self._first_name(arguments))
        symbol.size, symbol.position = arguments.expression(), symbol.position or self._assembly.position

    def _common(self, is_local: bool, arguments: Arguments) -> None:
        assembly = self._assembly
        symbol = assembly.undefined(self._first_name(arguments))
        symbol.size = size = arguments.number(0, mask(min(assembly.code.storage.word, 63)))
        boundary = self._boundary(arguments) if arguments.more() else min(1 << max(size.bit_length() - 1, 0), 16)
        symbol.type = SymbolType.OBJECT
        if is_local or symbol.binding == Binding.LOCAL:
            section = assembly.section_named(".bss")
            self._pad(section, boundary)
            section.label(symbol)
            section.add_piece(Gap(assembly.position, size, b"\0"))
        else:
            symbol.common = boundary

    def _relocation(self, arguments: Arguments) -> None:
        assembly, place = self._assembly, arguments.expression()
        arguments.require(",")
        number = arguments.number(0, mask(32 if assembly.code.storage.word > 32 else 8))
        value = arguments.expression() if arguments.more() else 0
        assembly.section.add_piece(StatedRelocation(assembly.position, place, number, value), 0)

    def _error(self, arguments: Arguments) -> None:
        raise Refusal("".join(each if each.isprintable() else "?" for each in arguments.string().decode("latin-1")))
