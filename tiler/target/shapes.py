"""The tileset: every RTL that the tiler may ask for, enumerated from the operator table.

Temporary 0 is the result and the others are the operands, numbered from the left. An integer
temporary is one word wide. Names end in the widths that tell tiles apart: `fadd.64`, `f2i.64.32`.
"""

from collections.abc import Container, Iterable, Iterator
from itertools import product

from tiler.rtl import floats
from tiler.rtl.operators import MIRRORED, OPERATORS, OPTIONAL, apply, type_fault
from tiler.rtl.terms import (
    FLOAT,
    Op,
    Term,
    assign,
    effect,
    goto,
    memory,
    next_address,
    number,
    parallel,
    parameter,
    pc,
    temp,
    undefined,
)
from tiler.target.conventions import Conventions, RegisterStack

Shapes = Iterator[tuple[str, Term]]

NUMBER, ADDRESS, TARGET = "number", "address", "target"
"""The parameters of tiles: any number, a symbol plus an offset, and a code symbol."""

LARGEST_ADDEND = 2**15 - 1
"""The largest offset in an address. Some object formats keep it in the instruction's own immediate field."""

SHIFTS: tuple[Op, ...] = ("shl", "shrl", "shra")
_DEFINED = OPTIONAL | {
    "mulh", "mulhu", "div", "mod", "popcnt", "rotl", "rotr", "rotl.32", "rotr.32", "addc", "subb",
    "add_overflows", "sub_overflows", "mul_overflows", "mulu_overflows", "div_overflows",
}  # fmt: skip

STACK_INTEGER = 64
"""The width of the integers that a register stack converts."""


def tile_shapes(word: int, conventions: Conventions, found: Container[str] = ()) -> dict[str, Term]:
    """The specification of each tile, by name. An optional one is included only if it is among those `found`."""
    return dict(
        (
            *_data(word),
            *_arithmetic(word),
            *_conditions(word),
            *_control(word, conventions),
            *_float_data(word, conventions),
            *_float_arithmetic(word, conventions),
            *_special_registers(word, conventions),
            *(_stack_machine(word, conventions.register_stack) if conventions.register_stack else ()),
            *(
                each
                for each in (*optional_shapes(word, conventions), *constant_shifts(word, SHIFTS))
                if each[0] in found
            ),
        )
    )


def optional_shapes(word: int, conventions: Conventions) -> Shapes:
    """The tiles that the compiler uses if they are there."""
    result, *words = _words(word, 4)
    for name, operator in OPERATORS.items():
        if name in OPTIONAL and operator.result == "n":
            if type_fault(value := apply(name, *words[: len(operator.operands)])) is None:
                yield name, assign(result, value)
        elif name in OPTIONAL:
            for width in conventions.float_widths:
                letters = enumerate(operator.operands, 1)
                operands = (temp(at, width, FLOAT) if letter == "N" else _mode(conventions) for at, letter in letters)
                yield f"{name}.{width}", assign(temp(0, width, FLOAT), apply(name, *operands))


def constant_shifts(word: int, operators: Iterable[Op]) -> Shapes:
    """For a machine that cannot shift by a register. Other counts are made up of those that it has."""
    for op, count in product(operators, range(1, word)):
        yield f"{op}.{count}", assign(temp(0, word), apply(op, temp(1, word), number(count, word)))


def has_definition(name: str, found: Container[str]) -> bool:
    """Whether widening can do without this tile, given those that were found."""
    if name.startswith("f2i."):
        return f"{name}.zero" in found
    return f"{name}.1" in found if name in SHIFTS else name.removeprefix("branch.") in _DEFINED


def _mode(conventions: Conventions) -> Term:
    return conventions.rounding.mode if conventions.rounding else number(floats.NEAREST, 2)


def _words(word: int, count: int) -> list[Term]:
    return [temp(index, word) for index in range(count)]


def _with_signature(*signatures: str) -> list[Op]:
    required = (each for each in OPERATORS.values() if each.name not in OPTIONAL)
    return [each.name for each in required if f"{each.operands}->{each.result}" in signatures]


