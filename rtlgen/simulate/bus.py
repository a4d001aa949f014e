"""What a simulated processor's addresses lead to: its memories, the console and the exit."""

import mmap
from collections.abc import Callable
from typing import BinaryIO

from rtlgen.binary.images import Image
from rtlgen.binary.memory_map import MemoryMap, Region
from tiler.interpreter.state import Fault, Memory
from tiler.rtl.terms import mask
from tiler.support.diagnostics import error

_LAZILY = mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000)


class Exit(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


class Bus(Memory):
    def __init__(self, layout: MemoryMap, big_endian: bool, stdin: BinaryIO, stdout: BinaryIO) -> None:
        self.layout, self.big_endian, self.stdin, self.stdout = layout, big_endian, stdin, stdout
        try:
            self.memories = {each: mmap.mmap(-1, each.size, _LAZILY) for each in reversed(layout.regions)}
            """The RAM comes first."""
        except (OSError, OverflowError, ValueError):
            raise error(None, f"this computer has no room to simulate the {layout.ram}") from None
        self.read_only = range(0)
        """The part of the RAM that holds code and constants, if that is known."""
        self.code = range(0)
        """The part of the RAM in which instructions have been decoded."""
        self.received: bytes | None = None
        """What the console has given the instruction in hand, whose meaning may mention one load twice."""
        self.on_store_among_code: Callable[[int, int], None] = lambda address, size: None

    def load_image(self, image: Image, name: str) -> None:
        for address, data in image.chunks:
            if (region := self._region(address, len(data))) is None:
                where = " and the ".join(map(str, self.layout.regions))
                raise error(
                    None, f"{name} has bytes from {address:#x} to {address + len(data) - 1:#x}, outside the {where}"
                )
            self.memories[region][address - region.start : address - region.start + len(data)] = data

    def _region(self, address: int, size: int) -> Region | None:
        return next((each for each in self.memories if each.start <= address <= each.end - size), None)

    def fetch(self, address: int, most: int) -> bytes:
        """Fewer bytes if the memory ends sooner."""
        region = self._region(address, 1)
        return self.memories[region][address - region.start : address - region.start + most] if region else b""

    def note_code(self, start: int, end: int) -> None:
        if self.layout.ram.start <= start < self.layout.ram.end:
            self.code = range(min(start, self.code.start), max(end, self.code.stop)) if self.code else range(start, end)

    def load(self, address: int, size: int) -> int:
        if len(data := self.fetch(address, size)) == size:
            return int.from_bytes(data, "big" if self.big_endian else "little")
        if address != self.layout.console:
            raise Fault(f"a load from {address:#x}, where there is no memory")
        if self.received is None:
            self.stdout.flush()  # A prompt must show before the program waits.
            self.received = self.stdin.read(1)
        return self.received[0] if self.received else mask(8 * size)

    def store(self, address: int, size: int, value: int) -> None:
        ram = self.layout.ram
        if ram.start <= address <= ram.end - size:
            if address < self.read_only.stop and self.read_only.start < address + size:
                raise Fault(f"a store to {address:#x}, which holds code or constants")
            data = value.to_bytes(size, "big" if self.big_endian else "little")
            self.memories[ram][address - ram.start : address - ram.start + size] = data
            if address < self.code.stop and self.code.start < address + size:
                self.on_store_among_code(address, size)
        elif address == self.layout.console:
            self.stdout.write(bytes([value & 0xFF]))
        elif address == self.layout.exit:
            raise Exit(value & 0xFF)
        else:
            reason = "which is in the ROM" if self._region(address, size) else "where there is no memory"
            raise Fault(f"a store to {address:#x}, {reason}")
