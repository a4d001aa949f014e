"""The emulated processor: Unicorn, seen through the description's register names."""

import ctypes
import importlib
import mmap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from random import Random
from typing import Any, NamedTuple

from rtlgen.check.assembler import Image
from rtlgen.description.machine import EmulatedRegister, Emulator
from tiler.rtl.terms import Term, mask
from tiler.support.diagnostics import error

_PAGE = 4096
_DATA_PAGES = 8
# Physical memory holds the data pages, a page of zeros for wherever a jump lands, and then the code.
_LANDING = _DATA_PAGES * _PAGE
_CODE = _LANDING + _PAGE


Registers = dict[Term, int]


class Outcome(NamedTuple):
    pc: int
    registers: Registers
    memory: bytes


class ProcessorError(Exception):
    """The processor trapped."""


def data_offset(address: int) -> int:
    """Where a byte lies in a run's memory. Pages are hashed onto a few, so every address is valid."""
    page, offset = divmod(address, _PAGE)
    return (page * 0x9E3779B97F4A7C15 >> 61) % _DATA_PAGES * _PAGE + offset


class Processor:
    """Runs from a background state that the seed fixes, with whatever a run changes in it."""

    def __init__(self, emulator: Emulator, image: Image, seed: int) -> None:
        try:
            self._unicorn = importlib.import_module("unicorn")
        except ImportError:
            raise error(None, "`rtlgen check` needs Unicorn; install it with: pip install 'rtlgen[check]'") from None
        if not hasattr(self._unicorn.Uc, "reg_read_batch"):
            raise error(None, "`rtlgen check` needs Unicorn 2.1.2 or later; run: pip install --upgrade unicorn")
        self._emulator = emulator
        self._engine = self._start()
        self._pc = self._register(emulator.pc)
        self._holders = {each.register: (self._register(each.name), _runs(each)) for each in emulator.registers}
        self._names = list(dict.fromkeys(name for name, _ in self._holders.values()))
        self._map(image)
        self._never = image.address + len(image.code) - 1
        """An address at which no instruction starts."""
        self._flag_test: Sequence[int] = ()

        random = Random(seed)
        self.background_memory = random.randbytes(_LANDING)
        self.background = {
            each.register: random.getrandbits(len(each.bits)) & ~each.ignored for each in emulator.registers
        }
        self._unmodelled = {
            each.register: sum((emulator.setup.get(each.name, 0) >> bit & 1) << at for at, bit in enumerate(each.bits))
            & each.ignored
            for each in emulator.registers
        }
        """What `setup` puts in the bits that are ignored. Every run starts with it."""
        for name, value in emulator.setup.items():
            self._engine.reg_write(self._register(name), value)
        self._held = self._write(self.background, dict(zip(self._names, self._engine.reg_read_batch(self._names))))
        self._context = self._engine.context_save()

    def choose_flag_test(self, branches: Iterable[Sequence[int]]) -> None:
        """An emulator may put off computing flags until an instruction tests them, and show stale ones meanwhile.

        So every run ends with a branch on the flags: the first in these places that is seen to change no register.
        """
        memory = bytearray(self.background_memory)
        untouched = self.run((), (), {}, memory)[1:]
        for self._flag_test in branches:
            if self.run((), (), {}, memory)[1:] == untouched:
                return
        self._flag_test = ()

    def run(self, places: Sequence[int], costs: Sequence[int], registers: Registers, memory: bytearray) -> Outcome:
        """The state after some cases, given the address of each and of their end, and what each is said to cost."""
        # To be told where to stop is quicker, and ignores a trap that is left pending, but the pc may then be stale.
        pc = self._run_cases(places, costs, registers, memory, stops=True)
        if places and pc != places[-1]:
            pc = self._run_cases(places, costs, registers, memory, stops=False)
        if self._flag_test:
            with suppress(self._unicorn.UcError):
                self._engine.emu_start(*self._flag_test, count=1)
        held = dict(zip(self._names, self._engine.reg_read_batch(self._names)))
        after = {}
        for register, (name, runs) in self._holders.items():
            value = 0
            for ours, theirs, field in runs:
                value |= (held[name] >> theirs & field) << ours
            after[register] = value
        return Outcome(pc, after, self._memory[:])

    def _run_cases(
        self, places: Sequence[int], costs: Sequence[int], registers: Registers, memory: bytearray, stops: bool
    ) -> int:
        """Gives the pc. An assembler may make several instructions of one line, but no more than the line costs.

        To go further into a line the run starts again, since an emulator that resumes forgets a delayed jump.
        """
        counts = [1] * len(costs)
        while True:
            self._engine.context_restore(self._context)
            self._write(registers, self._held)
            self._memory[:] = memory
            reached = 0
            for index, (start, end) in enumerate(pairwise(places)):
                try:
                    self._engine.emu_start(start, end if stops else self._never, count=counts[index])
                except self._unicorn.UcError as failure:
                    raise ProcessorError(str(failure)) from None
                reached = self._engine.reg_read(self._pc)
                if start < reached < end and counts[index] < costs[index]:
                    counts[index] += 1
                    break
            else:
                return reached

    def _write(self, registers: Registers, held: dict[int, int]) -> dict[int, int]:
        """Change some bits of the emulator's registers, which hold `held`. Gives the new values."""
        changed: dict[int, int] = {}
        for register, value in registers.items():
            name, runs = self._holders[register]
            whole, value = changed.get(name, held[name]), value | self._unmodelled[register]
            for ours, theirs, field in runs:
                whole = whole & ~(field << theirs) | (value >> ours & field) << theirs
            changed[name] = whole
        for name, whole in changed.items():
            self._engine.reg_write(name, whole)
        return changed

    def _start(self) -> Any:
        emulator = self._emulator
        mode = 0
        for name in emulator.modes:
            mode |= self._constant(self._unicorn, "UC_MODE_", name)
        try:
            engine = self._unicorn.Uc(self._constant(self._unicorn, "UC_ARCH_", emulator.architecture), mode)
            if emulator.cpu:
                engine.ctl_set_cpu_model(self._constant(self._constants(), self._cpu_prefix(), emulator.cpu))
        except self._unicorn.UcError as failure:
            raise error(None, f"Unicorn cannot start the emulator that is described: {failure}") from None
        return engine

    def _map(self, image: Image) -> None:
        unicorn, engine = self._unicorn, self._engine
        first_page = image.address // _PAGE * _PAGE
        size = -(-(image.address + len(image.code) - first_page) // _PAGE) * _PAGE
        self._memory = mmap.mmap(-1, _LANDING)
        engine.mem_map_ptr(0, _LANDING, unicorn.UC_PROT_ALL, ctypes.addressof(ctypes.c_char.from_buffer(self._memory)))
        engine.mem_map(_LANDING, _PAGE + size)
        engine.mem_write(_CODE + image.address - first_page, image.code)

        def translate(_engine: Any, address: int, access: int, entry: Any, _data: None) -> bool:
            if access == unicorn.UC_MEM_FETCH:
                entry.paddr = _CODE + address - first_page if 0 <= address - first_page < size else _LANDING
                entry.perms = unicorn.UC_PROT_EXEC
            else:
                entry.paddr = data_offset(address)
                entry.perms = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
            return True

        engine.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)
        engine.hook_add(unicorn.UC_HOOK_TLB_FILL, translate)

    def _cpu_prefix(self) -> str:
        """It names the architecture, with the mode in its place where Unicorn lists models by mode."""
        prefixes = [f"UC_CPU_{name.upper()}_" for name in (*self._emulator.modes, self._emulator.architecture)]
        return next((each for each in prefixes if hasattr(self._constants(), each + "ENDING")), prefixes[-1])

    def _constants(self) -> Any:
        return importlib.import_module(f"unicorn.{self._emulator.architecture.lower()}_const")

    def _register(self, name: str) -> int:
        register = self._constant(self._constants(), f"UC_{self._emulator.architecture.upper()}_REG_", name)
        with suppress(self._unicorn.UcError, TypeError, AssertionError):
            self._engine.reg_write(register, int(self._engine.reg_read(register)))
            return register
        raise error(None, f"the emulator block names {name}, which Unicorn does not hold as one number")

    @staticmethod
    def _constant(module: Any, prefix: str, name: str) -> int:
        value: int | None = getattr(module, prefix + name.upper(), None)
        if value is None:
            raise error(None, f"the emulator block names {name}, but Unicorn has no {prefix}{name.upper()}")
        return value


def _runs(register: EmulatedRegister) -> list[tuple[int, int, int]]:
    """Each run of adjacent bits: where it starts in our register and in the emulator's, and its mask."""
    runs: list[tuple[int, int, int]] = []
    for _, run in groupby(enumerate(register.bits), lambda pair: pair[1] - pair[0]):
        pairs = list(run)
        runs.append((*pairs[0], mask(len(pairs))))
    return runs
