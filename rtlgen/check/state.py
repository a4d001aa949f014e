"""A state of the described machine, whose registers and memory are drawn when they are first read."""

from random import Random

from rtlgen.check.processor import data_offset
from rtlgen.check.subject import Subject
from rtlgen.proof.sampling import draw_bits, draw_float, quieten
from tiler.rtl import floats
from tiler.rtl.terms import FLOAT, Term, mask


class Start:
    """The state that a run starts from. What is never drawn keeps its background value."""

    def __init__(self, subject: Subject, random: Random, near: list[int], memory: bytes, *, floating: bool) -> None:
        """Values are drawn close to `near` at times. With `floating`, most words in memory are floats."""
        self._subject = subject
        self._random = random
        self._near = list(near)
        self.floating = floating
        # Addresses must often be aligned, and chance alone seldom aligns a sum of three.
        self._low_bits = random.choice((0, 0, 7))
        self._drawn_bytes: set[int] = set()
        self.registers: dict[Term, int] = {}
        self.memory = bytearray(memory)
        self.fetched: dict[tuple[int, int], int] = {}
        """The value at each address and width that was read."""
        self.addresses: dict[int, int] = {}
        """The address of each byte of `memory` that the description touches."""

    def register(self, register: Term) -> int:
        if register not in self.registers:
            ignored = self._subject.ignored.get(register, 0)
            if ignored or register.width < 8:
                value = self._random.getrandbits(register.width) & ~ignored
            else:
                value = self._draw(register.width, as_float=self._subject.conventions.bank_of(register) == FLOAT)
            self.registers[register] = value
        return self.registers[register]

    def draw_memory(self, address: int, width: int) -> None:
        offsets = self.offsets(address, width)
        if self._drawn_bytes.isdisjoint(offsets):
            value = self._draw(width, as_float=self.floating and self._random.random() < 0.8)
            if self.floating and width in floats.PRECISION:
                value = quieten(value, width)
            self.fetched[address, width] = value
            for offset, byte in zip(offsets, value.to_bytes(width // 8, "little")):
                self.memory[offset] = byte
        self._drawn_bytes.update(offsets)

    def offsets(self, address: int, width: int) -> list[int]:
        """Where the bytes of a value lie in `memory`, least significant first."""
        storage = self._subject.storage
        addresses = [(address + byte) & mask(storage.word) for byte in range(width // 8)]
        offsets = list(map(data_offset, addresses))
        self.addresses.update(zip(offsets, addresses))
        return offsets[::-1] if storage.big_endian else offsets

    def _draw(self, width: int, *, as_float: bool) -> int:
        if as_float and width in floats.PRECISION:
            value = draw_float(self._random, width, self._near)
        else:
            value = draw_bits(self._random, width, self._near) & ~self._low_bits
        self._near.append(value)
        return value
