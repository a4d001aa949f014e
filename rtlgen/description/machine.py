"""An elaborated description: families expanded, functions inlined and every width known.

Meanings are as written, not simplified, except that a write to a slice is a `bitInsert` into the whole
register, and a guarded write to a register is a `select` between the new value and the old.
"""

from dataclasses import dataclass, field

from tiler.rtl.terms import TRUE, Term, subterms
from tiler.support.diagnostics import Position
from tiler.target.board import Board
from tiler.target.conventions import Conventions
from tiler.target.encodings import AssemblerSettings, Token, TokenField
from tiler.target.operands import Operand, Template
from tiler.target.storage import Storage


@dataclass(frozen=True)
class Constructor:
    """An instruction, or one alternative of a mode. Its operands are its own, whatever their names."""

    name: str
    position: Position
    operands: tuple[Operand, ...]
    template: Template
    effects: tuple[Term, ...]
    """For an alternative, its side effects."""
    value: Term | None = None
    """For an alternative, what the mode stands for: an expression, a condition or a location."""
    constraint: Term = TRUE
    """What must hold of the constant operands."""
    distinct: tuple[tuple[Term, Term], ...] = ()
    """Register operands that must not name the same register."""
    cost: int = 1
    """An alternative's cost adds to the instruction's."""
    named_costs: dict[str, int] = field(default_factory=dict)
    group: str | None = None
    pattern: Term | None = None
    """How it is encoded."""
    delay: int = 0
    """How many delay slots it has. `next` is the address after them."""


@dataclass(frozen=True)
class EmulatedRegister:
    """Where the emulator keeps a register. One that overlays another needs no entry."""

    register: Term
    name: str
    """The emulator's name for the register that holds it."""
    bits: tuple[int, ...]
    """The bit of that register that holds each of ours, lowest first."""
    ignored: int = 0
    """Those of our bits that the description does not model. They are set to zero and not compared."""


@dataclass(frozen=True)
class Emulator:
    architecture: str
    modes: tuple[str, ...]
    cpu: str | None
    pc: str
    registers: tuple[EmulatedRegister, ...]
    setup: dict[str, int]
    """Values that emulator registers need first, such as the bit that enables floating point."""
    link_options: tuple[str, ...] = ()
    """What makes the toolchain link code at fixed addresses, and just as it is written."""
    link: tuple[str, ...] = ()
    """The command that links cases, on a machine whose toolchain links no programs."""
    ignored: dict[Term, int] = field(default_factory=dict)
    """The bits that are not modelled, of registers that the emulator shows and of others."""
    finite_floats: bool = False
    """Whether it can be trusted with no infinity or NaN."""


@dataclass(frozen=True)
class Machine:
    name: str
    storage: Storage
    modes: dict[str, tuple[Constructor, ...]]
    instructions: tuple[Constructor, ...]
    """Those of every feature group."""
    groups: dict[str, bool]
    """Each feature group, and whether it is on by default."""
    relocations: dict[str, "Relocation"]
    """By the `op` of their applications."""
    conventions: Conventions | None
    emulator: Emulator | None
    laws: "tuple[Law | GraphLaw, ...]" = ()
    """Those that the description itself states."""
    word_position: Position | None = None
    machine_code: "MachineCodeDeclarations | None" = None
    """None if the description declares no token."""
    board: Board = field(default_factory=Board)
    board_position: Position | None = None


@dataclass(frozen=True)
class MachineCodeDeclarations:
    tokens: tuple[Token, ...]
    fields: dict[str, TokenField]
    meaningless: tuple[Constructor, ...]
    """Instructions that are only written and encoded, for people who write assembly."""
    settings: AssemblerSettings
    relocations: "tuple[NumberedRelocation, ...]"
    positions: dict[str, Position]
    """Of `padding`, and of each `directive` by its name."""


@dataclass(frozen=True)
class NumberedRelocation:
    """A type of relocation that the machine's ABI defines."""

    numbers: tuple[int, ...]
    position: Position
    pattern: Term | None
    """Over the value as `formal(0)`. None for data."""
    data: int = 0
    """How many bits of data it fills."""
    relative: bool = False
    at: int = 0
    suffix: str = ""
    symbol: str = ""
    opaque: bool = False


@dataclass(frozen=True)
class Relocation:
    """A described operator that the linker computes."""

    application: Term
    """Applied to `formal(0)`."""
    template: Template

    @property
    def low_width(self) -> int:
        """How many bits it takes from the low end of an address, or 0 if it takes others."""
        address = self.application.args[0]
        parts = (each for each in subterms(self.application.body) if address in each.args)
        match list(dict.fromkeys(parts)):
            case [Term(op="lobits", width=width)]:
                return width
            case [Term(op="and", args=(_, Term(op="number", value=ones)))] if not ones & ones + 1:
                return int(ones.bit_length())
        return 0


@dataclass(frozen=True)
class Law:
    """One instance of a law, at fixed widths: `implementation` computes `result` wherever that is defined.

    Both are over variables and, for compile-time unknowns, parameters.
    """

    name: str
    position: Position | None
    """None for a law that the generator derived."""
    implementation: Term
    result: Term


@dataclass(frozen=True)
class GraphLaw:
    """A small flow graph that implements the RTL `result`.

    Each step is an RTL or, as a bare parameter, the label that other steps jump to. A variable that
    `result` does not mention is a fresh temporary.
    """

    name: str
    position: Position | None
    steps: tuple[Term, ...]
    result: Term
