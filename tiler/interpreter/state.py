"""Memory and registers. Whatever a program may not rely on reads as garbage, the same in every run."""

import mmap
from collections.abc import Callable
from random import Random

from tiler.rtl.evaluate import evaluate
from tiler.rtl.terms import ROUNDING_MODE, Term, mask
from tiler.target.storage import Storage

Read = Callable[[], int]
Write = Callable[[int], None]


class Fault(Exception):
    """The program did something undefined, or something that the interpreter cannot do."""


class Garbage:
    def __init__(self) -> None:
        self._random = Random(0)

    def __call__(self, width: int) -> int:
        return self._random.getrandbits(width or 1)


class Locals(dict[Term, int]):
    """An activation's temporaries and `frame`."""

    def __init__(self, garbage: Garbage, strict: bool) -> None:
        self._garbage, self._strict = garbage, strict

    def __missing__(self, term: Term) -> int:
        if self._strict:
            raise Fault(f"{term} is read before it is set")
        return self.setdefault(term, self._garbage(term.width))


class Memory:
    """The bytes from `start` up to `end`. They begin as zeros, and cost nothing until they are touched."""

    def __init__(self, start: int, end: int, big_endian: bool) -> None:
        self.start, self.end = start, end
        self.big_endian = big_endian
        self._bytes = mmap.mmap(-1, end, mmap.MAP_PRIVATE)

    def release(self) -> None:
        """Left to the collector, such mappings pile up until the process is too large to fork."""
        self._bytes.close()

    def read(self, address: int, size: int) -> bytes:
        if not self.start <= address <= self.end - size:
            raise Fault(f"a load from {address:#x}, where there is no memory")
        return self._bytes[address : address + size]

    def write(self, address: int, data: bytes) -> None:
        if not self.start <= address <= self.end - len(data):
            raise Fault(f"a store to {address:#x}, where there is no memory")
        self._bytes[address : address + len(data)] = data

    def load(self, address: int, size: int) -> int:
        return int.from_bytes(self.read(address, size), "big" if self.big_endian else "little")

    def store(self, address: int, size: int, value: int) -> None:
        self.write(address, value.to_bytes(size, "big" if self.big_endian else "little"))

    def string(self, address: int, longest: int | None = None) -> bytes:
        """The bytes before the next zero."""
        self.read(address, 1)
        limit = self.end if longest is None else min(self.end, address + longest)
        zero = self._bytes.find(b"\0", address, limit)
        return self._bytes[address : limit if zero < 0 else zero]


class RegisterFile:
    """Holds a value for each register that overlays no other, and derives the rest."""

    def __init__(self, storage: Storage, garbage: Garbage) -> None:
        self._storage = storage
        self._garbage = garbage
        roots = [each for space in storage.spaces.values() if space.parent is None for each in space.registers]
        self.cells = {each: garbage(each.width) for each in roots} | {ROUNDING_MODE: 0}
        self._accessors: dict[Term, tuple[Read, Write]] = {}
        self._within: dict[int, list[Term]] = {}

    def accessors(self, register: Term) -> tuple[Read, Write]:
        if register not in self._accessors:
            self._accessors[register] = self._make_accessors(register)
        return self._accessors[register]

    def read(self, register: Term) -> int:
        return self.accessors(register)[0]()

    def write(self, register: Term, value: int) -> None:
        self.accessors(register)[1](value)

    def within(self, units: int) -> list[Term]:
        """The cells that lie wholly in these units."""
        if units not in self._within:
            self._within[units] = [each for each in self.cells if not each.register.units & ~units]
        return self._within[units]

    def scramble(self, units: int) -> None:
        for each in self.within(units):
            self.cells[each] = self._garbage(each.width)

    def _make_accessors(self, register: Term) -> tuple[Read, Write]:
        cells = self.cells
        if register in cells:
            return lambda: cells[register], lambda value: cells.__setitem__(register, value)
        parent, shift, encoding = self._storage.home(register)
        if encoding:
            return self._encoded(register, parent, encoding)
        (read, write), ones = self.accessors(parent), mask(register.width)
        return lambda: read() >> shift & ones, lambda value: write(read() & ~(ones << shift) | value << shift)

    def _encoded(self, register: Term, parent: Term, encoding: Term) -> tuple[Read, Write]:
        """Remembers what it has encoded, so that a value survives when its parent is saved and restored."""
        read_parent, write_parent = self.accessors(parent)
        decoded: dict[int, int] = {}

        def read() -> int:
            if (bits := read_parent()) not in decoded:
                decoded[bits] = self._garbage(register.width)
            return decoded[bits]

        def write(value: int) -> None:
            bits = evaluate(encoding, lambda leaf: value if leaf.op == "variable" else 0)
            decoded[bits] = value
            write_parent(bits)

        return read, write
