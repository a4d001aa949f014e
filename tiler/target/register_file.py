"""The allocatable registers, numbered best first so that a set of them is an integer."""

from collections.abc import Iterator

from tiler.rtl.terms import Term
from tiler.target.conventions import Conventions, units


class RegisterFile:
    def __init__(self, conventions: Conventions, reserved: Term | None) -> None:
        self.registers = [each for bank in conventions.allocatable.values() for each in bank if each is not reserved]
        self.numbers = {each: number for number, each in enumerate(self.registers)}
        self.units = units(*self.registers)
        self._overlapping: dict[int, int] = {}
        self._classes: dict[int, tuple[int, tuple[Term, ...]]] = {}
        self.aliases = [self.overlapping(each.register.units) for each in self.registers]
        """For each register, those that it shares storage with, itself included."""
        kinds = [(conventions.bank_of(each), each.width) for each in self.registers]
        self.kinds = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        """A number for each bank and width."""
        self.of_kind = [sum(1 << n for n, each in enumerate(kinds) if each == kind) for kind in self.kinds]
        self.blocked = [
            [max((self.aliases[n] & victim).bit_count() for n in members(other)) for victim in self.of_kind]
            for other in self.of_kind
        ]
        """`blocked[a][b]` is the most registers of kind b that one of kind a can deny to a neighbour.

        It is the "worst" of Smith, Ramsey and Holloway's "A Generalized Algorithm for Graph-Coloring
        Register Allocation".
        """

    def kind_of(self, temp: Term) -> int:
        return self.kinds[temp.bank, temp.width]

    def overlapping(self, storage: int) -> int:
        """The registers that have any of these units."""
        found = self._overlapping.get(storage)
        if found is None:
            found = sum(1 << number for number, each in enumerate(self.registers) if each.register.units & storage)
            self._overlapping[storage] = found
        return found

    def among(self, registers: tuple[Term, ...]) -> int:
        """The allocatable registers of a location set."""
        # Hashing a long tuple is slow. The entry keeps the tuple alive, so its identity is not reused.
        found = self._classes.get(id(registers))
        if found is None:
            numbers = sum(1 << self.numbers[each] for each in registers if each in self.numbers)
            found = self._classes[id(registers)] = numbers, registers
        return found[0]


def lowest(registers: int) -> int:
    return (registers & -registers).bit_length() - 1


def members(registers: int) -> Iterator[int]:
    while registers:
        yield lowest(registers)
        registers &= registers - 1