def _data(word: int) -> Shapes:
    result, x, y = _words(word, 3)
    yield "move", assign(result, x)
    yield NUMBER, assign(result, parameter(NUMBER, word))
    if word > 32:
        yield f"{NUMBER}.32", assign(result, apply("sx", parameter(NUMBER, 32), width=word))
    yield ADDRESS, assign(result, parameter(ADDRESS, word))
    yield "load", assign(result, memory(x, word))
    yield "store", assign(memory(x, word), y)
    for width in (narrow for narrow in (8, 16, 32) if narrow < word):
        yield f"store.{width}", assign(memory(x, width), apply("lobits", y, width=width))
        for extend in ("sx", "zx"):
            low = apply("lobits", x, width=width)
            yield f"load.{extend}.{width}", assign(result, apply(extend, memory(x, width), width=word))
            yield f"{extend}.{width}", assign(result, apply(extend, low, width=word))


def _arithmetic(word: int) -> Shapes:
    result, *operands = _words(word, 5)
    for name in _with_signature("n->n", "nn->n"):
        yield name, assign(result, apply(name, *operands[: len(OPERATORS[name].operands)]))
    # Other operators on 32 bits are done on words, but no rotation of a word will serve.
    for name in ("rotl", "rotr") if word > 32 else ():
        rotated = apply(name, *(apply("lobits", each, width=32) for each in operands[:2]))
        yield f"{name}.32", assign(result, apply("zx", rotated, width=word))
    # The high word of a sum or difference of two words.
    x_high, y_high, x_low, y_low = operands
    yield "addc", assign(result, apply("addc", x_high, y_high, apply("carry", x_low, y_low, number(0, 1))))
    yield "subb", assign(result, apply("subb", x_high, y_high, apply("bit", apply("ltu", x_low, y_low))))


def _conditions(word: int) -> Shapes:
    result, x, y, chosen, other = _words(word, 5)
    for name in _with_signature("nn->b"):
        condition = apply(name, x, y)
        yield f"branch.{name}", goto(parameter(TARGET, word), condition)
        if name in MIRRORED:
            yield f"bit.{name}", assign(result, apply("zx", apply("bit", condition), width=word))
            yield f"select.{name}", assign(result, apply("select", condition, chosen, other))


def _plus(address: Term, offset: int) -> Term:
    return apply("add", address, number(offset, address.width)) if offset else address


def popping_return(conventions: Conventions, size: int) -> Term:
    """A return to the address on top of the stack, which pops so many bytes."""
    stack = conventions.stack_pointer
    target = _plus(memory(stack, stack.width), conventions.return_offset)
    return parallel([effect(pc(stack.width), target), effect(stack, _plus(stack, size))])


