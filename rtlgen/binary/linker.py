"""The linker's second half: giving sections their addresses, and making an executable of them.

    ROM, or else RAM   .vectors  .text  .rodata  the arrays of constructors   the first contents of .data
    RAM                .data  .bss  the heap                                  the stack

A section of any other name stays whole, after the usual one that has its flags.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rtlgen.binary import elf
from rtlgen.binary.elf import Binding, Flag, Section, SectionType, Symbol
from rtlgen.binary.memory_map import MemoryMap, Region, board_of, memory_map, overridden
from rtlgen.binary.relocating import relocate
from rtlgen.binary.resolution import ARRAYS, VECTORS, Resolution, in_family
from rtlgen.encoding.machine_code import MachineCode
from tiler.abi.placement import round_up
from tiler.support.diagnostics import Diagnostic, InputError, each_in_turn, error
from tiler.target.board import Board

_CONSTANT = (VECTORS, ".text", ".rodata", *ARRAYS)
_USUAL = (*_CONSTANT, ".data", ".bss")
_LARGEST_IMAGE = 1 << 30
_LARGEST_STACK = 8 << 20
_NAMED_IN_ERRORS = 3


class Executable(NamedTuple):
    file: elf.ElfFile
    memory: MemoryMap
    map: str
    """What went where, for people."""


def link(code: MachineCode, resolution: Resolution, board: Board, entry: str) -> Executable:
    """An absolute symbol such as `__console` overrides the board. Raises InputError."""
    symbols = (each.symbol for each in resolution.definitions.values())
    stated = board_of({each.name: each.value for each in symbols if each.section == elf.ABSOLUTE})
    memory = memory_map(overridden(board, stated), code.storage.word)
    layout = _Layout(code, resolution, memory, entry)
    return Executable(layout.executable(), memory, "".join(f"{line}\n" for line in layout.map_lines()))


def _kind(section: Section) -> str:
    if in_family(section, ".data.rel.ro"):
        return ".rodata"  # No loader will write to it.
    for name in (VECTORS, *ARRAYS):
        if in_family(section, name):
            return name
    if section.flags & Flag.WRITE:
        return ".bss" if section.type == SectionType.NOBITS else ".data"
    return ".text" if section.flags & Flag.EXECUTE else ".rodata"


class _Layout:
    def __init__(self, code: MachineCode, resolution: Resolution, memory: MemoryMap, entry: str) -> None:
        self._code, self._resolution, self._memory, self._entry = code, resolution, memory, resolution.named(entry)
        self._word = code.storage.word // 8
        self._parts: dict[Section, list[Section]] = {}
        """The input sections of each output section."""
        self._places: dict[Section, tuple[Section, int]] = {}
        """Each input section's output section and address."""
        self._provided = memory.symbols
        self._used: dict[Region, int] = {}
        self._place_all()
        missing = {name: user for name, user in resolution.missing.items() if name not in self._provided}
        if missing:
            raise InputError(
                Diagnostic(None, f"nothing defines `{name}`, which {by} needs") for name, by in missing.items()
            )

    def _place_all(self) -> None:
        memory, provided, ram = self._memory, self._provided, self._memory.ram
        kinds: dict[str, list[Section]] = {name: [] for name in _USUAL}
        for section in filter(self._resolution.live.__contains__, self._resolution.owners):
            kinds[_kind(section)].append(section)
        kinds[".text"].sort(key=lambda each: each is not self._entry.section)
        for name in ARRAYS:  # By priority, and those with none last.
            kinds[name].sort(key=lambda each: (each.name in ARRAYS, len(each.name), each.name))
        at = memory.reset
        for name in _CONSTANT:
            at = self._place_kind(name, kinds[name], at)
        # No variable may have the null address.
        constants_end, at = at, (ram.start or self._word) if memory.rom else at
        first = len(self._parts)
        at = self._place_kind(".data", kinds[".data"], at)
        provided["__data_source"] = provided["__data_start"]
        if memory.rom:
            provided["__data_source"] = source = round_up(constants_end, self._word)
            for each in list(self._parts)[first:]:
                each.load_address = source + each.address - provided["__data_start"]
            self._require_room(memory.rom, source + at - provided["__data_start"])
        at = self._place_kind(".bss", kinds[".bss"], at)
        self._place_stack(at)
        tables = [e for e in self._resolution.owners if e.name.startswith(".debug") and not e.flags & Flag.ALLOC]
        for name in dict.fromkeys(each.name for each in tables):
            self._place(name, [each for each in tables if each.name == name], 0)

    def _place_kind(self, kind: str, sections: Sequence[Section], at: int) -> int:
        """Start-up code copies and clears whole words."""
        step = self._word if kind in (".data", ".bss", *ARRAYS) else 1
        groups: dict[str, list[Section]] = {}
        for each in sections:
            groups.setdefault(kind if in_family(each, *_USUAL) else each.name, []).append(each)
        at = self._provided[f"__{kind[1:]}_start"] = round_up(at, step)
        for name, group in groups.items():
            start, at = self._place(name, group, at)
            self._provided |= {f"__start_{name}": start, f"__stop_{name}": at} if name.isidentifier() else {}
        at = self._provided[f"__{kind[1:]}_end"] = round_up(at, step)
        return at

    def _place(self, name: str, sections: list[Section], at: int) -> tuple[int, int]:
        if not sections:
            return at, at
        flags = sections[0].flags & (Flag.ALLOC | Flag.EXECUTE | Flag.WRITE * (_kind(sections[0]) not in _CONSTANT))
        kind = SectionType.NOBITS if _kind(sections[0]) == ".bss" else SectionType.PROGBITS
        output = Section(name, kind, flags, sections[0].alignment, address=round_up(at, sections[0].alignment))
        self._parts[output] = sections
        for each in sections:
            self._places[each] = output, round_up(at, each.alignment)
            at = self._places[each][1] + each.size
        output.zeros = at - output.address
        if kind != SectionType.NOBITS and output.zeros > _LARGEST_IMAGE:
            raise error(None, f"{name} has more than the limit of {_LARGEST_IMAGE >> 20} MiB")
        return output.address, at

    def _place_stack(self, at: int) -> None:
        conventions, ram = self._code.conventions, self._memory.ram
        alignment = max(conventions.stack_alignment if conventions else 1, self._word)
        # An address one past the last would wrap around to zero.
        top = min(ram.end, (1 << 8 * self._word) - 1) // alignment * alignment
        size = min(max(top - at, 0) // 4, _LARGEST_STACK) if self._memory.stack is None else self._memory.stack
        self._require_room(ram, at + (self._memory.stack or alignment) + ram.end - top)
        self._used[ram] = at - ram.start
        self._provided |= {"__heap_start": at, "__heap_end": top - size, "__stack": top}

    def _require_room(self, region: Region, end: int) -> None:
        self._used[region] = end - region.start
        if end > region.end:
            inside = [each for each in self._places if self._is_in(each, region)]
            largest = sorted(inside, key=lambda each: -each.size)[:_NAMED_IN_ERRORS]
            lines = [
                f"the {region} is full: the program needs {end - region.end:,} bytes more than its {region.size:,}"
            ]
            lines += (
                [f"  the stack takes {self._memory.stack:,}"] if self._memory.stack and region.name == "RAM" else []
            )
            lines += (f"  {each.name} of {self._resolution.owners[each]} takes {each.size:,}" for each in largest)
            raise error(None, "\n".join(lines))

    def _is_in(self, section: Section, region: Region) -> bool:
        is_rom = region is self._memory.rom
        return not self._memory.rom or _kind(section) == ".data" or is_rom == (_kind(section) in _CONSTANT)

    def _address_of(self, reference: Symbol) -> int:
        symbol = self._resolution.meaning(reference)
        if isinstance(symbol.section, Section):
            # Only a debugger's tables can still refer to a section that was dropped.
            return self._places[symbol.section][1] + symbol.value if symbol.section in self._places else 0
        return symbol.value if symbol.section == elf.ABSOLUTE else self._provided.get(symbol.name, 0)

    def _fill(self, output: Section) -> None:
        def relocated(section: Section) -> tuple[int, bytes]:
            address, owner = self._places[section][1], self._resolution.owners[section]
            return address - output.address, relocate(self._code, section, address, self._address_of, owner)

        if output.type != SectionType.NOBITS:
            data = bytearray(output.zeros)
            for offset, contents in each_in_turn(relocated, self._parts[output]):
                data[offset : offset + len(contents)] = contents
            output.data, output.zeros = bytes(data), 0

    def _symbols(self) -> Iterator[Symbol]:
        resolution, last = self._resolution, (1 << 8 * self._word) - 1
        own = (each for loaded in resolution.objects for each in loaded.file.symbols if each.binding == Binding.LOCAL)
        for each in (*own, *(definition.symbol for definition in resolution.definitions.values())):
            if isinstance(each.section, Section) and each.section in self._places:
                if each.name and not each.name.startswith(".L") and each.type != elf.SymbolType.SECTION:
                    yield replace(each, section=self._places[each.section][0], value=self._address_of(each) & last)
            elif each.section == elf.ABSOLUTE and each.binding != Binding.LOCAL:
                yield replace(each, value=each.value & last)
        for name, value in self._provided.items():
            if name not in resolution.definitions:
                yield Symbol(name, elf.ABSOLUTE, value & last, binding=Binding.GLOBAL)

    def executable(self) -> elf.ElfFile:
        each_in_turn(self._fill, self._parts)
        storage, settings = self._code.storage, self._code.encodings.settings
        has_vectors = any(each.name == VECTORS and each.flags & Flag.EXECUTE for each in self._parts)
        entry = self._memory.reset if has_vectors else self._address_of(self._entry) % (1 << storage.word)
        identity = storage.word > 32, storage.big_endian, settings.elf_machine, settings.elf_flags
        return elf.ElfFile(*identity, list(self._parts), list(self._symbols()), entry)

    def map_lines(self) -> Iterator[str]:
        digits, owners = 2 * self._word, self._resolution.owners
        yield from (f"{region}: {used:,} of {region.size:,} bytes used" for region, used in self._used.items())
        names: dict[Section | int, list[Symbol]] = {}
        for each in self._resolution.definitions.values():
            names.setdefault(each.symbol.section, []).append(each.symbol)
        yield from ("", f"{'Address':<{digits}} {'Size':>9}  Section, input and symbol")
        for output, sections in self._parts.items():
            source = "" if output.load_address is None else f", copied from {output.load_address:#x}"
            yield f"{output.address:0{digits}x} {output.size:9}  {output.name}{source}"
            for section in sections:
                yield f"{self._places[section][1]:0{digits}x} {section.size:9}    {owners[section]} ({section.name})"
                for symbol in sorted(names.get(section, ()), key=lambda each: each.value):
                    yield f"{self._address_of(symbol):0{digits}x} {symbol.size:9}      {symbol.name}"
        yield from ("", "Defined by the linker")
        yield from (f"{value:0{digits}x} {name}" for name, value in self._provided.items())
        yield from ("", "Dropped")
        for section, owner in owners.items():
            if section.size and section.flags & Flag.ALLOC and section not in self._places:
                yield f"{section.size:{digits + 10}}  {owner} ({section.name})"
