"""An object in the making: sections as lists of fragments, symbols, and the values of expressions over them."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

from rtlgen.binary import elf
from tiler.rtl.terms import mask, signed
from tiler.support.diagnostics import Position


class Refusal(Exception):
    """What is wrong with the statement in hand."""


class Piece(Protocol):
    """Bytes that depend on symbols or on their own address."""

    position: Position

    def measure(self, section: "Section", address: int) -> int:
        """Its size, given the addresses as they now stand."""

    def finish(self, section: "Section", address: int) -> bytes:
        """Its bytes. It may add relocations to the section."""


@dataclass(eq=False, slots=True)
class Fragment:
    """Bytes whose number is known, and then perhaps a piece whose size is not."""

    data: bytearray = field(default_factory=bytearray)
    holes: list[tuple[int, Piece]] = field(default_factory=list)
    """Pieces that replace some of the data, by offset."""
    tail: Piece | None = None
    tail_size: int = 0
    address: int = 0


class Relocation(NamedTuple):
    offset: int
    type: int
    symbol: "Symbol | None"
    addend: int


@dataclass(eq=False)
class Section:
    header: elf.Section
    position: Position
    """Of its first mention."""
    fragments: list[Fragment] = field(default_factory=lambda: [Fragment()])
    relocations: list[Relocation] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.fragments[-1].address + len(self.fragments[-1].data)

    def add(self, data: bytes) -> None:
        self.fragments[-1].data += data

    def add_piece(self, piece: Piece, size: int | None = None) -> None:
        """Give the size if it is known."""
        last = self.fragments[-1]
        if size is None:
            last.tail = piece
            self.fragments.append(Fragment())
        else:
            last.holes.append((len(last.data), piece))
            last.data += bytes(size)

    def label(self, symbol: "Symbol | None" = None) -> "Symbol":
        """Defines a symbol at the end of the section."""
        symbol = symbol or Symbol("")
        symbol.section, symbol.fragment, symbol.offset = self, self.fragments[-1], len(self.fragments[-1].data)
        return symbol

    @cached_property
    def start(self) -> "Symbol":
        return self.label_at(0)

    def label_at(self, address: int) -> "Symbol":
        return Symbol("", self, self.fragments[0], address)


@dataclass(eq=False, slots=True)
class Symbol:
    name: str
    """Empty for a place that has none."""
    section: Section | None = None
    fragment: Fragment | None = None
    offset: int = 0
    expression: "Expression | None" = None
    """What it was set to."""
    is_reference: bool = False
    """Whether it is only another name for its expression, even where a linker replaces what that defines."""
    binding: int | None = None
    type: int = elf.SymbolType.NONE
    visibility: int = 0
    size: "Expression" = 0
    common: int | None = None
    """The alignment of a common symbol."""
    position: Position | None = None
    """Of the last statement that defined or sized it."""

    @property
    def address(self) -> int:
        return self.offset + (self.fragment.address if self.fragment else 0)

    @property
    def is_defined(self) -> bool:
        return self.section is not None or self.expression is not None or self.common is not None


class Suffixed(NamedTuple):
    symbol: Symbol
    suffix: str


class Operation(NamedTuple):
    mark: str
    left: "Expression"
    right: "Expression"


Expression: TypeAlias = "int | Symbol | Suffixed | Operation"


class Value(NamedTuple):
    offset: int
    plus: Symbol | None = None
    minus: Symbol | None = None
    suffix: str = ""

    @property
    def is_number(self) -> bool:
        return self.plus is None and self.minus is None


def _quotient(x: int, y: int) -> int:
    if y == 0:
        raise Refusal("division by zero")
    return abs(x) // abs(y) * (-1 if (x < 0) != (y < 0) else 1)


def _comparison(test: Callable[[int, int], bool]) -> Callable[[int, int], int]:
    return lambda x, y: -test(x, y)


OPERATORS: dict[str, tuple[int, Callable[[int, int], int]]] = {
    "*": (5, operator.mul), "/": (5, _quotient), "%": (5, lambda x, y: x - y * _quotient(x, y)),
    "<<": (5, lambda x, y: x << y if 0 <= y < 64 else 0),
    ">>": (5, lambda x, y: (x & mask(64)) >> y if 0 <= y < 64 else 0),
    "|": (4, operator.or_), "&": (4, operator.and_), "^": (4, operator.xor),
    "+": (3, operator.add), "-": (3, operator.sub),
    "==": (2, _comparison(operator.eq)), "!=": (2, _comparison(operator.ne)),
    "<": (2, _comparison(operator.lt)), "<=": (2, _comparison(operator.le)),
    ">": (2, _comparison(operator.gt)), ">=": (2, _comparison(operator.ge)),
    "&&": (1, lambda x, y: int(bool(x and y))), "||": (0, lambda x, y: int(bool(x or y))),
}  # fmt: skip
"""The precedence and meaning of each, as in GNU as."""


def operation(mark: str, left: Expression, right: Expression) -> Expression:
    if isinstance(left, int) and isinstance(right, int):
        return signed(OPERATORS[mark][1](left, right) & mask(64), 64)
    return Operation(mark, left, right)


def evaluate(expression: Expression, seen: dict[Symbol, Value | None] | None = None) -> Value:
    """With the addresses as they now stand."""
    if isinstance(expression, int):
        return Value(expression)
    if isinstance(expression, Symbol):
        return Value(0, expression) if expression.expression is None else _equated(expression, seen or {})
    if isinstance(expression, Suffixed):
        return evaluate(expression.symbol, seen)._replace(suffix=expression.suffix)
    mark, left, right = expression.mark, evaluate(expression.left, seen), evaluate(expression.right, seen)
    if left.is_number and right.is_number:
        return evaluate(operation(mark, left.offset, right.offset))
    if mark not in ("+", "-"):
        raise Refusal(f"`{mark}` needs numbers, but only the linker knows {named(left if right.is_number else right)}")
    if mark == "-":
        right = Value(-right.offset, right.minus, right.plus, right.suffix)
    offset, suffix = left.offset + right.offset, left.suffix or right.suffix
    added, taken = ([each for each in pair if each] for pair in ((left.plus, right.plus), (left.minus, right.minus)))
    for each in () if suffix else tuple(taken):
        if other := next((a for a in added if a is each or (a.section and a.section is each.section)), None):
            offset += other.address - each.address
            added.remove(other)
            taken.remove(each)
    if len(added) > 1 or len(taken) > 1:
        raise Refusal("the linker cannot add two symbols")
    return Value(offset, next(iter(added), None), next(iter(taken), None), suffix)


def _equated(symbol: Symbol, seen: dict[Symbol, Value | None]) -> Value:
    """One that is set to a place in this file becomes a label of that place."""
    if symbol not in seen:
        assert symbol.expression is not None
        seen[symbol] = None
        value = evaluate(symbol.expression, seen)
        if value.plus and value.plus.section and not (value.minus or value.suffix or symbol.is_reference):
            symbol.section, symbol.fragment = value.plus.section, value.plus.fragment
            symbol.offset = value.plus.offset + value.offset
            symbol.type = symbol.type or (elf.SymbolType.NONE if value.offset else value.plus.type)
            value = Value(0, symbol)
        seen[symbol] = value
    if (result := seen[symbol]) is None:
        raise Refusal(f"`{symbol.name}` is defined in terms of itself")
    return result


def number_of(expression: Expression) -> int:
    value = evaluate(expression)
    if not value.is_number:
        raise Refusal(f"this needs a number, but {named(value)} is not one")
    return value.offset


def named(value: Value) -> str:
    """For a message."""
    symbol = value.plus or value.minus
    return f"`{symbol.name}`" if symbol and symbol.name else "this address"
