"""Running an executable or a memory image on a simulated bare machine."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from rtlgen.binary import elf
from rtlgen.binary.images import Image, image_of, read_image
from rtlgen.binary.memory_map import MemoryMap, board_of, memory_map, overridden
from rtlgen.binary.relocating import require_machine
from rtlgen.encoding.machine_code import MachineCode
from rtlgen.simulate.bus import Bus, Exit
from rtlgen.simulate.handlers import Handlers, NoCompiler
from rtlgen.simulate.listings import Listings
from rtlgen.simulate.processor import Change, Decoded, Processor
from rtlgen.simulate.threaded_code import ThreadedCode
from tiler.interpreter.state import Fault
from tiler.support.diagnostics import Diagnostic, error
from tiler.target.board import Board

PATIENCE = 20_000
"""So many steps in Python are worth a call of the C compiler. The next two are multiples of it."""
_STEPS_A_CALL = 1000
"""Between calls of compiled code, output is shown and signals are heard."""
_HOT = 25
"""So many runs of a block are worth compiling it."""
_FIRST_FUSION = 200
"""The run must be this many times longer still."""


class Program(NamedTuple):
    name: str
    image: Image
    memory: MemoryMap
    file: elf.ElfFile | None = None


def read_program(code: MachineCode, data: bytes, name: str, format: str, board: Board, flags: Board) -> Program:
    """An executable's own map overrides the board, and flags override both. Raises InputError."""
    if format != "elf":
        memory = memory_map(overridden(board, flags), code.storage.word)
        return Program(name, read_image(data, name, format, memory.reset, code.storage.big_endian), memory)
    file = elf.read_elf(data, name)
    require_machine(code, file, name)
    if file.entry is None:
        raise error(None, f"{name} is an object, which must be linked before it can run")
    own = board_of({each.name: each.value for each in file.symbols if each.section == elf.ABSOLUTE})
    stated = overridden(own if own.ram else board, own, flags)
    return Program(name, image_of(file), memory_map(stated, code.storage.word), file)


@dataclass
class Outcome:
    status: int | None
    """None if the program was stopped."""
    fault: str
    steps: int
    executed: list[Decoded]


def _note(message: str) -> None:
    print(Diagnostic(None, message, "note"), file=sys.stderr, flush=True)


class Simulation:
    def __init__(self, code: MachineCode, program: Program, stdin: BinaryIO, stdout: BinaryIO) -> None:
        self._code, self._program = code, program
        bus = Bus(program.memory, code.storage.big_endian, stdin, stdout)
        bus.load_image(program.image, program.name)
        bus.read_only = _constants(program)
        entry = program.memory.reset if program.image.entry is None else program.image.entry
        self.processor = Processor(code, bus, entry)
        self.listings = Listings(code, program.file.symbols if program.file else ())

    def run(self, limit: int, trace: Callable[[str], object] | None = None, patience: int = PATIENCE) -> Outcome:
        processor, status, fault = self.processor, None, f"it has reached the limit of {limit:,} steps"
        try:
            if trace:
                self._run_traced(limit, trace)
            else:
                self._run_quickly(limit, patience)
        except Exit as exit:
            status = exit.status
        except Fault as failure:
            fault = str(failure)
        finally:
            processor.bus.stdout.flush()
        executed = [each for each in processor.history if each.runs]
        return Outcome(status, "" if status is not None else self._located(fault), processor.steps, executed)

    def _run_traced(self, limit: int, trace: Callable[[str], object]) -> None:
        processor = self.processor
        while processor.steps < limit:
            decoded, changes, step = processor.decode(processor.pc), list[Change](), processor.steps + 1
            try:
                processor.step(changes)
            finally:
                trace(self.listings.trace_line(step, decoded, changes))

    def _run_quickly(self, limit: int, patience: int) -> None:
        processor, handlers = self.processor, Handlers(self._code)
        threaded = ThreadedCode(processor, handlers) if handlers.libraries else None
        slow_steps, looked_at, hot = 0, 0, _HOT * patience
        fusing_time = _FIRST_FUSION * hot
        try:
            while (left := limit - processor.steps) > 0:
                if threaded and processor.steps >= fusing_time:
                    fusing_time = 2 * processor.steps
                    with suppress(NoCompiler):
                        threaded.fuse(hot)
                if threaded and not processor.pending and not threaded.run(min(left, _STEPS_A_CALL * patience)):
                    continue
                processor.step()
                slow_steps += 1
                if slow_steps == patience:
                    fresh, looked_at, slow_steps = processor.history[looked_at:], len(processor.history), 0
                    try:
                        if handlers.add(each.instruction.layout.variant for each in fresh):
                            threaded = threaded or ThreadedCode(processor, handlers)
                            threaded.flush()
                    except NoCompiler as reason:
                        _note(f"simulating in Python, which is a thousand times slower, since {reason}")
                        slow_steps = patience  # And so never again.
        finally:
            if threaded:
                threaded.flush()

    def _located(self, fault: str) -> str:
        processor, conventions, file = self.processor, self._code.conventions, self._program.file
        lines = [fault, self.listings.stopping_place(processor)]
        if conventions and conventions.return_address:
            lines.append(
                f"the return address is {self.listings.place(processor.registers.read(conventions.return_address))}"
            )
        limit = next((each.value for each in file.symbols if each.name == "__heap_end"), 0) if file else 0
        if conventions and 0 < (stack := processor.registers.read(conventions.stack_pointer)) < limit:
            lines.append(f"the stack has overflowed: its pointer, {stack:#x}, is below {limit:#x}")
        return "\n  ".join(lines)


def _constants(program: Program) -> range:
    """The addresses in RAM, from its start, of an executable's sections that are not to be written."""
    ram = program.memory.ram
    end = ram.start
    for each in sorted(program.file.sections if program.file else (), key=lambda each: each.address):
        if each.flags & elf.Flag.ALLOC and each.size and ram.start <= each.address < ram.end:
            if each.flags & elf.Flag.WRITE or each.address >= end + max(each.alignment, 8):
                break
            end = min(each.address + each.size, ram.end)
    return range(ram.start, end)
