"""Elaborates the settings of `conventions` that ask for unwind tables."""

from rtlgen.description.faults import Fault, count
from rtlgen.description.platform.settings import Key, Settings, one
from rtlgen.description.values import Value, as_integer, as_registers, as_string, flatten
from tiler.rtl.terms import INTEGER, Term
from tiler.target.conventions import DWARF, EHABI, Conventions, Unwinding


def _as_number(value: Value) -> int:
    return as_integer(value, 0, 0xFFFF)


def _as_format(value: Value) -> str:
    if (name := as_string(value)) not in (DWARF, EHABI):
        raise Fault(f'the formats are "{DWARF}" and "{EHABI}"')
    return name


UNWINDING_KEYS = {
    "dwarf_registers": Key(
        as_registers, {"numbers": lambda values: tuple(map(_as_number, flatten(values)))}, ["numbers"], repeats=True
    ),
    "dwarf_return_column": Key(one(_as_number)),
    "unwind_format": Key(one(_as_format)),
}


def unwinding(settings: Settings, conventions: Conventions) -> Unwinding | None:
    if not any(map(settings.all, UNWINDING_KEYS)):
        return None
    numbers, link = _numbers(settings), conventions.return_address
    settings.require("dwarf_registers", *([] if link else ["dwarf_return_column"]))
    preserved = (register for each in conventions.calling.values() for register in each.preserved)
    for each in (conventions.stack_pointer, link, *conventions.allocatable[INTEGER], *preserved):
        if each and each not in numbers:
            raise Fault(f"unwind tables need a number for {each}", settings.where("dwarf_registers"))
    if link and settings.all("dwarf_return_column"):
        raise Fault(
            f"the return address is in {link}, whose number is its column", settings.where("dwarf_return_column")
        )
    if not link and settings.get("unwind_format") == EHABI:
        raise Fault("this format needs a `return_address` register", settings.where("unwind_format"))
    column = numbers[link][0] if link else settings.get("dwarf_return_column")
    pairs = tuple((register, number) for register, own in numbers.items() for number in own)
    return Unwinding(settings.get("unwind_format", DWARF), pairs, column)


def _numbers(settings: Settings) -> dict[Term, tuple[int, ...]]:
    found: dict[Term, tuple[int, ...]] = {}
    taken = {settings.get("dwarf_return_column")}
    for setting in settings.all("dwarf_registers"):
        registers, numbers = setting.value, setting.options["numbers"]
        pieces = 2 if registers and len(numbers) == 2 * len(registers) else 1
        if len(registers) * pieces != len(numbers):
            given = f"{count(len(numbers), 'number')} for {count(len(registers), 'register')}"
            raise Fault(f"this gives {given}", setting.position)
        for index, register in enumerate(registers):
            if register in found:
                raise Fault(f"{register} has a number already", setting.position)
            found[register] = numbers[index * pieces : (index + 1) * pieces]
            for number in found[register]:
                if number in taken:
                    raise Fault(f"the number {number} is given twice", setting.position)
                taken.add(number)
    return found
