"""Symbolic execution for the allocation checker. Values are numbers, equal when they are computed alike."""

from collections.abc import Hashable, Iterable
from itertools import count
from typing import NamedTuple

from tiler.analysis.aliases import is_read_only
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, effect_parts, leaves, slot_address, with_args
from tiler.target.backend import Backend

UNDEFINED = 0
"""In the original, a value that nothing may rely on. Whatever is computed from it is undefined too."""
GARBAGE = -1
"""In the allocated code, what a place holds when nothing is known of it. It equals no value of the original."""


class Event(NamedTuple):
    """Something that can be seen from outside the procedure's registers and spill slots."""

    kind: tuple[str, int]
    values: tuple[int, ...]
    cause: Term


class Numbering:
    def __init__(self, original: Procedure, allocated: Procedure, backend: Backend) -> None:
        self.original = original
        self.constants: dict[int, Term] = {}
        """The values that are the same everywhere in the procedure, each with a term for it."""
        self._numbers: dict[Hashable, int] = {}
        self._counter = count(1)
        self._all_registers = [each for space in backend.storage.spaces.values() for each in space.registers]
        self._overlapping: dict[int, list[Term]] = {}
        self.spill_slots: dict[int, Term] = {}
        """By the value of the address."""
        added = [slot_address(name, backend.storage.word) for name in allocated.slots if name not in original.slots]
        self.spill_slots = {Machine(self, {}, 0, False).value(address): address for address in added}

    def fresh(self) -> int:
        return next(self._counter)

    def number(self, key: Hashable, operands: tuple[int, ...], term: Term | None = None) -> int:
        number = self._numbers.get((key, operands))
        if number is None:
            number = self._numbers[key, operands] = self.fresh()
            if term and all(each in self.constants for each in operands):
                self.constants[number] = self.spelled_out(term, operands) if operands else term
        return number

    def spelled_out(self, term: Term, operands: tuple[int, ...]) -> Term:
        """With constants for the operands that hold them, as rematerialization would have it."""
        return with_args(term, tuple(map(self.constants.get, operands, term.args)))

    def overlapping(self, units: int) -> list[Term]:
        if units not in self._overlapping:
            self._overlapping[units] = [each for each in self._all_registers if each.register.units & units]
        return self._overlapping[units]


class Machine:
    def __init__(self, numbering: Numbering, values: dict[Term, int], memory: int, is_original: bool) -> None:
        self.values = values
        """Of temporaries, registers and, by their addresses, spill slots."""
        self.memory = memory
        self.events: list[Event] = []
        self._numbering = numbering
        self._unknown = UNDEFINED if is_original else GARBAGE

    def value(self, term: Term) -> int:
        op, numbering = term.op, self._numbering
        if op in ("temp", "register"):
            return self.values.get(term, self._unknown)
        if not term.args:
            return numbering.number(term, (), term)
        if op == "select" and term.args[0].op == "not":  # The allocator may swap the arms.
            return self.value(with_args(term, (term.args[0].args[0], term.args[2], term.args[1])))
        operands = tuple([self.value(arg) for arg in term.args])
        if op == "memory":
            if operands[0] in numbering.spill_slots:
                return self.values.get(numbering.spill_slots[operands[0]], GARBAGE)
            # A temporary and the register that replaces it must be treated alike.
            load = numbering.spelled_out(term, operands)
            if leaves(load, "temp", "register") or not is_read_only(load, numbering.original):
                operands += (self.memory,)
        return UNDEFINED if UNDEFINED in operands else numbering.number((op, term.width), operands, term)

    def run(self, rtls: Iterable[Term]) -> None:
        for rtl in rtls:
            writes = []
            for location, value, guard in map(effect_parts, rtl.args):
                result = self._unknown if value.op == "undefined" else self.value(value)
                address = self.value(location.args[0]) if location.op == "memory" else UNDEFINED
                if address in self._numbering.spill_slots:
                    writes.append((self._numbering.spill_slots[address], result))
                elif location.op in ("memory", "pc"):
                    self.events.append(Event((location.op, location.width), (address, result, self.value(guard)), rtl))
                    writes.append((location, result))
                else:
                    writes.append((location, result))
            for location, result in writes:
                self._write(location, result)

    def _write(self, location: Term, value: int) -> None:
        if location.op in ("memory", "pc"):
            self.memory = self._numbering.number("changed", (self.memory,))
            return
        if location.op == "register":
            self._forget(location.register.units)
        self.values[location] = value

    def _forget(self, units: int) -> None:
        for register in self._numbering.overlapping(units):
            self.values.pop(register, None)

    def expose(self, registers: Iterable[Term], units: int) -> None:
        """Note the values of the registers that lie within these units."""
        for each in registers:
            if not each.register.units & ~units:
                self.events.append(Event(("register", each.width), (self.value(each),), each))

    def come_back(self, units_changed: int, results: dict[Term, int]) -> None:
        self._forget(units_changed)
        self.values.update(results)
