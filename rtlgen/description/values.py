"""What expressions evaluate to while a description is read, and the scopes that name such values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from rtlgen.description.faults import LONGEST_LIST, WIDEST, Consequence, Fault, count
from tiler.rtl.terms import BOOL, Term
from tiler.support.diagnostics import Position
from tiler.target.operands import Template


@dataclass(eq=False)
class Open:
    """An expression whose width its context decides."""

    build: Callable[[int], Term]
    guess: int | None
    """The width to take if nothing decides, or None if that is a mistake."""
    position: Position | None = None
    built: dict[int, Term] = field(default_factory=dict)


class Write(NamedTuple):
    """One effect. Its location may still be a slice."""

    location: Term
    value: Term
    guard: Term


@dataclass(frozen=True)
class Effects:
    writes: tuple[Write, ...]


@dataclass(frozen=True)
class Text:
    """A string that mentions operands."""

    parts: Template


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    arity: int | None
    call: "Callable[..., Value]"


@dataclass(frozen=True, eq=False)
class FieldName(Function):
    """A field of a token, or an attribute. Calling an attribute reads it from a mode."""

    equate: "Callable[[Value], Term]"


@dataclass(frozen=True, eq=False)
class Indexed:
    """Something that only brackets apply to: memory, or a family of modes."""

    title: str
    select: "Callable[[Sequence[Value]], Value]"


class Range(tuple[int, ...]):
    """A list that stands for its members among commas."""


Value: TypeAlias = "int | str | Term | Open | Effects | Text | Function | Indexed | tuple[Value, ...]"


class Scope:
    def __init__(self, outer: "Scope | None" = None, names: "dict[str, Value | None] | None" = None) -> None:
        self.outer = outer
        self.names = names or {}
        """None stands for a name whose declaration has failed."""

    def find(self, name: str) -> "Value | None":
        scope: Scope | None = self
        while scope is not None:
            if name in scope.names:
                value = scope.names[name]
                if value is None:
                    raise Consequence
                return value
            scope = scope.outer
        return None

    def declare(self, name: str, value: Value, position: Position) -> None:
        if self.names.get(name) is not None:
            raise Fault(f"`{name}` is already declared in this block; choose another name", position)
        self.names[name] = value

    def visible(self) -> Iterator[str]:
        scope: Scope | None = self
        while scope is not None:
            yield from scope.names
            scope = scope.outer


def describe_width(width: int) -> str:
    return "a truth value" if width == BOOL else count(width, "bit")


def describe(value: Value) -> str:
    """What a message calls a value."""
    match value:
        case bool():
            return "a truth value"
        case int():
            return f"the number {value}" if value.bit_length() <= 128 else "a very large number"
        case str():
            return "a string"
        case Text():
            return "a string that mentions operands"
        case Term(op="register"):
            return f"the register ${value.register.name}"
        case Term():
            return "a condition" if value.width == BOOL else f"an expression of {count(value.width, 'bit')}"
        case Open():
            return "an expression"
        case Effects():
            return "an effect"
        case FieldName():
            return f"the field `{value.name}`"
        case Function():
            return f"the function `{value.name}`"
        case Indexed():
            return value.title
    return f"a list of {len(value)}"


def mismatch(wanted: str, value: Value) -> Fault:
    return Fault(f"expected {wanted}, but this is {describe(value)}")


def as_integer(value: Value, least: int = 0, most: int = 1 << 64) -> int:
    if type(value) is not int:
        raise mismatch("a plain number", value)
    if not least <= value <= most:
        raise mismatch(f"a number from {least} to {most}", value)
    return value


def as_width(value: Value) -> int:
    if type(value) is int and not 1 <= value <= WIDEST:
        raise mismatch(f"a width from 1 to {WIDEST} bits", value)
    return as_integer(value)


def as_truth(value: Value) -> bool:
    if not isinstance(value, bool):
        raise mismatch("a truth value that is known while the description is read", value)
    return value


def as_string(value: Value) -> str:
    if not isinstance(value, str):
        raise mismatch("a string", value)
    return value


def as_list(value: Value) -> "tuple[Value, ...]":
    if not isinstance(value, tuple):
        raise mismatch("a list", value)
    return value


def as_register(value: Value) -> Term:
    if not isinstance(value, Term) or value.op != "register":
        raise mismatch("a register", value)
    return value


def check_length(length: int) -> None:
    if length > LONGEST_LIST:
        raise Fault(f"this list is longer than the limit of {LONGEST_LIST}")


def splice(values: "Sequence[Value]") -> "tuple[Value, ...]":
    """A list in which each range stands for its members."""
    members: list[Value] = []
    for each in values:
        members += each if isinstance(each, Range) else (each,)
        check_length(len(members))
    return tuple(members)


def flatten(value: Value) -> "list[Value]":
    """The members of a list and of the lists in it. Anything else is a list of one."""
    members: list[Value] = []
    pending, seen = [value], 0
    while pending:
        value = pending.pop()
        if isinstance(value, tuple):
            seen += len(value)
            check_length(seen)
            pending.extend(reversed(value))
        else:
            members.append(value)
    return members


def as_words(value: Value) -> tuple[str, ...]:
    return tuple(word for each in flatten(value) for word in as_string(each).split())


def as_registers(value: Value) -> tuple[Term, ...]:
    registers: dict[Term, None] = {}
    for each in map(as_register, flatten(value)):
        if each in registers:
            raise Fault(f"${each.register.name} is listed twice")
        registers[each] = None
    return tuple(registers)
