"""Elaborates a `calling` block, and checks it against the registers that the conventions hand out."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rtlgen.description.faults import WIDEST, Fault, either
from rtlgen.description.platform.settings import Convert, Key, Setting, Settings, one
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
from tiler.rtl.terms import FLOAT, INTEGER, Term
from tiler.target.conventions import LIST_FIELDS, QUADRUPLE_BITS, CallingConvention, Conventions, units
from tiler.target.stages import (
    TRAITS,
    VARIADIC_ARGUMENT,
    VARIADIC_CALL,
    Choice,
    Close,
    Copy,
    Count,
    Overflow,
    Pad,
    Reference,
    Registers,
    Split,
    Stage,
    registers_in,
    shorthand,
)


def as_alignment(value: Value) -> int:
    size = as_integer(value, 1, 4096)
    if size.bit_count() != 1:
        raise mismatch("a power of two", value)
    return size


def _as_counter(value: Value) -> str:
    if not as_string(value):
        raise Fault("a counter needs a name")
    return as_string(value)


def _among(*choices: str) -> Callable[[Value], str]:
    def convert(value: Value) -> str:
        if as_string(value) not in choices:
            raise Fault("expected " + either(f'"{each}"' for each in choices))
        return as_string(value)

    return convert


def as_banks(values: Value) -> tuple[str, ...]:
    return tuple(map(_among(INTEGER, FLOAT), flatten(values)))


def _some(convert: Convert) -> Convert:
    def converted(values: Value) -> tuple[Any, ...]:
        if not flatten(values):
            raise Fault("expected at least one value")
        return tuple(map(convert, flatten(values)))

    return converted


_TESTS = {
    "when": _some(_among(*TRAITS)),
    "unless": _some(_among(*TRAITS)),
    "widths": _some(lambda value: as_integer(value, 1, WIDEST)),
    "positions": _some(as_integer),
}
_TAKERS = {"registers": Registers, "split": Split, "copy": Copy}
_STAGE_KEYS = {
    **{name: Key(as_registers, {"from": one(_as_counter)}, repeats=True) for name in _TAKERS},
    "count": Key(one(_as_counter), {"by": one(_among("values", "words"))}, ["by"], repeats=True),
    "close": Key(one(_as_counter), repeats=True),
    "pad": Key(one(as_alignment), repeats=True),
    **{name: Key(None, repeats=True, needs_value=False) for name in ("reference", "stack", "popped")},
}
# Any test may head a choice, and the others are then its options.
_STAGE_KEYS |= {
    name: Key(test, {other: _TESTS[other] for other in _TESTS if other != name}, repeats=True, block=_STAGE_KEYS)
    for name, test in _TESTS.items()
}
_SHORTHAND_OPTIONS = {
    "kinds": as_banks,
    "aligned_pairs": one(as_truth),
    "overflow_to_stack": one(as_truth),
    "unless": one(_among(VARIADIC_CALL, VARIADIC_ARGUMENT)),
}
_STAGES = Key(as_registers, _SHORTHAND_OPTIONS, repeats=True, needs_value=False, block=_STAGE_KEYS)
CALLING_KEYS = {
    "arguments": _STAGES,
    "results": _STAGES,
    "preserved": Key(as_registers),
    "argument_alignment": Key(one(as_alignment)),
    "float_count": Key(one(as_register)),
    "va_list": Key(
        _some(_among(*LIST_FIELDS)), {"bits": _some(as_integer), "float_size": one(as_alignment)}, required=["bits"]
    ),
}


def calling_convention(own: Settings, inherited: CallingConvention, conventions: Conventions) -> CallingConvention:
    own.require()

    def stages(name: str, default: tuple[Stage, ...]) -> tuple[Stage, ...]:
        if not own.all(name):
            return default
        _check_counters(own.all(name))
        return tuple(stage for each in own.each(name, lambda line: _stages(line, conventions)) for stage in each)

    arguments, results = stages("arguments", inherited.arguments), stages("results", inherited.results)
    preserved = own.get("preserved", inherited.preserved)
    allocatable = units(*(each for bank in conventions.allocatable.values() for each in bank))
    returned = units(*registers_in(results))
    for each in preserved:
        if conventions.bank_of(each) is None and not units(each) & allocatable:
            raise Fault(f"{each} cannot be preserved: no register of its space is allocatable", own.where("preserved"))
        if units(each) & returned:
            raise Fault(f"{each} carries results, so a callee cannot preserve it", own.where("preserved"))
    return CallingConvention(
        arguments,
        results,
        preserved,
        own.get("argument_alignment", inherited.argument_alignment),
        own.get("float_count", inherited.float_count),
        *next(iter(own.each("va_list", lambda line: _list_layout(line, conventions))), ()),
    )


def _list_layout(line: Setting, conventions: Conventions) -> tuple[Any, ...]:
    widths, word = line.options["bits"], conventions.stack_pointer.width
    if len(widths) != len(line.value) or not all(each in (8, 16, 32, 64) and each <= word for each in widths):
        raise Fault("`bits` gives each field a width of 8, 16, 32 or 64 bits, and no more than a word")
    return tuple(zip(line.value, widths)), line.options.get("float_size", 8)


def _stages(line: Setting, conventions: Conventions) -> tuple[Stage, ...]:
    """What a block of stages, or a line of shorthand, stands for."""
    if line.value is None:
        return tuple(_stage(each, conventions) for each in line.block)
    if not line.value:
        return ()
    bank = _bank(line, conventions)
    options: dict[str, Any] = {"kinds": (bank,)} | line.options
    if bank == FLOAT and INTEGER in options["kinds"]:
        raise Fault("float registers cannot carry integers")
    return (shorthand(registers=line.value, **options),)


def _stage(line: Setting, conventions: Conventions) -> Stage:
    match line.name:
        case "count":
            return Count(line.value, line.options["by"] == "words")
        case "close":
            return Close(line.value)
        case "pad":
            return Pad(line.value)
        case "reference":
            return Reference()
        case "stack" | "popped":
            return Overflow(line.name == "popped")
        case name if name in _TAKERS:
            return _taker(line, conventions)
    return Choice(tuple(_stage(each, conventions) for each in line.block), **{line.name: line.value}, **line.options)


def _taker(line: Setting, conventions: Conventions) -> Stage:
    registers: tuple[Term, ...] = line.value
    stage = _TAKERS[line.name](registers, line.options.get("from", ""))
    if not registers or _bank(line, conventions) == INTEGER:
        return stage
    if isinstance(stage, Split):
        raise Fault("only integer registers can share a value with the stack", line.position)
    if isinstance(stage, Copy) and registers[0].width != QUADRUPLE_BITS and conventions.bank_of(registers[0]) is None:
        raise Fault("a register stack cannot carry a copy, since nothing would pop it", line.position)
    return Choice((stage,), when=(FLOAT,), widths=tuple(sorted({each.width for each in registers})))


def _bank(line: Setting, conventions: Conventions) -> str:
    stack, floats = conventions.register_stack, units(*conventions.allocatable[FLOAT])
    banks = set()
    for each in line.value:
        is_quadruple = each.width == QUADRUPLE_BITS == 2 * conventions.stack_pointer.width and units(each) & floats
        bank = FLOAT if is_quadruple or (stack and each in stack.registers) else conventions.bank_of(each)
        if bank is None:
            message = f"{each} is in no bank; list its space in `integer_registers` or `float_registers`"
            raise Fault(message, line.position)
        if each is conventions.stack_pointer or each is conventions.return_address:
            message = f"{each} holds the stack pointer or the return address, so it cannot carry a value"
            raise Fault(message, line.position)
        banks.add(bank)
    if len(banks) > 1:
        raise Fault("a stage's registers are all of one bank; write a line for each", line.position)
    return banks.pop()


def _check_counters(blocks: Sequence[Setting]) -> None:
    """A counter is not declared, so a misspelt one would silently stay at zero."""
    lines = list(_nested(blocks))
    moved = {each.value: each for each in lines if each.name in ("count", "close")}
    read = {each.options["from"]: each for each in lines if "from" in each.options}
    for name, line in read.items():
        if name not in moved:
            raise Fault(f'no stage counts or closes "{name}"', line.position)
    for name, line in moved.items():
        if name not in read:
            raise Fault(f'no stage takes registers `from "{name}"`', line.position)


def _nested(lines: Sequence[Setting]) -> Iterator[Setting]:
    for line in lines:
        yield line
        yield from _nested(line.block)