def _control(word: int, conventions: Conventions) -> Shapes:
    stack, link = conventions.stack_pointer, conventions.return_address
    left = _plus(next_address(word), -conventions.return_offset)
    if link is None:
        below = _plus(stack, -word // 8)
        linking = [effect(memory(below, word), left), effect(stack, below)]
        yield "return", popping_return(conventions, word // 8)
    else:
        linking = [effect(link, left)]
        yield "return", goto(_plus(link, conventions.return_offset))
    for suffix, target in (("", parameter(TARGET, word)), (".indirect", temp(1, word))):
        yield f"jump{suffix}", goto(target)
        yield f"call{suffix}", parallel([effect(pc(word), target), *linking])


def _float_data(word: int, conventions: Conventions) -> Shapes:
    integer, first, second = _words(word, 3)
    for width in conventions.float_widths:
        result, x = temp(0, width, FLOAT), temp(1, width, FLOAT)
        yield f"fmove.{width}", assign(result, x)
        yield f"fload.{width}", assign(result, memory(first, width))
        yield f"fstore.{width}", assign(memory(first, width), temp(2, width, FLOAT))
        if width == word:
            yield f"to_float.{width}", assign(result, first)
            yield f"from_float.{width}", assign(integer, x)
        elif width < word:
            yield f"to_float.{width}", assign(result, apply("lobits", first, width=width))
            yield f"from_float.{width}", assign(integer, apply("zx", x, width=word))
        else:
            high = apply("shrl", x, number(word, width))
            yield f"to_float.{width}", assign(result, apply("concat", first, second))
            yield f"from_float.{width}.low", assign(integer, apply("lobits", x, width=word))
            yield f"from_float.{width}.high", assign(integer, apply("lobits", high, width=word))


def _float_arithmetic(word: int, conventions: Conventions) -> Shapes:
    mode = _mode(conventions)
    for width in conventions.float_widths:
        result, x, y = (temp(index, width, FLOAT) for index in range(3))
        for signature, operands in (("N->N", [x]), ("N2->N", [x, mode]), ("NN2->N", [x, y, mode])):
            for name in _with_signature(signature):
                yield f"{name}.{width}", assign(result, apply(name, *operands))
        for name in _with_signature("NN->b"):
            yield f"branch.{name}.{width}", goto(parameter(TARGET, word), apply(name, x, y))
        for other in conventions.float_widths:
            if other != width:
                converted = apply("f2f", x, mode, width=other)
                yield f"f2f.{width}.{other}", assign(temp(0, other, FLOAT), converted)
        yield f"i2f.{word}.{width}", assign(result, apply("i2f", temp(1, word), mode, width=width))
        for suffix, rounding in (("", mode), (".zero", number(floats.ZERO, 2))):
            yield f"f2i.{width}.{word}{suffix}", assign(temp(0, word), apply("f2i", x, rounding, width=word))


def _special_registers(word: int, conventions: Conventions) -> Shapes:
    """Moves to and from the registers outside the banks that the conventions mention."""
    result, x = _words(word, 2)
    for special in (conventions.return_address, *(each.register for each in conventions.roundings)):
        if special and conventions.bank_of(special) is None:
            narrow = special.width < word
            name = special.register.name
            yield f"read.{name}", assign(result, apply("zx", special, width=word) if narrow else special)
            yield f"write.{name}", assign(special, apply("lobits", x, width=special.width) if narrow else x)
    pointer = conventions.thread_storage and conventions.thread_storage.pointer
    if pointer and pointer.op == "register" and conventions.bank_of(pointer) is None:
        yield f"read.{pointer.register.name}", assign(result, pointer)
    for calling in conventions.calling.values():
        count = calling.float_count
        if count and conventions.bank_of(count) is None:
            for value in range(1 << count.width):
                yield f"set.{count.register.name}.{value}", assign(count, number(value, count.width))


def _stack_machine(word: int, stack: RegisterStack) -> Shapes:
    """After figure 5.5 of Dias's dissertation. A last number in a name says how many values lie beneath."""
    pointer = stack.pointer
    pushed, popped = (effect(pointer, apply("add", pointer, number(step, pointer.width))) for step in (-1, 1))
    lost = [effect(each, undefined(each.width)) for each in stack.cells]
    for top in stack.tops:
        yield f"push.{top.width}", parallel([effect(top, temp(1, top.width, FLOAT)), pushed, *lost[1:]])
        emptied = effect(top, undefined(top.width))
        yield f"pop.{top.width}", parallel([effect(temp(0, top.width, FLOAT), top), popped, emptied, *lost[1:]])
    if not stack.mode:
        return
    (top, second), mode, exact = stack.cells, stack.mode, number(floats.NEAREST, 2)
    address, wide = temp(1, word), top.width
    conversions: list[tuple[Op, Op, int]] = [("f2f", "f2f", 32), ("f2f", "f2f", 64), ("i2f", "f2i", STACK_INTEGER)]
    loads, stores = {str(wide): memory(address, wide)}, {str(wide): top}
    for inward, outward, width in conversions:
        loads[f"{inward}.{width}"] = apply(inward, memory(address, width), exact, width=wide)
        stores[f"{outward}.{width}"] = apply(outward, top, mode, width=width)
    for depth, (sunk, risen) in enumerate([(lost[1], lost[0]), (effect(second, top), effect(top, second))]):
        for name, value in loads.items():
            yield f"push.{name}.{depth}", parallel([effect(top, value), sunk, pushed])
        for name, value in stores.items():
            stored = effect(memory(address, value.width), value)
            yield f"store_pop.{name}.{depth}", parallel([stored, risen, lost[1], popped])
        yield f"drop.{depth}", parallel([popped, risen, lost[1]])
    for signature, operands in (("N->N", [top]), ("N2->N", [top, mode])):
        for name in _with_signature(signature):
            yield f"stack.{name}", assign(top, apply(name, *operands))
    for name in _with_signature("NN2->N"):
        yield f"stack.{name}", parallel([effect(top, apply(name, second, top, mode)), lost[1], popped])
    for name in _with_signature("NN->b"):
        yield f"stack.branch.{name}", goto(parameter(TARGET, word), apply(name, top, second))
