"""Machine code straight from a description, with no back end built."""

import re
from functools import cache
from textwrap import dedent

from rtlgen.binary import elf
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.relocating import relocate
from rtlgen.build_options import shipped_names
from rtlgen.description.elaboration import Elaboration
from rtlgen.description.load import load_machine
from rtlgen.encoding.derivation import machine_code
from tests.support.descriptions import SHIPPED, whole_text
from tiler.support.cache import ResultStore, cache_folder
from tiler.support.diagnostics import InputError

MANUAL = re.findall(r"(?ms)^```\n(.*?)^```", (SHIPPED.parent / "docs/encodings.md").read_text())
TOY = MANUAL[0]
"""The manual's machine of 16 bits."""
ENCODED = [name for name in shipped_names() if re.search(r"(?m)^token ", whole_text(SHIPPED / f"{name}.rtl"))]


@cache
def code_of(description):
    """A shipped machine with all its groups, or a description's text."""
    if description in shipped_names():
        machine = load_machine(SHIPPED / f"{description}.rtl")
    else:
        machine = Elaboration().machine(dedent(description), "toy.rtl")
    return machine_code(machine, tuple(machine.groups), (), ResultStore(cache_folder() / "proofs"))


def assembled(text, description=TOY):
    """Through a file, so that every test tries the writer and the reader."""
    return elf.read_elf(elf.write_elf(Assembler(code_of(description)).assemble(dedent(text), "test.s")), "test.o")


def linked(text, description=TOY, address=0x100, **symbols):
    """The bytes of .text at this address. Every other section is put at 0x4000."""
    file = assembled(text, description)

    def address_of(symbol):
        if symbol.section == elf.UNDEFINED:
            return symbols[symbol.name]
        return symbol.value + (address if symbol.section is file.sections[0] else 0x4000)

    return relocate(code_of(description), file.sections[0], address, address_of, "test.o")


def complaints(action, *arguments, **options):
    """Each as its line and its message."""
    try:
        action(*arguments, **options)
    except InputError as failure:
        return [(where and where.text.strip(), message) for where, message, _ in failure.diagnostics]
    return []


def contents(file):
    """What must survive disassembly."""
    return {
        each.name: (each.data, each.size, each.flags & ~elf.Flag.LINK_ORDER, sorted(map(_relocation, each.relocations)))
        for each in file.sections
        if each.flags & elf.Flag.ALLOC
    }


def _relocation(each):
    symbol = each.symbol
    is_here = symbol and isinstance(symbol.section, elf.Section) and not symbol.binding
    return (
        each.offset,
        each.type,
        each.addend,
        f"{symbol.section.name}+{symbol.value}" if is_here else symbol and symbol.name,
    )
