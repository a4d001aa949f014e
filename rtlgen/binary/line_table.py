"""`.file` and `.loc`, from which comes DWARF's table of lines, with the one unit that a debugger needs to find it."""

from itertools import pairwise

from rtlgen.binary.arguments import Arguments
from rtlgen.binary.assembly import Assembly
from rtlgen.binary.directives import Directive
from rtlgen.binary.expressions import is_string
from rtlgen.binary.pieces import leb128
from rtlgen.binary.sections import Refusal, Section, Symbol, operation
from tiler.rtl.terms import mask

_VERSION = 3
_COPY, _ADVANCE_PC, _ADVANCE_LINE, _SET_FILE = (bytes([each]) for each in range(1, 5))
_END_SEQUENCE, _SET_ADDRESS = b"\0\1\1", b"\2"
_LINE_BASE, _LINE_RANGE, _OPCODE_BASE = -5, 14, 13
_PARAMETERS = bytes([1, 1, _LINE_BASE & 255, _LINE_RANGE, _OPCODE_BASE, 0, 1, 1, 1, 1, 0, 0, 0, 1, 0, 0, 1, 0])
"""The least instruction, `is_stmt`, the special opcodes, the operands of each standard one, and no directories."""
_UNIT_ABBREVIATION = bytes([1, 0x11, 0, 0x10, 6, 0x55, 6, 0x11, 1, 3, 8, 0x13, 5, 0, 0, 0])
"""A unit with no children. It has a table of lines, ranges, a base for those, a name and a language."""
_ASSEMBLY_LANGUAGE = 0x8001


class LineTable:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._files: dict[int, bytes] = {}
        self._rows: dict[Section, list[tuple[Symbol, int, int]]] = {}
        self.table: dict[str, Directive] = {".file": self._file, ".loc": self._location}

    def _file(self, arguments: Arguments) -> None:
        number = 0 if is_string(arguments.peek()) else arguments.number(0, mask(16))
        name = arguments.string()
        if is_string(arguments.peek()):
            name += b"/" + arguments.string()
        if number:
            self._files[number] = name.replace(b"\0", b"") or b"?"

    def _location(self, arguments: Arguments) -> None:
        file, line, section = arguments.number(1, mask(16)), arguments.number(0, mask(31)), self._assembly.section
        if file not in self._files:
            raise Refusal(f"no `.file {file}` comes before this")
        arguments.skip_rest()
        self._rows.setdefault(section, []).append((section.label(), file, line))

    def finish(self) -> None:
        """Requires final addresses."""
        if not self._rows:
            return
        assembly = self._assembly
        lines = assembly.section_named(".debug_line")
        start, end = self._open_unit(lines)
        names = (self._files.get(number, b"?") + bytes(4) for number in range(1, max(self._files) + 1))
        header = _PARAMETERS + b"".join(names) + b"\0"
        assembly.add_datum(len(header), 32, lines)
        lines.add(header)
        for section, rows in self._rows.items():
            lines.add(b"\0" + leb128(1 + assembly.code.storage.word // 8) + _SET_ADDRESS)
            assembly.add_datum(rows[0][0], assembly.code.storage.word, lines)
            lines.add(_sequence(rows, section.size))
        lines.label(end)
        if ".debug_info" not in assembly.sections:
            self._add_unit(start)

    def _open_unit(self, section: Section) -> tuple[Symbol, Symbol]:
        """Its start, and the label that must end it."""
        start, end = section.label(), Symbol("")
        self._assembly.add_datum(operation("-", operation("-", end, start), 4), 32, section)
        self._assembly.add_datum(_VERSION, 16, section)
        return start, end

    def _add_unit(self, lines: Symbol) -> None:
        assembly, word = self._assembly, self._assembly.code.storage.word
        info, abbreviations, ranges = (
            assembly.section_named(f".debug_{each}") for each in ("info", "abbrev", "ranges")
        )
        _, end = self._open_unit(info)
        assembly.add_datum(abbreviations.label(), 32, info)
        abbreviations.add(_UNIT_ABBREVIATION)
        info.add(bytes([word // 8, 1]))
        for value, width in ((lines, 32), (ranges.label(), 32), (0, word)):
            assembly.add_datum(value, width, info)
        info.add(self._files[min(self._files)] + b"\0")
        assembly.add_datum(_ASSEMBLY_LANGUAGE, 16, info)
        info.label(end)
        for section in self._rows:
            for address in (0, section.size):
                assembly.add_datum(section.label_at(address), word, ranges)
        ranges.add(bytes(word // 4))


def _sequence(rows: list[tuple[Symbol, int, int]], end: int) -> bytes:
    program = bytearray()
    for (last, last_file, last_line), (label, file, line) in pairwise([(rows[0][0], 1, 1), *rows]):
        distance, step = label.address - last.address, line - last_line
        program += _SET_FILE + leb128(file) if file != last_file else b""
        special = step - _LINE_BASE + _LINE_RANGE * distance + _OPCODE_BASE
        if 0 <= step - _LINE_BASE < _LINE_RANGE and special <= 255:
            program.append(special)
        else:
            program += _ADVANCE_LINE + leb128(step, True) + _ADVANCE_PC + leb128(distance) + _COPY
    return bytes(program + _ADVANCE_PC + leb128(end - rows[-1][0].address) + _END_SEQUENCE)
