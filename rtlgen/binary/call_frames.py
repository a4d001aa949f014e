"""The `.cfi_` directives, from which come DWARF's `.eh_frame` and `.debug_frame`."""

from dataclasses import dataclass, field
from functools import partial

from rtlgen.binary.arguments import Arguments
from rtlgen.binary.assembly import Assembly
from rtlgen.binary.directives import Directive
from rtlgen.binary.elf import Flag
from rtlgen.binary.pieces import integer_bytes, leb128
from rtlgen.binary.sections import Refusal, Section, Symbol, operation
from tiler.rtl.terms import mask
from tiler.support.diagnostics import Position

_ADVANCE, _OFFSET, _RESTORE, _OFFSET_SIGNED, _DEFINE, _DEFINE_OFFSET = 0x40, 0x80, 0xC0, 0x11, 0x0C, 0x0E
_ON_REGISTERS = {"restore": (6, 1), "undefined": (7, 1), "same_value": (8, 1), "register": (9, 2)}
_ON_REGISTERS |= {"def_cfa_register": (13, 1)}
"""The opcode of each, and how many registers follow it."""
_REMEMBER, _RESTORE_STATE = b"\x0a", b"\x0b"
_RELATIVE_32_BITS = b"\x1b"
_LARGEST = mask(31)


@dataclass
class _Frame:
    position: Position
    start: Symbol
    offsets: list[int]
    """Of the CFA from its register: those that are remembered, and then the current one."""
    steps: list[tuple[Symbol, bytes]] = field(default_factory=list)
    end: Symbol | None = None


