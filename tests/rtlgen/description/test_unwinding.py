"""The settings that ask for unwind tables."""

import pytest

from tests.support.descriptions import machine
from tiler.support.diagnostics import InputError


def unwinding(*settings):
    lines = ("stack_pointer $sp", "integer_registers $r[0..1]", *settings, "calling C:", "  results $r0")
    return machine("conventions:\n" + "".join(f"  {line}\n" for line in lines)).conventions.unwinding


NUMBERS = "dwarf_registers $r[0..1], $sp numbers 0..1, 7"


def test_the_return_column_is_stated_or_is_the_registers_number():
    assert unwinding() is None
    assert unwinding(NUMBERS, "dwarf_return_column 9").return_column == 9
    assert unwinding(NUMBERS, "return_address $lr", "dwarf_registers $lr numbers 65").return_column == 65


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([NUMBERS], "needs `dwarf_return_column`"),
        (["dwarf_return_column 9"], "needs `dwarf_registers`"),
        ([NUMBERS, "return_address $lr"], "need a number for .lr"),
        ([NUMBERS, "dwarf_return_column 7"], "the number 7 is given twice"),
        ([NUMBERS, "dwarf_registers $sp numbers 8"], "has a number already"),
        ([NUMBERS + ", 8"], "4 numbers for 3 registers"),
        ([NUMBERS, 'unwind_format "SEH"'], "the formats are"),
        ([NUMBERS, "dwarf_return_column 9", 'unwind_format "EHABI"'], "needs a `return_address`"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(InputError, match=message):
        unwinding(*settings)
