"""The universal function graph: the data flow, control flow and memory state of a procedure.

A *value* is a temporary in SSA form; so is each setting of a register of flags. An *operation* computes a value
from its definition, one operator deep, or has an effect. Values are numbered, so several operations may compute
the same one, and a use may take it from any of them. That is the dissertation's copy-related data.

Blocks are those of the procedure. Where the dissertation places a match in a block, we place it at a *point*,
since flags, two-address instructions and register pressure all depend on the order within a block.
"""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from tiler.analysis.hammocks import Hammock
from tiler.analysis.liveness import always_live
from tiler.analysis.loops import Loops
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.renaming import in_order, mentioned, renamed
from tiler.rtl.terms import INTEGER, Term, with_args
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units

Rank = tuple[float, int]
LAST: Rank = (inf, 0)
"""The rank of an operation that has an effect. Whatever else is in its gap comes before it."""

ENTRY_GAP = -1
"""Where a block's phi functions are."""


class Point(NamedTuple):
    block: str
    gap: int
    """Just before the instruction of that number in the code that we were given. The exit is the last."""
    rank: Rank
    """Orders what shares a gap. Each operation has its own, and it is above those of its operands."""


class Edge(NamedTuple):
    """Where a phi function gets one of its operands."""

    join: str
    phi: Term


@dataclass(eq=False)
class Operation:
    home: Point
    value: Term | None = None
    """What it computes, if it may be moved, and left out when no selected match needs the value."""
    variants: list[Term] = field(default_factory=list)
    """Otherwise, RTLs that are all equal to it here. With none, it can only stay as it is."""
    edge: Edge | None = None
    """Set if it hands a value to a phi function."""
    hammock: Hammock | None = None
    """Set if it is part of a hammock's control: its branch or a phi function."""
    phi: Term | None = None
    """Its result, if it is a phi function."""


class Instruction(NamedTuple):
    """One of the instructions that we were given, or a bundle of them, over values."""

    steps: tuple[Term, ...]
    covers: tuple[Operation, ...]
    point: Point
    reads: tuple[Term, ...] = ()
    """The values with state edges that it was taken apart into."""


class Reading(NamedTuple):
    """The state edge of a value that reads memory or a control register."""

    source: Term
    """The whole of what it reads, for telling which stores matter."""
    state: tuple[str, int]


class UnsuitableError(Exception):
    """The procedure has something that the graph cannot express."""


class FunctionGraph:
    def __init__(self, procedure: Procedure, backend: Backend, loops: Loops) -> None:
        self.procedure, self.backend, self.loops = procedure, backend, loops
        self.dominators = self.loops.dominators
        self.always = always_live(backend)
        self.allocatable = units(*(each for bank in backend.conventions.allocatable.values() for each in bank))
        self.operations: list[Operation] = []
        self.incumbent: list[Instruction] = []
        """The cover that we were given."""
        self.hammocks: dict[str, Hammock] = {}
        """By head. Matches may span all of one."""
        self.definitions: dict[Term, list[Term]] = {}
        """Terms that equal each value, the one that the program gave first."""
        self.computations: dict[Term, list[Operation]] = {}
        self.births: dict[Term, str] = {}
        """The block where the code that we were given first has each value in a register."""
        self.readings: dict[Term, Reading] = {}
        self.registers: dict[Term, Term] = {}
        """The register of each value that is a setting of flags."""
        self.reserved: dict[str, list[int]] = {}
        """For each gap, the live units of the registers that the code names and that are not values."""
        self.busiest_gap: dict[str, int] = {}
        """Where the most temporaries were live."""
        self._numbered: dict[tuple[Term, Term | str, object], Term] = {}

    def exit_gap(self, label: str) -> int:
        return len(self.reserved[label]) - 1

    def precedes(self, first: Point, second: Point) -> bool:
        """Whether control reaches `second` only after `first`."""
        if first.block == second.block:
            return first < second
        return self.dominators.dominates(first.block, second.block)

    def location_set(self, value: Term) -> Term | str:
        """The bank of a value, or its one register."""
        return self.registers.get(value) or value.bank

    def new_value(self, width: int, location_set: Term | str) -> Term:
        if isinstance(location_set, str):
            return self.procedure.new_temp(width, location_set)
        value = self.procedure.new_temp(width)
        self.registers[value] = location_set
        return value

    def known(self, definition: Term, location_set: Term | str) -> Term | None:
        return self._numbered.get((_in_order(definition), location_set, None))

    def numbered(self, definition: Term, location_set: Term | str, reading: Reading | None = None) -> Term:
        """The one value that has this definition."""
        key = (_in_order(definition), location_set, reading and reading.state)
        if key not in self._numbered:
            value = self._numbered[key] = self.new_value(definition.width, location_set)
            self.definitions[value], self.computations[value] = [definition], []
            if reading:
                self.readings[value] = reading
        return self._numbered[key]

    def add(self, operation: Operation) -> Operation:
        self.operations.append(operation)
        if operation.value:
            self.computations[operation.value].append(operation)
        return operation

    def value_before(self, definition: Term, before: Operation, location_set: Term | str = INTEGER) -> Term:
        """The value of a definition, computed just before an operation unless it already is on the way there."""
        value = self.numbered(definition, location_set)
        if not any(self.precedes(each.home, before.home) for each in self.computations[value]):
            self.add_before(value, before)
        return value

    def add_before(self, value: Term, before: Operation) -> Operation:
        block, gap, (major, _) = before.home
        return self.add(Operation(Point(block, gap, (major, len(self.operations) - _ROOM)), value))

    def equate(self, value: Term, definition: Term) -> None:
        known = self.definitions.setdefault(value, [])
        if definition not in known and value not in usage(definition).temps_read:
            known.append(definition)

    def concrete(self, term: Term) -> Term:
        """With each setting of flags as its register, which is how the recognizer must see it."""
        return term if self.registers.keys().isdisjoint(mentioned(term)) else renamed(term, self.registers)


def _in_order(definition: Term) -> Term:
    if definition.op in COMMUTATIVE and all(arg.op == "temp" for arg in definition.args):
        return with_args(definition, tuple(sorted(definition.args, key=in_order)))
    return definition


_ROOM = 1 << 30
"""Makes the second part of a rank negative, and so puts an added operation before the one that it serves."""
