"""Elaborates a `calling` block, and checks it against the registers that the conventions hand out."""

from collections.abc import Callable
from typing import Any

from rtlgen.description.faults import Fault, either
from rtlgen.description.platform.settings import Key, Setting, Settings, one
from rtlgen.description.values import (
    Value,
    as_integer,
    as_register,
    as_registers,
    as_string,
    as_truth,
    flatten,
    mismatch,
)
from tiler.rtl.terms import FLOAT, INTEGER
from tiler.target.conventions import CallingConvention, Conventions, Stage, units


def as_alignment(value: Value) -> int:
    size = as_integer(value, 1, 4096)
    if size.bit_count() != 1:
        raise mismatch("a power of two", value)
    return size


def _choice(*choices: str) -> Callable[[Value], str]:
    def convert(value: Value) -> str:
        if as_string(value) not in choices:
            raise Fault("expected " + either(f'"{each}"' for each in choices))
        return as_string(value)

    return convert


_STAGE = Key(
    as_registers,
    {
        "kinds": lambda values: tuple(map(_choice(INTEGER, FLOAT), flatten(values))),
        "aligned_pairs": one(as_truth),
        "overflow_to_stack": one(as_truth),
        "unless": one(_choice("variadic call", "variadic argument")),
    },
    repeats=True,
)
CALLING_KEYS = {
    "arguments": _STAGE,
    "results": _STAGE,
    "preserved": Key(as_registers),
    "argument_alignment": Key(one(as_alignment)),
    "float_count": Key(one(as_register)),
}


def calling_convention(own: Settings, inherited: CallingConvention, conventions: Conventions) -> CallingConvention:
    own.require()

    def stages(name: str, default: tuple[Stage, ...]) -> tuple[Stage, ...]:
        found = own.each(name, lambda setting: _stage(setting, conventions)) if own.all(name) else default
        return tuple(stage for stage in found if stage.registers)

    arguments, results = stages("arguments", inherited.arguments), stages("results", inherited.results)
    preserved = own.get("preserved", inherited.preserved)
    returned = units(*(each for stage in results for each in stage.registers))
    for each in preserved:
        if conventions.bank_of(each) is None:
            raise Fault(f"{each} cannot be preserved: no register of its space is allocatable", own.where("preserved"))
        if units(each) & returned:
            raise Fault(f"{each} carries results, so a callee cannot preserve it", own.where("preserved"))
    return CallingConvention(
        arguments,
        results,
        preserved,
        own.get("argument_alignment", inherited.argument_alignment),
        own.get("float_count", inherited.float_count),
    )


def _stage(setting: Setting, conventions: Conventions) -> Stage:
    stack = conventions.register_stack
    banks: dict[str, None] = {}
    for each in setting.value:
        bank = FLOAT if stack and each in stack.tops else conventions.bank_of(each)
        if bank is None:
            raise Fault(f"{each} is in no bank; list its space in `integer_registers` or `float_registers`")
        if each is conventions.stack_pointer or each is conventions.return_address:
            raise Fault(f"{each} holds the stack pointer or the return address, so it cannot carry a value")
        banks[bank] = None
    if len(banks) > 1:
        raise Fault("a stage's registers are all of one bank; write a line for each")
    options: dict[str, Any] = {"kinds": tuple(banks)} | setting.options
    if FLOAT in banks and INTEGER in options["kinds"]:
        raise Fault("float registers cannot carry integers")
    return Stage(registers=setting.value, **options)
