"""RTLs that a user types."""

from functools import cache

import pytest

from rtlgen.description.load import load_machine, parse_rtl
from tests.support.descriptions import SHIPPED
from tiler.rtl import terms
from tiler.rtl.operators import apply
from tiler.support.diagnostics import InputError
from tiler.target.operands import ModeOperand, RegisterOperand


@cache
def shipped(name):
    return load_machine(SHIPPED / f"{name}.rtl")


def test_temporaries_symbols_and_registers():
    machine = shipped("ppc")
    r = machine.storage.spaces["r"].registers
    address = apply("add", terms.temp(1, 32), terms.symbol(".L$x@y", 32))
    assert parse_rtl("$r[3] := $r4 + 8", machine) is terms.assign(r[3], apply("add", r[4], terms.number(8, 32)))
    assert parse_rtl("f0 := bits32[t1 + .L$x@y]", machine) is terms.assign(
        terms.temp(0, 32, terms.FLOAT), terms.memory(address, 32)
    )
    assert parse_rtl("f0 := f1", machine).args[0].args[0].width == 64
    assert parse_rtl("frame + <spill.1>", machine) is terms.slot_address("spill.1", 32)


@pytest.mark.parametrize(
    "text",
    [
        "t0 := bits32[t1 + -8 aligned 2]",
        "if ltu(t0, 0x1000) then pc := L1; $lr := next",
        "t0 := select(t1 == t2, sx32(lobits8(t1)), 0); $flags := undefined",
        "$flags := subtract_flags(t0, 1)",
        "f0 := fadd(f1, f2, $rounding_mode)",
        "nothing",
    ],
)
def test_what_is_printed_reads_back(text):
    assert repr(parse_rtl(text, shipped("arm"))) == text


@pytest.mark.parametrize("name", ["x86", "ppc", "arm"])
def test_every_instruction_on_registers_reads_back(name):
    machine, checked = shipped(name), 0
    for each in machine.instructions:
        if any(isinstance(operand, ModeOperand) for operand in each.operands):
            continue
        chosen = {
            operand.term: operand.registers[place % len(operand.registers)]
            for place, operand in enumerate(each.operands)
            if isinstance(operand, RegisterOperand)
        }
        rtl = terms.substitute(terms.parallel(each.effects), chosen)
        if len(chosen) == len(each.operands):
            assert repr(parse_rtl(repr(rtl), machine)) == repr(rtl)
            checked += 1
    assert checked > 20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected an RTL"),
        ("t0 := ", "1:6: .*ends too soon"),
        ("t0 := shrr(t1, 1)", "1:7: .*no operator `shrr`; did you mean"),
        ("t0 := bits8[t1]", "expected 32 bits"),
        ("x := 1", "can be assigned"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(InputError, match=message):
        parse_rtl(text, shipped("x86"))
