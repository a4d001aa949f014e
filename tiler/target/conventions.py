"""What a description states because it cannot be derived: conventions, directives and tools."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from tiler.rtl.terms import FLOAT, INTEGER, Term, leaves
from tiler.target.stages import Stage, registers_in

QUADRUPLE_BITS = 128
LIST_FIELDS = (
    "stack",
    "registers",
    *(f"{bank} {part}" for bank in (INTEGER, FLOAT) for part in ("count", "offset", "end", "offset from end")),
)


@dataclass(frozen=True)
class CallingConvention:
    arguments: tuple[Stage, ...]
    results: tuple[Stage, ...]
    preserved: tuple[Term, ...]
    """The registers that a callee saves."""
    argument_alignment: int
    """A stack argument fills whole words, and is aligned to its size but to at most this many bytes."""
    float_count: Term | None = None
    """Tells a variadic callee how many float registers carry arguments, saturated to its width."""
    list_fields: tuple[tuple[str, int], ...] = ()
    """What each field of a `va_list` holds, from LIST_FIELDS, and its width. With none, the list is a pointer."""
    list_float_size: int = 8
    """The bytes that each float register takes in the area where a variadic procedure saves them."""


@dataclass(frozen=True)
class Rounding:
    """The field of a control register that holds the rounding mode."""

    register: Term
    lowest_bit: int
    codes: tuple[int, ...]
    """The field's value for nearest, down, up and zero."""
    mode: Term
    """A described operator on `register` that gives C--'s numbering. Float instructions read this term."""


@dataclass(frozen=True)
class RegisterStack:
    """A stack of floats, of which tiles and conventions use at most the top two."""

    tops: tuple[Term, ...]
    """The top, at each width that the float bank has too."""
    pointer: Term
    """A push subtracts one from it and a pop adds one."""
    cells: tuple[Term, ...] = ()
    """The top and the one beneath it, in the extended format, if the machine computes on the stack."""
    mode: Term | None = None
    """The rounding mode that it then obeys."""

    @property
    def registers(self) -> tuple[Term, ...]:
        return self.tops + self.cells


@dataclass(frozen=True)
class ThreadStorage:
    """How a thread-local variable is found. Only the linker knows what its relocations mean, so they are text."""

    SYMBOL: ClassVar[str] = "{symbol}"

    pointer: Term
    literal: str = ""
    """A directive that makes a word of data."""
    is_relative: bool = False
    """Whether that word holds its own distance to the global offset table, and not the variable's offset."""
    load: str = ""
    """The lines that put the offset in `register`, which holds what the literal leads to, if there is one."""
    register: Term | None = None


@dataclass(frozen=True)
class Routine:
    """A C function that computes an operator that the hardware lacks."""

    symbol: str
    meaning: Term
    """One operator applied to variables, which are the arguments, and perhaps a rounding mode."""


@dataclass(frozen=True)
class DelaySlots:
    nop: str
    """The instruction that does nothing."""
    longest: int
    """The most slots that an instruction has."""
    excluded: tuple[str, ...] = ()
    """The names of the instructions that a slot cannot hold."""


DWARF, EHABI = "DWARF", "EHABI"


@dataclass(frozen=True)
class Unwinding:
    """What unwind tables need."""

    format: str
    numbers: tuple[tuple[Term, int], ...]
    """Registers, each with its number in DWARF. One that has several is listed for each, in memory order."""
    return_column: int


@dataclass(frozen=True)
class Toolchain:
    link: tuple[str, ...] = ()
    """The command that assembles, compiles C and links, before its `-o` and inputs."""
    libraries: tuple[str, ...] = ()
    """What follows the inputs."""
    run: tuple[str, ...] = ()
    """The emulator for a linked program."""
    native_on: tuple[str, ...] = ()
    """The values of `platform.machine()` that need no emulator."""
    packages: tuple[str, ...] = ()
    """The Debian packages that provide these commands."""


@dataclass(frozen=True)
class CTarget:
    """How clang is to compile C for the machine."""

    triple: str = ""
    flags: tuple[str, ...] = ()
    layout: str = ""
    """LLVM's data layout, by which IR that was made for another machine is known."""
    headers: tuple[str, ...] = ()
    """The folders of ziglang's that hold the C library's headers."""


