"""Flow graphs: the one form that a procedure has from lowering to emission.

A block receives its parameters, runs its RTLs and leaves by its exit. Values enter a procedure only
as parameters: the formals at the entry, a call's results at the block where it returns, and a
continuation's variables at its block. Only such an edge may lead to a block that has parameters, and
no edge leads to the entry. The pass that applies the calling conventions removes all parameters and
leaves only Goto, Branch, Transfer and Unreachable.

No term is nested more than DEEPEST_TERM deep when lowering makes it, so passes may recurse on terms.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from tiler.rtl.exits import (
    Call,
    Exit,
    Line,
    Rewrite,
    Value,
    call_of,
)
from tiler.rtl.terms import INTEGER, SymbolKind, Term, make, memory, number, slot_address, symbol, temp
from tiler.support.diagnostics import Position

DEEPEST_TERM = 24

NOP = make("rtl", 0)
"""What an empty delay slot holds."""


@dataclass(slots=True, eq=False)
class Block:
    label: str
    """Unique in the unit and, like every private symbol, starting with ".L"."""
    body: list[Term]
    exit: Exit
    parameters: tuple[Value, ...] = ()
    delayed: tuple[Term, ...] = ()
    """What is in the delay slots of its last instruction: the exit's if that has one. Only the last pass sets this."""

    def terms(self) -> tuple[Term, ...]:
        return (*self.body, *self.exit.operands())

    def rewrite(self, change: Rewrite) -> None:
        self.body, self.exit = list(map(change, self.body)), self.exit.rewritten(change)


class Slot(NamedTuple):
    """Bytes of the frame, at `slot_address(name)`."""

    size: int
    alignment: int


@dataclass
class Frame:
    """What the conventions ask of a frame, and then where its layout puts things.

    `frame` is the stack pointer as it was just before the call instruction.
    """

    popped: int = 0
    """The bytes of its own arguments that the procedure takes off the stack."""
    overhang: int = 0
    """The bytes below `frame` that hold a pushed return address or that tail calls write."""
    outgoing: int = 0
    """The bytes above the stack pointer that calls use."""
    preserved: int = 0
    """The units that the procedure must hand back unchanged."""
    arguments_stay: bool = True
    """Whether nothing writes the stack arguments, at `frame` plus a number that is not negative."""
    landings: dict[str, tuple[Value, ...]] = field(default_factory=dict)
    """The blocks that cuts arrive at, each with the parameters that it finds in its continuation's slot."""
    stack_labels: list[tuple[str, int, int]] = field(default_factory=list)
    """Each `stackdata` label: a slot, the boundary that its address is rounded up to, and an offset."""
    variable_count: int = 0
    current_call: str | None = None
    """The slot that tells the run-time interface which call is in progress."""
    pointer: Term | None = None
    """If the stack pointer moves in the body, the register that keeps its value from the end of the prologue."""
    is_probed: bool = False
    """Whether the prologue touches each page of a large frame."""
    is_laid_out: bool = False
    size: int = 0
    """From the stack pointer up to `frame`."""
    offsets: dict[str, int] = field(default_factory=dict)
    """Of each slot, from `frame`."""
    return_offset: int | None = None
    """Of the return address, from `frame`, if it is in memory."""


