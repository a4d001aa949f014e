"""Linking and loading: an address for every block and datum of some units.

From the bottom up, the address space holds code, which cannot be read, the stack, the data and the heap. So
a null pointer and a stack that overflows both fault.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from tiler.abi.placement import round_up
from tiler.interpreter.closures import Closures, Environment, Meaning, Step
from tiler.interpreter.state import Fault, Garbage, Memory, RegisterFile
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term
from tiler.rtl.unit import Align, Attributes, DataLabel, Datum, Unit, Zeros
from tiler.target.storage import Storage

ALIGNMENT = 16
_CODE_STEP = 4

Leave = Callable[[Environment], "Node"]


@dataclass(eq=False)
class Code:
    """A procedure, loaded."""

    procedure: Procedure
    closures: Closures
    nodes: "dict[str, Node]" = field(default_factory=dict)
    depth: int = 0
    """The bytes below `frame` that hold its slots, if the interpreter has to place them."""
    continuations: dict[int, str] = field(default_factory=dict)
    """By their offsets from `frame`."""


@dataclass(eq=False, slots=True)
class Node:
    """A block, compiled when it first runs."""

    code: Code
    block: Block
    steps: list[Step] = field(default_factory=list)
    leave: Leave | None = None
    runs: int = 0
    declined: int = 0
    """How often its branch was not taken."""


class Image:
    def __init__(self, units: Sequence[Unit], storage: Storage, strict: bool, meaning: Meaning | None) -> None:
        size = 1 << min(storage.word, 30)
        # Each block has an address, and one that may call needs two more: its callee's and its return's.
        exits = (block.exit for unit in units for procedure in unit.procedures for block in procedure.blocks.values())
        places = sum(1 if isinstance(each, Goto | Branch) else 3 for each in exits)
        places += sum(len(unit.imports) for unit in units)
        self._code_end = round_up(max(size >> 8, places * _CODE_STEP), ALIGNMENT)
        self.stack_top = self._next_data = self._code_end + min(size >> 2, 8 << 20)
        self.garbage = Garbage()
        self.memory = Memory(self._code_end, size, storage.big_endian)
        self.registers = RegisterFile(storage, self.garbage)
        self.places: dict[int, Node | str] = {}
        """What is at each code address: a block, or the name of a routine that no unit defines."""
        self.codes: list[Code] = []
        self._linked: dict[str, int] = {}
        self.strict, self.meaning = strict, meaning
        for name in dict.fromkeys(name for unit in units for name in unit.globals):
            self._linked[name] = self.allocate(max(unit.globals.get(name, 0) for unit in units))
        initializers = [each for unit in units for each in self._load(unit)]
        imports = [(name, unit.attributes.get(name, Attributes())) for unit in units for name in unit.imports]
        required = {name for name, each in imports if not each.is_weak}
        self._linked = {name: 0 for name, _ in imports if name not in required} | self._linked
        for address, term, closures in initializers:
            self.memory.store(address, term.width // 8, closures.expression(term)({}))

    def address_of(self, linker_name: str) -> int:
        if linker_name not in self._linked:
            self._linked[linker_name] = self.new_code_address(linker_name)
        return self._linked[linker_name]

    def new_code_address(self, place: Node | str) -> int:
        address = (len(self.places) + 1) * _CODE_STEP
        if address >= self._code_end:
            raise Fault("the program has too many blocks for the address space")
        self.places[address] = place
        return address

    def place_at(self, address: int) -> Node | str:
        if address not in self.places:
            raise Fault(f"a jump to {address:#x}, where there is no code")
        return self.places[address]

    def allocate(self, size: int, alignment: int = ALIGNMENT) -> int:
        """Zeros that are never taken back."""
        address = round_up(self._next_data, alignment)
        if address + size > self.memory.end:
            raise Fault("memory is exhausted")
        self._next_data = address + size
        return address

    def _load(self, unit: Unit) -> list[tuple[int, Term, Closures]]:
        """Returns the data that can be stored only when every symbol is known."""
        symbols: dict[str, int] = {}
        offsets: dict[str, int] = {}
        resolve = partial(self._resolve, symbols, offsets)
        closures = Closures(self.memory, self.registers, self.garbage, resolve, self.strict, self.meaning)
        sections = list(unit.sections.values())
        for procedure in unit.procedures:
            code = Code(procedure, closures)
            self.codes.append(code)
            for label, block in procedure.blocks.items():
                code.nodes[label] = Node(code, block)
                symbols[label] = self.new_code_address(code.nodes[label])
            symbols[procedure.name] = symbols[procedure.entry.label]
            _place_slots(code, offsets)
            sections += ([DataLabel(name), value] for name, value in procedure.literals.items())
        pending = [(address, term, closures) for data in sections for address, term in self._place(data, symbols)]
        for name, symbol in unit.exports.items():
            if name in self._linked:
                raise Fault(f"two units export {name}")
            self._linked[name] = symbols[symbol]
        return pending

    def _resolve(self, symbols: dict[str, int], offsets: dict[str, int], term: Term) -> int:
        return offsets[term.name] if term.op == "late" else symbols.get(term.name) or self.address_of(term.name)

    def _place(self, data: list[Datum], symbols: dict[str, int]) -> list[tuple[int, Term]]:
        terms = []
        self.allocate(0)
        for datum in data:
            if isinstance(datum, DataLabel):
                symbols[datum.name] = self._next_data
            elif isinstance(datum, Align):
                self.allocate(0, datum.boundary)
            elif isinstance(datum, Zeros):
                self.allocate(datum.size, 1)
            elif isinstance(datum, bytes):
                self.memory.write(self.allocate(len(datum), 1), datum)
            else:
                terms.append((self.allocate(datum.width // 8, 1), datum))
        return terms


def _place_slots(code: Code, offsets: dict[str, int]) -> None:
    procedure = code.procedure
    code.depth = procedure.frame.overhang
    for name, (size, alignment) in procedure.slots.items():
        code.depth = round_up(code.depth + size, alignment)
        offsets[name] = -code.depth
    code.continuations = {offsets[slot]: label for label, slot in procedure.continuations.items()}