@dataclass(frozen=True)
class Conventions:
    stack_pointer: Term
    stack_alignment: int
    """In bytes, at a call instruction. The stack grows down."""
    return_address: Term | None
    """The register that a call leaves it in, or None if a call pushes it."""
    allocatable: dict[str, tuple[Term, ...]]
    """The registers of each bank, of all widths, best first. The others in their spaces are reserved."""
    scratch: tuple[Term, ...]
    """Registers outside the banks, such as flags, that any tile may change and no call preserves."""
    calling: dict[str, CallingConvention]
    """By name: graph.C and graph.NATIVE."""
    linkage_area: int = 0
    """Bytes at the stack pointer, below the stack arguments, that a caller leaves free."""
    back_chain: bool = False
    """Whether the word at the stack pointer holds the caller's stack pointer."""
    position_independent: bool = False
    """Whether code can form the addresses of its own unit's symbols only, and must not need relocating."""
    sign_extended: int | None = None
    """The width whose arguments and results have their sign extended, even if they are "unsigned"."""
    rounding: Rounding | None = None
    register_stack: RegisterStack | None = None
    library: tuple[Routine, ...] = ()
    preamble: tuple[str, ...] = ()
    """Assembler lines that start every file."""
    code_alignment: int = 1
    """Every instruction's address is a multiple of this."""
    longest_instruction: int = 4
    """In bytes, to bound the distance that a branch covers."""
    toolchain: Toolchain = field(default_factory=Toolchain)
    c: CTarget = field(default_factory=CTarget)
    fence: str | None = None
    """The instruction that orders all accesses, which no RTL could tell from one that does nothing."""
    other_roundings: tuple[Rounding, ...] = ()
    """Fields that no described instruction obeys but other code may. They are set along with `rounding`."""
    unwinding: Unwinding | None = None
    thread_storage: ThreadStorage | None = None
    symbol_distances: bool = False
    """Whether an operand that takes a symbol also takes its distance from a label in the code."""
    call_stubs: bool = False
    """Whether code that uses such distances may call an import by name, since the linker's stubs need no register."""
    delay_slots: DelaySlots | None = None
    address_tables: bool = False
    """Whether such a distance must stay within one section, so that addresses have to come from a table."""
    return_offset: int = 0
    """How far past the address that a call leaves the return goes, in bytes."""
    misaligned: tuple[str, ...] = ()
    """The banks whose loads and stores need no alignment."""

    @property
    def roundings(self) -> tuple[Rounding, ...]:
        return (self.rounding, *self.other_roundings) if self.rounding else ()

    @property
    def stack_rounding(self) -> Rounding | None:
        """The field that holds the register stack's mode."""
        mode = self.register_stack and self.register_stack.mode
        return next((each for each in self.roundings if mode and leaves(mode, "register") == [each.register]), None)

    @cached_property
    def banks(self) -> dict[str, str]:
        """The bank of each space that has allocatable registers."""
        return {each.register.space: bank for bank in (INTEGER, FLOAT) for each in self.allocatable.get(bank, ())}

    @cached_property
    def float_widths(self) -> tuple[int, ...]:
        return tuple(sorted({each.width for each in self.allocatable.get(FLOAT, ())}))

    @cached_property
    def quadruple_registers(self) -> tuple[Term, ...]:
        """Those that carry a float of 128 bits as an argument."""
        carriers = (each for calling in self.calling.values() for each in registers_in(calling.arguments))
        return tuple(dict.fromkeys(each for each in carriers if each.width == QUADRUPLE_BITS))

    @cached_property
    def always_live(self) -> int:
        """The units of every register whose value matters although no instruction may read it."""
        registers = [
            self.stack_pointer,
            *(each.register for each in self.roundings),
            self.register_stack and self.register_stack.pointer,
            *(leaves(self.thread_storage.pointer, "register") if self.thread_storage else ()),
        ]
        return units(*(each for each in registers if each))

    def bank_of(self, location: Term) -> str | None:
        """The bank of a temporary, register or frame pointer; None for anything else."""
        if location.op == "temp":
            return location.bank
        if location.op == "register":
            return self.banks.get(location.register.space)
        return INTEGER if location.op == "frame" else None


def units(*registers: Term) -> int:
    total = 0
    for each in registers:
        total |= each.register.units
    return total
