"""Decoding and running one instruction at a time, in Python. This is the whole meaning of a simulation.

Compiled handlers are only a short cut for the usual cases, and leave each of the others to this.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from rtlgen.encoding.machine_code import Instruction, MachineCode
from rtlgen.simulate.bus import Bus
from rtlgen.simulate.registers import Registers, Zeros
from tiler.interpreter.closures import Closures, Expression
from tiler.interpreter.state import Fault
from tiler.rtl.operators import UndefinedError, compute
from tiler.rtl.terms import TRUE, Term, effect_parts, goto, mask, number

DIVISIONS = frozenset({"quot", "rem", "div", "mod", "divu", "modu", "quotx", "remx", "divux", "modux"})


class Change(NamedTuple):
    location: Term
    address: int
    """Of a location in memory."""
    value: int


@dataclass(eq=False, slots=True)
class Decoded:
    instruction: Instruction
    data: bytes
    runs: int = 0
    effects: list[tuple[Term, Expression, Expression, Expression]] | None = None
    """Each location with its address, its value and its guard, once the instruction has run in Python."""


def held_back(instruction_effects: tuple[Term, ...], delay: int) -> str:
    """The kind of location whose new value waits until the delay slots have run."""
    jumps = any(effect_parts(each)[0].op == "pc" for each in instruction_effects)
    return "" if not delay else "pc" if jumps else "register"


class _Expressions(Closures):
    """An operator outside its domain gives zero, as a shift that is not used may be. A division stops the run."""

    def _operation(self, term: Term, operands: list[Expression]) -> Expression:
        def divided(environment: dict[Term, int]) -> int:
            try:
                return compute(term, [each(environment) for each in operands])
            except UndefinedError as what:
                raise Fault(str(what)) from None

        return divided if term.op in DIVISIONS else super()._operation(term, operands)


class Processor:
    def __init__(self, code: MachineCode, bus: Bus, pc: int) -> None:
        self.code, self.bus, self.pc, self.registers = code, bus, pc, Registers(code.storage)
        self.steps = 0
        self.pending: list[tuple[int, Change]] = []
        """What delayed instructions have yet to do, each with the count of steps at which it happens."""
        self.decoded: dict[int, Decoded] = {}
        """By address, as long as the memory there is unchanged."""
        self.history: list[Decoded] = []
        """All that were ever decoded."""
        self.on_new_code: Callable[[], None] = lambda: None
        self._longest = code.layouts[0].size if code.layouts else 1
        self._expression = _Expressions(bus, self.registers, Zeros(), lambda term: 0, False, None).expression
        bus.on_store_among_code = self._forget

    def decode(self, address: int) -> Decoded:
        """Raises Fault."""
        if found := self.decoded.get(address):
            return found
        if not (data := self.bus.fetch(address, self._longest)):
            raise Fault("control has reached an address where there is no memory")
        if address % self.code.alignment:
            raise Fault(f"control has reached an address that is no multiple of {self.code.alignment}")
        if (instruction := self.code.decode(data, address, needs_meaning=True)) is None:
            is_known = self.code.decode(data, address)
            raise Fault("the description gives this instruction no meaning" if is_known else "an illegal instruction")
        found = self.decoded[address] = Decoded(instruction, data[: instruction.size])
        self.history.append(found)
        self.bus.note_code(address, address + instruction.size)
        return found

    def _forget(self, address: int, size: int) -> None:
        for start in range(address - self._longest + 1, address + size):
            if (old := self.decoded.get(start)) and self.bus.fetch(start, len(old.data)) != old.data:
                del self.decoded[start]
                self.on_new_code()

    def step(self, changes: list[Change] | None = None) -> None:
        """Runs the instruction at `pc`, and lists what it does in `changes`. After a Fault, `pc` is still there."""
        decoded = self.decoded.get(self.pc) or self.decode(self.pc)
        instruction, nothing = decoded.instruction, dict[Term, int]()
        if decoded.effects is None:
            decoded.effects = self._effects(instruction)
        self.bus.received = None
        due = [
            Change(place, at(nothing), value(nothing)) for place, at, value, guard in decoded.effects if guard(nothing)
        ]
        self.steps += 1
        decoded.runs += 1
        variant = instruction.layout.variant
        if delay := delay_of(instruction):
            kind = held_back(variant.effects or (), delay)
            self.pending += ((self.steps + delay, each) for each in due if each.location.op == kind)
            due = [each for each in due if each.location.op != kind]
        if self.pending:
            due += (each for step, each in self.pending if step == self.steps)
            self.pending = [each for each in self.pending if each[0] != self.steps]
        if changes is not None:
            changes += due
        following = (self.pc + instruction.size) & mask(self.code.storage.word)
        for location, address, value in due:
            if location.op == "memory":
                self.bus.store(address, location.width // 8, value)
            elif location.op == "pc":
                following = value
            else:
                self.registers.write(location, value)
        if following == self.pc and self.never_ends(decoded):
            raise Fault("this jump to itself would never end")
        self.pc = following

    def never_ends(self, decoded: Decoded) -> bool:
        """Whether all that it does is to jump to itself."""
        instruction = decoded.instruction
        if instruction.address not in instruction.operands.values() or delay_of(instruction):
            return False
        return self.code.meaning(instruction) is goto(number(instruction.address, self.code.storage.word))

    def following(self, instruction: Instruction) -> int:
        """The value of `next`, which is past the delay slots."""
        address = instruction.address + instruction.size
        for _ in range(delay_of(instruction)):
            slot = self.code.decode(self.bus.fetch(address, self._longest), address)
            address += slot.size if slot else 0  # Control will stop there.
        return address

    def _effects(self, instruction: Instruction) -> list[tuple[Term, Expression, Expression, Expression]]:
        slots = self.following(instruction) - instruction.address - instruction.size
        meaning, compiled = self.code.meaning(instruction, slots), self._expression
        assert meaning
        return [
            (location, compiled(location.args[0] if location.args else TRUE), compiled(value), compiled(guard))
            for location, value, guard in map(effect_parts, meaning.args)
        ]


def delay_of(instruction: Instruction) -> int:
    return instruction.layout.variant.constructor.delay