class CallFrames:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._frames, self._sections = assembly, list[_Frame](), [".eh_frame"]
        code = assembly.code
        self._unwinding = code.conventions and code.conventions.unwinding
        self._numbers = dict(self._unwinding.numbers if self._unwinding else ())
        self._names = {
            names[each.register.cell].lower(): number
            for each, number in self._numbers.items()
            for names in code.storage.spaces[each.register.space].spellings.values()
        }
        self._is_pushed = bool(code.conventions and not code.conventions.return_address)
        self._unit = min(code.storage.word // 8, 4)
        own: dict[str, Directive] = {
            **{name: partial(self._on_registers, *each) for name, each in _ON_REGISTERS.items()},
            "sections": self._choose_sections,
            "startproc": self._start,
            "endproc": self._end,
            "def_cfa": self._define,
            "def_cfa_offset": partial(self._define_offset, False),
            "adjust_cfa_offset": partial(self._define_offset, True),
            "offset": partial(self._offset, False),
            "rel_offset": partial(self._offset, True),
            "remember_state": self._remember,
            "restore_state": self._restore_state,
            "escape": lambda arguments: self._add(bytes(arguments.number(0, 255) for _ in arguments.each())),
        }
        self.table = {f".cfi_{name}": each for name, each in own.items()}

    @property
    def _open(self) -> _Frame:
        if not self._frames or self._frames[-1].end or self._frames[-1].start.section is not self._assembly.section:
            raise Refusal("no `.cfi_startproc` is open in this section")
        return self._frames[-1]

    def _add(self, step: bytes) -> None:
        self._open.steps.append((self._assembly.section.label(), step))

    def _choose_sections(self, arguments: Arguments) -> None:
        names = [arguments.name() for _ in arguments.each()]
        if not {*names} <= {".eh_frame", ".debug_frame"}:
            raise Refusal("the sections are .eh_frame and .debug_frame")
        self._sections = list(dict.fromkeys(names))

    def _start(self, arguments: Arguments) -> None:
        if not self._unwinding:
            raise Refusal("unwind tables need `dwarf_registers` among the conventions")
        if self._frames and not self._frames[-1].end:
            raise Refusal(f"the `.cfi_startproc` at {self._frames[-1].position} is still open")
        pushed = self._is_pushed * self._assembly.code.storage.word // 8
        self._frames.append(_Frame(self._assembly.position, self._assembly.section.label(), [pushed]))

    def _end(self, arguments: Arguments) -> None:
        self._open.end = self._assembly.section.label()

    def _register(self, arguments: Arguments) -> int:
        is_named = arguments.peek().lower() in self._names
        return self._names[arguments.word("").lower()] if is_named else arguments.number(0, _LARGEST)

    def _on_registers(self, opcode: int, count: int, arguments: Arguments) -> None:
        registers = [self._register(arguments) for _ in arguments.each()]
        if len(registers) != count:
            raise Refusal(f"this takes {('one register', 'two registers')[count - 1]}")
        is_short = opcode == _ON_REGISTERS["restore"][0] and registers[0] < 64
        self._add(bytes([_RESTORE | registers[0]]) if is_short else bytes([opcode]) + b"".join(map(leb128, registers)))

    def _define(self, arguments: Arguments) -> None:
        register = self._register(arguments)
        arguments.require(",")
        self._open.offsets[-1] = offset = arguments.number(-_LARGEST, _LARGEST)
        self._add(self._definition(bytes([_DEFINE]), leb128(register), offset))

    def _define_offset(self, is_change: bool, arguments: Arguments) -> None:
        offsets = self._open.offsets
        offsets[-1] = offsets[-1] * is_change + arguments.number(-_LARGEST, _LARGEST)
        self._add(self._definition(bytes([_DEFINE_OFFSET]), b"", offsets[-1]))

    def _definition(self, opcode: bytes, register: bytes, offset: int) -> bytes:
        if offset >= 0:
            return opcode + register + leb128(offset)
        return (b"\x12" if register else b"\x13") + register + leb128(self._factored(offset), True)

    def _factored(self, offset: int) -> int:
        if offset % self._unit:
            raise Refusal(f"this offset must be a multiple of {self._unit}")
        return -offset // self._unit

    def _offset(self, is_from_register: bool, arguments: Arguments) -> None:
        register = self._register(arguments)
        arguments.require(",")
        self._add(
            self._saved(register, arguments.number(-_LARGEST, _LARGEST) - is_from_register * self._open.offsets[-1])
        )

    def _saved(self, register: int, offset: int) -> bytes:
        if register < 64 and offset <= 0:
            return bytes([_OFFSET | register]) + leb128(self._factored(offset))
        return bytes([_OFFSET_SIGNED]) + leb128(register) + leb128(self._factored(offset), True)

    def _remember(self, arguments: Arguments) -> None:
        self._open.offsets.append(self._open.offsets[-1])
        self._add(_REMEMBER)

    def _restore_state(self, arguments: Arguments) -> None:
        if len(self._open.offsets) == 1:
            raise Refusal("no state is remembered")
        self._open.offsets.pop()
        self._add(_RESTORE_STATE)

    def finish(self) -> None:
        """Requires final addresses."""
        assembly = self._assembly
        if self._frames and not self._frames[-1].end:
            assembly.report(self._frames[-1].position, "this has no `.cfi_endproc`")
            return
        for name in self._sections if self._frames else ():
            is_loaded = name == ".eh_frame"
            section = assembly.section_named(name, None, Flag.ALLOC if is_loaded else 0)
            section.header.alignment = max(section.header.alignment, assembly.code.storage.word // 8)
            common = section.label()
            self._entry(section, self._common_entry(is_loaded), 0)
            for frame in self._frames:
                assembly.position = frame.position
                with assembly.blaming(frame.position):
                    self._frame_entry(section, frame, common, is_loaded)

    def _common_entry(self, is_loaded: bool) -> bytes:
        code, unwinding = self._assembly.code, self._unwinding
        assert code.conventions
        assert unwinding
        pushed = self._is_pushed * code.storage.word // 8
        first = bytes([_DEFINE]) + leb128(self._numbers[code.conventions.stack_pointer]) + leb128(pushed)
        first += self._saved(unwinding.return_column, -pushed) if pushed else b""
        factors = leb128(1) + leb128(-self._unit, True) + leb128(unwinding.return_column)
        version = b"\1" if unwinding.return_column < 128 else b"\3"
        if is_loaded:
            return bytes(4) + version + b"zR\0" + factors + b"\1" + _RELATIVE_32_BITS + first
        return b"\xff" * 4 + version + b"\0" + factors + first

    def _entry(self, section: Section, data: bytes, more: int) -> bytes:
        """Starts an entry with its length and the data. Gives the padding that must follow `more` further bytes."""
        padding = bytes(-(4 + len(data) + more) % max(self._assembly.code.storage.word // 8, 4))
        self._assembly.add_datum(len(data) + more + len(padding), 32, section)
        section.add(data + (b"" if more else padding))
        return padding

    def _frame_entry(self, section: Section, frame: _Frame, common: Symbol, is_loaded: bool) -> None:
        assembly, steps, address = self._assembly, bytearray(is_loaded), frame.start.address
        assert frame.end
        for label, step in frame.steps:
            steps += self._advance(label.address - address) + step
            address = label.address
        width = 32 if is_loaded else assembly.code.storage.word
        padding = self._entry(section, b"", 4 + width // 4 + len(steps))
        assembly.add_datum(operation("-", section.label(), common) if is_loaded else common, 32, section)
        assembly.add_datum(operation("-", frame.start, section.label()) if is_loaded else frame.start, width, section)
        assembly.add_datum(frame.end.address - frame.start.address, width, section)
        section.add(bytes(steps) + padding)

    def _advance(self, distance: int) -> bytes:
        if distance < 64:
            return bytes([_ADVANCE | distance]) if distance else b""
        opcode, width = (2, 8) if distance <= mask(8) else (3, 16) if distance <= mask(16) else (4, 32)
        return bytes([opcode]) + integer_bytes(distance, width, self._assembly.code.storage.big_endian)
