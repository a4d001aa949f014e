"""The operations on integers and pointers that need no code of their own, and so serve constants too.

Poison is some value or other. Nothing that makes it can trap: a shift or a conversion outside its domain does no harm.
"""

from collections.abc import Sequence
from functools import reduce
from math import gcd

from tiler.llvm.types import DataLayout, Refusal, Type
from tiler.rtl.building import build, low_bits, sign_mask
from tiler.rtl.operators import apply
from tiler.rtl.terms import Op, Term, mask, number

ARITHMETIC: dict[str, Op] = {
    "add": "add", "sub": "sub", "mul": "mul", "udiv": "divu", "sdiv": "quot", "urem": "modu", "srem": "rem",
    "shl": "shl", "lshr": "shrl", "ashr": "shra", "and": "and", "or": "or", "xor": "xor",
}  # fmt: skip
COMPARISONS: dict[str, Op] = {
    "eq": "eq", "ne": "ne", "ugt": "gtu", "uge": "geu", "ult": "ltu", "ule": "leu",
    "sgt": "gt", "sge": "ge", "slt": "lt", "sle": "le",
}  # fmt: skip
RESIZES = frozenset({"trunc", "zext", "sext", "ptrtoint", "ptrtoaddr", "inttoptr"})
ZERO, ONE = number(0, 1), number(1, 1)


def arithmetic(opcode: str, x: Term, y: Term) -> Term:
    op = ARITHMETIC[opcode]
    if y.op == "number" and op in ("shl", "shrl", "shra") and y.value >= x.width:
        return number(0, x.width)
    return build(op, x, y)


def holds(op: Op, x: Term, y: Term | int) -> Term:
    """A comparison, as an i1."""
    return build("bit", build(op, x, y))


def opposite(bit: Term) -> Term:
    return build("xor", bit, 1)


def resize(value: Term, width: int, is_signed: bool = False) -> Term:
    if is_signed and value.width == 1 < width:
        return _mask_of(value, width)
    return build("lobits" if width < value.width else "sx" if is_signed else "zx", value, width=width)


def _mask_of(bit: Term, width: int) -> Term:
    """All ones if an i1 is set. A test of a sign needs only a shift."""
    if bit.op == "bit" and bit.args[0].op in ("lt", "gt"):
        op, (x, bound) = bit.args[0].op, bit.args[0].args
        if x.width > 1 and bound is number(0 if op == "lt" else -1, x.width):
            signs = resize(sign_mask(x), width, is_signed=True)
            return signs if op == "lt" else build("com", signs)
    return build("neg", resize(bit, width))


def select(bit: Term, x: Term, y: Term) -> Term:
    if bit.op == "number":
        return x if bit.value else y
    if y is ZERO or x is ONE:
        return build("and", bit, x) if y is ZERO else build("or", bit, y)
    if bit.op in ("and", "or") and not (y if bit.op == "and" else x).args and bit.args[0].op == bit.args[1].op == "bit":
        # Two selections are cheaper than one on two truth values.
        first, inner = bit.args[0], select(bit.args[1], x, y)
        return select(first, inner, y) if bit.op == "and" else select(first, x, inner)
    return apply("select", bit.args[0] if bit.op == "bit" else apply("bool", bit), x, y)


def condition(bit: Term) -> Term:
    """An i1 as a condition to branch on, which skips whatever it need not evaluate."""
    if bit.op in ("and", "or"):
        return apply("conjoin" if bit.op == "and" else "disjoin", *map(condition, bit.args))
    if bit.op == "xor" and bit.args[1] is ONE:
        return apply("not", condition(bit.args[0]))
    return bit.args[0] if bit.op == "bit" else build("bool", bit)


def displaced(address: Term, offset: int) -> Term:
    if address.op == "add" and address.args[1].op == "number":
        address, offset = address.args[0], offset + address.args[1].value
    return build("add", address, offset)


def element_address(layout: DataLayout, element: Type, base: Term, indices: Sequence[Term]) -> Term:
    offset, scaled = 0, []
    for position, index in enumerate(indices):
        if position and element.kind == "struct":
            if index.op != "number":
                raise Refusal("a member of a structure is chosen by a number")
            whole, element = element, element.member(index.value)
            offset += layout.extent(whole).offsets[index.value]
            continue
        if position:
            element = element.member(0)
        index, size = resize(index, layout.word, is_signed=True), layout.size(element)
        if index.op == "number":
            offset += index.value * size
        elif size:
            scaled.append(index if size == 1 else build("mul", index, size))
    return displaced(reduce(lambda total, part: build("add", total, part), scaled, base), offset)


def regroup(parts: Sequence[Term], width: int, big_endian: bool) -> list[Term]:
    """The same bits in parts of another width, as if stored and loaded again. Each part may be used many times."""
    order = -1 if big_endian else 1
    piece = gcd(parts[0].width, width)
    pieces = [low_bits(build("shrl", part, at), piece) for part in parts[::order] for at in range(0, part.width, piece)]
    return [_joined(pieces[at : at + width // piece]) for at in range(0, len(pieces), width // piece)][::order]


def _joined(lowest_first: Sequence[Term]) -> Term:
    half = len(lowest_first) // 2
    return build("concat", _joined(lowest_first[half:]), _joined(lowest_first[:half])) if half else lowest_first[0]


def limit(width: int, is_signed: bool, is_upper: bool) -> Term:
    least = 1 << (width - 1) if is_signed else 0
    return number(least ^ mask(width) if is_upper else least, width)
