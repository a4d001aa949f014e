"""The directives from `.fnstart` to `.fnend`, from which come the index tables of the EHABI."""

from dataclasses import dataclass, field

from rtlgen.binary.arguments import Arguments
from rtlgen.binary.assembly import Assembly
from rtlgen.binary.directives import Directive
from rtlgen.binary.elf import Flag
from rtlgen.binary.pieces import leb128
from rtlgen.binary.sections import Refusal, Relocation, Section, Symbol, operation
from tiler.rtl.terms import mask
from tiler.support.diagnostics import Position
from tiler.target.conventions import EHABI

_INDEX_TYPE, _CANNOT_UNWIND, _FINISH, _NO_RELOCATION = 0x70000001, 1, 0xB0, 0
_PERSONALITY = "__aeabi_unwind_cpp_pr"
_FIRST_FLOAT = 256
"""Its number in DWARF."""


@dataclass
class _Entry:
    position: Position
    start: Symbol
    steps: list[bytes] = field(default_factory=list)
    """How to undo each step of the prologue."""
    can_unwind: bool = True


class IndexTables:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._entry = assembly, list[_Entry]()
        self._personalities: set[tuple[Section, int]] = set()
        code = assembly.code
        unwinding = code.conventions and code.conventions.unwinding
        self._numbers = {
            code.storage.spaces[each.register.space].spellings[""][each.register.cell].lower(): number
            for each, number in (unwinding.numbers if unwinding else ())
        }
        self.table: dict[str, Directive] = {}
        if unwinding and unwinding.format == EHABI:
            self.table = {".fnstart": self._start, ".fnend": self._end, ".cantunwind": self._cannot_unwind}
            self.table |= {".pad": self._pad, ".save": self._save, ".vsave": self._save, ".setfp": self._set_pointer}

    @property
    def _open(self) -> _Entry:
        if not self._entry or self._entry[0].start.section is not self._assembly.section:
            raise Refusal("no `.fnstart` is open in this section")
        return self._entry[0]

    def _start(self, arguments: Arguments) -> None:
        if self._entry:
            raise Refusal(f"the `.fnstart` at {self._entry[0].position} is still open")
        self._entry.append(_Entry(self._assembly.position, self._assembly.section.label()))

    def _cannot_unwind(self, arguments: Arguments) -> None:
        self._open.can_unwind = False

    def _offset(self, arguments: Arguments) -> int:
        arguments.take("#")
        if (offset := arguments.number(-(1 << 16), mask(31))) % 4:
            raise Refusal("this offset must be a multiple of 4")
        return offset

    def _pad(self, arguments: Arguments) -> None:
        self._open.steps.append(_adjustment(self._offset(arguments)))

    def _register(self, arguments: Arguments) -> int:
        if arguments.peek().lower() not in self._numbers:
            raise arguments.expected("a register")
        return self._numbers[arguments.word("").lower()]

    def _save(self, arguments: Arguments) -> None:
        numbers: list[int] = []
        arguments.require("{")
        for _ in arguments.each():
            first = self._register(arguments)
            numbers += range(first, (self._register(arguments) if arguments.take("-") else first) + 1)
        arguments.require("}")
        self._open.steps.append(_popping(sorted(set(numbers))))

    def _set_pointer(self, arguments: Arguments) -> None:
        pointer = self._register(arguments)
        arguments.require(",")
        self._register(arguments)
        offset = self._offset(arguments) if arguments.more() else 0
        self._open.steps.append(bytes([0x90 | pointer & 15]) + _adjustment(-offset))

    def _end(self, arguments: Arguments) -> None:
        assembly, entry = self._assembly, self._open
        self._entry.clear()
        steps = b"".join(reversed(entry.steps))
        index = self._section("exidx", _INDEX_TYPE, Flag.LINK_ORDER)
        index.header.link = assembly.section.header
        assembly.add_datum(operation("-", entry.start, index.label()), 31, index)
        if not entry.can_unwind:
            assembly.add_datum(_CANNOT_UNWIND, 32, index)
            return
        is_long = len(steps) > 3
        if is_long and len(steps) > 1000:
            raise Refusal("this prologue is too long for an unwind table")
        data = (bytes([0x81, (len(steps) + 1) // 4]) if is_long else b"\x80") + steps
        data += bytes([_FINISH]) * (-len(data) % 4) + bytes(4 * is_long)
        holder = self._section("extab", None, 0) if is_long else index
        if is_long:
            assembly.add_datum(operation("-", holder.label(), index.label()), 31, index)
        for start in range(0, len(data), 4):
            assembly.add_datum(int.from_bytes(data[start : start + 4]), 32, holder)
        if (index, is_long) not in self._personalities:
            # A relocation that changes nothing makes the linker bring the routine in.
            self._personalities.add((index, is_long))
            index.relocations.append(Relocation(0, _NO_RELOCATION, assembly.symbol(f"{_PERSONALITY}{is_long:d}"), 0))

    def _section(self, kind: str, section_type: int | None, flags: int) -> Section:
        owner = self._assembly.section.header.name
        name = f"{self._assembly.code.encodings.settings.index_prefix}.{kind}{'' if owner == '.text' else owner}"
        section = self._assembly.section_named(name, section_type, Flag.ALLOC | flags)
        section.header.alignment = 4
        return section

    def finish(self) -> None:
        for each in self._entry:
            self._assembly.report(each.position, "this has no `.fnend`")


def _adjustment(offset: int) -> bytes:
    """Adds to the stack pointer."""
    if offset > 0x200:
        return b"\xb2" + leb128((offset - 0x204) // 4)
    whole, rest = divmod(abs(offset), 0x100)
    return bytes((0x40 if offset < 0 else 0) | size // 4 - 1 for size in [0x100] * whole + [rest] * bool(rest))


def _popping(numbers: list[int]) -> bytes:
    if (
        numbers
        and numbers == list(range(numbers[0], numbers[-1] + 1))
        and _FIRST_FLOAT <= numbers[0] <= numbers[-1] < _FIRST_FLOAT + 16
    ):
        return bytes([0xC9, (numbers[0] - _FIRST_FLOAT) << 4 | len(numbers) - 1])
    if not numbers or numbers[-1] >= 16:
        raise Refusal("a list has integer registers, or float registers that are neighbours")
    bits = sum(1 << each for each in numbers)
    low = bytes([0xB1, bits & 15]) if bits & 15 else b""
    run = (bits & ~(1 << 14)) >> 4
    if 0 < run < 256 and (run + 1).bit_count() == 1:
        return low + bytes([0xA0 | bits >> 11 & 8 | run.bit_length() - 1])
    return low + ((0x8000 | bits >> 4).to_bytes(2) if bits >> 4 else b"")
