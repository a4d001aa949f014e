"""Formulas: the hash-consed values of symbolic execution. A truth value is a vector of one bit.

    op              args                     value
    number                                   the bits
    variable                                 its serial number
    undefined
    symbol                                   a `Symbol`
    sum             atoms                    the constant, and each atom's coefficient
    product         factors
    concat          pieces, lowest first
    slice           whole                    the lowest bit
    fill            the bit that it repeats
    not, and, xor   operands
    select          condition, two arms
    zero            what it tests
    lt, ltu         operands
    load            memory, base             a `Position`
    store           memory, base, contents   a `Position`
    blur            memory, variable         the places where it may differ from that memory
    any other       operands                 nothing: it is the RTL operator of that name

The constructors, in `algebra.py`, keep a normal form, so that most equal values are the same object.
"""

from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any, NamedTuple, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

MEMORY = 0
"""The width of a formula that stands for all of memory."""

PARTIAL = 1
"""The mark of a formula that may be undefined. Each higher bit marks the address of one private area."""


class Symbol(NamedTuple):
    """An address that stays the same while the procedure runs."""

    name: str
    size: int = 0
    """How many bytes there are known to exist, and to belong to no other symbol that has a size."""
    is_in_stack: bool = False


class Position(NamedTuple):
    """Where the lowest bit of a value lies, in bits from a base address."""

    bit: int
    direction: int
    """1 if more significant bytes have higher addresses, and else -1."""


class Formula:
    __slots__ = ("args", "marks", "newest", "op", "serial", "value", "width")

    op: str
    width: int
    args: "tuple[Formula, ...]"
    value: Any
    serial: int
    """Greater than that of any operand."""
    newest: int
    """The greatest serial number among its variables."""
    marks: int

    def __repr__(self) -> str:
        return self.text(4)

    def text(self, depth: int) -> str:
        value = "" if self.value is None or self.op == "blur" else f"[{self.value}]"
        operands = ", ".join(each.text(depth - 1) for each in self.args) if depth else "…"
        return f"{self.op}{self.width}{value}" + f"({operands})" * bool(self.args)


_serials = count(1)
_interned: dict[tuple[Any, ...], Formula] = {}
_clearers: list[Callable[[], None]] = []


def node(op: str, width: int, args: tuple[Formula, ...] = (), value: Any = None, marks: int = 0) -> Formula:
    key = (op, width, args, value, marks)
    found = _interned.get(key)
    if found is None:
        found = _interned[key] = Formula()
        found.op, found.width, found.args, found.value, found.serial = op, width, args, value, next(_serials)
        newest = 0
        for each in args:
            marks |= each.marks
            if each.newest > newest:
                newest = each.newest
        found.marks, found.newest = marks, newest
    return found


def number(value: int, width: int) -> Formula:
    return node("number", width, (), value & ((1 << width) - 1))


def fresh(width: int) -> Formula:
    made = Formula()
    made.op, made.width, made.args, made.marks = "variable", width, (), 0
    made.value = made.serial = made.newest = next(_serials)
    return made


def unset(width: int) -> Formula:
    return node("undefined", width, (), 0, PARTIAL)


TRUE, FALSE = number(1, 1), number(0, 1)
_LASTING = dict(_interned)


def memoized(function: _Function) -> _Function:
    """Until `forget`."""
    cached = cache(function)
    _clearers.append(cached.cache_clear)
    return cast(_Function, cached)


def forget() -> None:
    """Start afresh, so that a verdict does not depend on what was proved before it. No old formula may be used."""
    global _serials
    _serials = count(len(_LASTING) + 1)
    _interned.clear()
    _interned.update(_LASTING)
    for clear in _clearers:
        clear()


def by_age(formula: Formula) -> int:
    return formula.serial
