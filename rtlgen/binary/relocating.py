"""Applying an object's relocations, as a linker must."""

from collections.abc import Callable

from rtlgen.binary import elf
from rtlgen.encoding.machine_code import MachineCode
from rtlgen.encoding.relocations import addend_in, relocated, size_of
from tiler.support.diagnostics import each_in_turn, error
from tiler.target.encodings import RelocationType


def require_machine(code: MachineCode, file: elf.ElfFile, name: str) -> None:
    settings, storage = code.encodings.settings, code.storage
    if (file.machine, file.is_64, file.big_endian) != (settings.elf_machine, storage.word > 32, storage.big_endian):
        raise error(None, f"{name} is for another machine than {code.name}")
    if not file.machine and file.entry is None and file.flags != settings.elf_flags:
        raise error(None, f"{name} is for another machine than {code.name}, or for other encodings; assemble it again")


def addend_of(relocation: elf.Relocation, kind: RelocationType, data: bytes) -> int:
    if relocation.addend is not None:
        return relocation.addend
    return addend_in(kind, int.from_bytes(data[relocation.offset : relocation.offset + size_of(kind)], "little"))


def relocate(
    code: MachineCode, section: elf.Section, address: int, address_of: Callable[[elf.Symbol], int], file: str
) -> bytes:
    """The contents of a section that is put at this address. Raises InputError, with every relocation that fails."""
    data, types = bytearray(section.data), code.relocation_types
    leaders = {each.offset: each for each in section.relocations if each.type in types and types[each.type].partner}

    def apply(relocation: elf.Relocation) -> None:
        where, kind, source = f"{file}: {section.name}+{relocation.offset:#x}", types.get(relocation.type), relocation
        if kind and kind.is_partner:
            is_here = relocation.symbol and relocation.symbol.section is section
            if not (is_here and relocation.symbol and relocation.symbol.value in leaders):
                raise error(None, f"{where}: a relocation of type {relocation.type} has no partner")
            source = leaders[relocation.symbol.value]
        name = f"`{source.symbol.name or getattr(source.symbol.section, 'name', '')}`" if source.symbol else "a number"
        if kind is None or kind.is_opaque:
            raise error(None, f"{where}: only the system's linker can relocate {name}, by type {relocation.type}")
        start, end = relocation.offset, relocation.offset + size_of(kind)
        if end > len(data):
            raise error(None, f"{where}: the relocation for {name} lies outside the section")
        value = addend_of(source, types[source.type], section.data) + (
            address_of(source.symbol) if source.symbol else 0
        )
        value -= address + source.offset if kind.is_relative else 0
        image = relocated(kind, int.from_bytes(data[start:end], "little"), value, code.storage.word)
        if image is None:
            amount = f"a distance of {value}" if kind.is_relative else f"{value:#x}"
            raise error(None, f"{where}: {name}, at {amount}, does not fit the instruction or datum there")
        data[start:end] = image.to_bytes(end - start, "little")

    each_in_turn(apply, [each for each in section.relocations if each.type])
    return bytes(data)