@dataclass(eq=False)
class Procedure:
    name: str
    convention: str
    position: Position
    section: str = "text"
    alignment: int = 0
    """In bytes, if its address needs more than any instruction's does."""
    is_variadic: bool = False
    may_be_inlined: bool = True
    has_stack_map: bool = True
    """Whether the run-time interface gets a record of it. A walk of the stack stops at one that has none."""
    blocks: dict[str, Block] = field(default_factory=dict)
    """The entry comes first, and the order is that of the assembly."""
    slots: dict[str, Slot] = field(default_factory=dict)
    continuations: dict[str, str] = field(default_factory=dict)
    """For each continuation that may be cut or unwound to, by label: the slot whose address is its value.

    The conventions give that slot its size and contents.
    """
    addressed: set[str] = field(default_factory=set)
    """Labels used as values, anywhere in the unit. Their blocks must keep them."""
    variables: list[Term] = field(default_factory=list)
    """The temporaries of the formals and then the locals, as declared; valid until widening."""
    stack_labels: list[Term] = field(default_factory=list)
    """The address of each `stackdata` label, as declared."""
    literals: dict[str, Term] = field(default_factory=dict)
    """Read-only constants that passes made, by private symbol."""
    imports: frozenset[str] = frozenset()
    """The symbols that another shared object may define, so that position-independent code cannot name them."""
    needs_base: bool = False
    """Whether it must form addresses from the pc, although the machine's instructions do not."""
    base: Term | None = None
    """If so, from the pass `pic` on: the temporary that holds the address of `base_label`, or of the table."""
    address_table: dict[Term, int] | None = None
    """On a machine that must load addresses, the index of each symbol in the table of them."""
    may_be_walked: bool = False
    """Whether a walk of the stack may look at any of its activations, as when its unit has an annotated call."""
    all_safepoints: bool = False
    """Whether every call is a safepoint, annotated or not. It implies `may_be_walked`."""
    first_uses: dict[str, Position] = field(default_factory=dict)
    """Where each operator is first used, to locate the error when its tile is missing."""
    source_name: str = ""
    """What the program calls it, if that is not its symbol."""
    first_line: Line | None = None
    """Where it is defined, if it is compiled for a debugger."""
    lines: dict[str, Line] = field(default_factory=dict)
    """Where the code of a block starts, by label. Passes need not keep this up to date."""
    keeps_lines: bool = False
    """Whether each line starts a block, which must then be neither merged nor copied."""
    odds: dict[str, float] = field(default_factory=dict)
    """That a branch goes to this label rather than to its other one, where a front end has a guess."""
    favours_size: bool = False
    may_be_outlined: bool = False
    frame: Frame = field(default_factory=Frame)
    temp_count: int = 0
    name_count: int = 0
    prefix: str = ".L"
    """Starts every name that this procedure makes, and no other procedure's."""

    @property
    def entry(self) -> Block:
        return next(iter(self.blocks.values()))

    @property
    def base_label(self) -> str:
        return f"{self.prefix}base"

    @property
    def table_distance_label(self) -> str:
        """Of the word among the code that says how far the table of addresses is from `base_label`."""
        return f"{self.prefix}distance"

    def address_of(self, place: Term) -> Term:
        """How code that is being tiled names a symbol of its own unit."""
        if self.base is None:
            return place
        if self.address_table is not None:
            offset = self.address_table.setdefault(place, len(self.address_table)) * place.width // 8
            entry = make("add", place.width, (self.base, number(offset, place.width))) if offset else self.base
            return memory(entry, place.width)
        return make("add", place.width, (self.base, symbol(place.name, place.width, SymbolKind.DISTANCE)))

    def terms(self) -> list[Term]:
        """Every RTL, and every operand of an exit."""
        return [term for block in self.blocks.values() for term in block.terms()]

    def in_sequence(self) -> list[tuple[Block, str | None]]:
        """Each block, with the label of the one that follows it in the assembly."""
        return list(zip(self.blocks.values(), [*list(self.blocks)[1:], None]))

    def copy(self) -> "Procedure":
        """One that any pass may change."""
        blocks = {at: replace(each, body=list(each.body)) for at, each in self.blocks.items()}
        copy = replace(self, **_copied_fields(self))
        copy.blocks, copy.frame = blocks, replace(self.frame, **_copied_fields(self.frame))
        return copy

    @property
    def has_second_returns(self) -> bool:
        return any((call := call_of(block.exit)) and call.returns_twice for block in self.blocks.values())

    def is_safepoint(self, call: Call) -> bool:
        """Whether the live variables are in memory during the call, where the run-time interface finds them."""
        return self.all_safepoints or call.is_annotated or call.returns_twice

    def new_temp(self, width: int, bank: str = INTEGER) -> Term:
        self.temp_count += 1
        return temp(self.temp_count, width, bank)

    def new_name(self) -> str:
        """A fresh private symbol, for a block, slot or literal."""
        self.name_count += 1
        return f"{self.prefix}{self.name_count}"

    def new_slot(self, size: int, alignment: int) -> str:
        name = self.new_name()
        self.slots[name] = Slot(size, alignment)
        return name

    def new_home(self, width: int, word: int) -> Term:
        """A place in the frame for one value."""
        return memory(slot_address(self.new_slot(width // 8, width // 8), word), width)

    def predecessors(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {label: [] for label in self.blocks}
        for block in self.blocks.values():
            for successor in dict.fromkeys(block.exit.successors()):
                found[successor].append(block.label)
        return found

    def reverse_postorder(self) -> list[Block]:
        """The blocks that the entry reaches, each before its successors except along back edges."""
        labels = reverse_postorder(self.entry.label, lambda label: self.blocks[label].exit.successors())
        return [self.blocks[label] for label in labels]


def reverse_postorder(entry: str, successors: Callable[[str], Iterable[str]]) -> list[str]:
    order, seen, stack = [], {entry}, [(entry, iter(successors(entry)))]
    while stack:
        for label in stack[-1][1]:
            if label not in seen:
                seen.add(label)
                stack.append((label, iter(successors(label))))
                break
        else:
            order.append(stack.pop()[0])
    return order[::-1]


def _copied_fields(record: object) -> dict[str, Any]:
    return {name: value.copy() for name, value in vars(record).items() if isinstance(value, dict | list | set)}
