"""The syntax tree of a module. Each `at` is the index of a token, for errors."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tiler.llvm.types import DataLayout, Type


class BlockAddress(NamedTuple):
    function: str
    label: str


class Splat(NamedTuple):
    lane: "Operand"


Operand = tuple[Type, "str | int | bytes | list[Operand] | Splat | BlockAddress | Instruction | None"]
"""A type and a value: a name with its `%` or `@`, a scalar's bits, a string, an aggregate's members, a constant
expression, or None for all zeros. That serves for `undef` and `poison` too, which may be anything."""


@dataclass(slots=True)
class Instruction:
    """Also a constant expression. A subclass holds whatever an opcode has besides operands."""

    opcode: str
    type: Type
    operands: list[Operand]
    result: str = field(default="", kw_only=True)
    at: int = field(default=0, kw_only=True)
    location: str = field(default="", kw_only=True)
    """The name of its `!dbg` attachment."""
    flag: str = field(default="", kw_only=True)
    """The first of its promises about operands, such as `nneg`."""


@dataclass(slots=True)
class Compare(Instruction):
    predicate: str


@dataclass(slots=True)
class Address(Instruction):
    """`getelementptr`, and `alloca`, whose operand is a count."""

    element: Type
    alignment: int = 0


@dataclass(slots=True)
class Member(Instruction):
    """`extractvalue` and `insertvalue`."""

    indices: tuple[int, ...]


@dataclass(slots=True)
class Access(Instruction):
    """`load`, `store`, `atomicrmw`, `cmpxchg` and `fence`. The address is the first operand."""

    alignment: int = 0
    is_volatile: bool = False
    ordering: str = ""
    operation: str = ""
    is_single_threaded: bool = False


@dataclass(slots=True)
class Labelled(Instruction):
    """A terminator, with its successors, or `phi`, with the predecessor of each operand.

    A `switch` has the default first, so that each other label goes with its operand.
    """

    labels: list[str]
    weights: tuple[int, ...] = ()


class Passing(NamedTuple):
    """The attributes of a parameter, an argument or a result that bear on how it is passed."""

    extension: str = ""
    by_value: Type | None = None
    is_result_address: bool = False
    alignment: int = 0
    is_piece: bool = False
    """`inreg`, by which clang marks a piece of a structure on machines that pass those in registers."""


PLAIN = Passing()


@dataclass(slots=True)
class Call(Instruction):
    """The callee is the last operand. An empty `asm` statement has the opcode "asm", and no callee."""

    passing: list[Passing]
    fixed_arguments: int | None
    attributes: list[str]
    """Words, and the names of groups."""
    constraints: str = ""
    result_passing: Passing = PLAIN


@dataclass
class Global:
    name: str
    at: int
    type: Type
    """A variable's own, or a function's."""
    keywords: frozenset[str]
    """Its linkage, visibility and the like."""
    section: str = ""
    alignment: int = 0
    initializer: Operand | None = None
    aliasee: Operand | None = None


@dataclass
class Function(Global):
    parameters: list[str] = field(default_factory=list)
    passing: list[Passing] = field(default_factory=list)
    result_passing: Passing = PLAIN
    attributes: list[str] = field(default_factory=list)
    location: str = ""
    blocks: dict[str, list[Instruction]] = field(default_factory=dict)
    """By label, with its `%`. A declaration has none."""


@dataclass
class Module:
    layout: DataLayout | None = None
    layout_at: int = 0
    globals: dict[str, Global] = field(default_factory=dict)
    attribute_groups: dict[str, frozenset[str]] = field(default_factory=dict)
    addressed: set[BlockAddress] = field(default_factory=set)

    def has_attribute(self, attributes: list[str], word: str) -> bool:
        return any(each == word or word in self.attribute_groups.get(each, ()) for each in attributes)
