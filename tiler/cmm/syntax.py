"""The syntax tree. A node starts with its offset in the text; its other fields follow grammar.lark."""

from collections.abc import Iterator
from typing import NamedTuple


class Token(NamedTuple):
    """As an expression, a name."""

    at: int
    text: str


class Literal(NamedTuple):
    at: int
    token: Token
    type: Token | None


class Memory(NamedTuple):
    at: int
    type: Token
    qualifier: Token | None
    address: "Expression"
    alignment: "Expression | None"
    aliases: list[Token] | None


class Application(NamedTuple):
    at: int
    operator: Token
    operands: "list[Expression] | None"


class Unary(NamedTuple):
    at: int
    operator: Token
    operand: "Expression"


class Binary(NamedTuple):
    at: int
    left: "Expression"
    operator: Token
    right: "Expression"


class Group(NamedTuple):
    """Parentheses, kept because `-1.5` is a literal and `-(1.5)` is not."""

    at: int
    inner: "Expression"


Expression = Token | Literal | Memory | Application | Unary | Binary | Group


class Setting(NamedTuple):
    at: int
    name: Token
    value: Token


class Target(NamedTuple):
    at: int
    settings: list[Setting]


class Imported(NamedTuple):
    at: int
    linker_name: Token | None
    name: Token


class Imports(NamedTuple):
    at: int
    binding: Token | None
    type: Token | None
    names: list[Imported]


class Exported(NamedTuple):
    at: int
    name: Token
    linker_name: Token | None


class Exports(NamedTuple):
    at: int
    type: Token | None
    names: list[Exported]


class Constant(NamedTuple):
    at: int
    type: Token | None
    name: Token
    value: Expression


class Constants(NamedTuple):
    at: int
    constants: list[Constant]


class Typedef(NamedTuple):
    at: int
    type: Token
    names: list[Token]


class Declarator(NamedTuple):
    at: int
    name: Token
    hardware: Token | None


class Variables(NamedTuple):
    at: int
    kind: Token | None
    type: Token
    declarators: list[Declarator]


class Label(NamedTuple):
    at: int
    name: Token


class Alignment(NamedTuple):
    at: int
    boundary: Expression


class Size(NamedTuple):
    at: int
    elements: Expression | None


class Data(NamedTuple):
    at: int
    type: Token
    size: Size | None
    initializer: Token | list[Expression] | None


class Formal(NamedTuple):
    at: int
    kind: Token | None
    type: Token
    name: Token
    alignment: Expression | None


class Definition(NamedTuple):
    """Of a procedure."""

    at: int
    convention: Token | None
    name: Token
    formals: list[Formal]
    body: "list[Item]"


class Section(NamedTuple):
    at: int
    name: Token
    body: "list[Item]"


class Span(NamedTuple):
    at: int
    token: Expression
    value: Expression
    body: "list[Item]"


class StackData(NamedTuple):
    at: int
    data: "list[Item]"


class Skip(NamedTuple):
    at: int


class Broken(NamedTuple):
    """Text that did not parse."""

    at: int


class Actual(NamedTuple):
    at: int
    kind: Token | None
    value: Expression
    alignment: Expression | None


class Assignment(NamedTuple):
    at: int
    destinations: list[Actual]
    values: list[Expression]


class If(NamedTuple):
    at: int
    condition: Expression
    then: "list[Item]"
    otherwise: "list[Item] | None"


class Range(NamedTuple):
    at: int
    low: Expression
    high: Expression | None


class Arm(NamedTuple):
    at: int
    ranges: list[Range]
    body: "list[Item]"


class Switch(NamedTuple):
    at: int
    promise: Range | None
    subject: Expression
    arms: list[Arm]


class Goto(NamedTuple):
    at: int
    destination: Expression
    targets: list[Token] | None


class Annotation(NamedTuple):
    at: int
    word: Token
    names: list[Token]


class Flag(NamedTuple):
    """`also aborts`, `also returns twice`, `never returns` or `never variadic`."""

    at: int
    word: Token


Arguments = list[Actual | Token]
"""A token among them is `...`."""


class Call(NamedTuple):
    at: int
    results: list[Actual] | None
    convention: Token | None
    callee: Expression
    arguments: Arguments
    targets: list[Token] | None
    annotations: list[Annotation | Flag]


class Jump(NamedTuple):
    at: int
    convention: Token | None
    callee: Expression
    arguments: Arguments | None
    targets: list[Token] | None
    never_variadic: Flag | None


class Return(NamedTuple):
    at: int
    convention: Token | None
    chosen: Expression | None
    alternates: Expression | None
    arguments: Arguments | None


class Continuation(NamedTuple):
    at: int
    name: Token
    parameters: list[Actual]


class Cut(NamedTuple):
    at: int
    continuation: Expression
    arguments: Arguments
    annotations: list[Annotation | Flag]


Item = (
    Target | Imports | Exports | Constants | Typedef | Variables | Label | Alignment | Data | Definition | Section
    | Span | StackData | Skip | Broken | Assignment | If | Switch | Goto | Call | Jump | Return | Continuation | Cut
)  # fmt: skip


def walk(items: list[Item]) -> Iterator[Item]:
    """The items of one scope in the order of the text, however deeply they nest. Skips procedures' bodies."""
    pending = items[::-1]
    while pending:
        item = pending.pop()
        yield item
        if isinstance(item, If):
            pending += reversed(item.then + (item.otherwise or []))
        elif isinstance(item, Span | Section):
            pending += reversed(item.body)
        elif isinstance(item, Switch):
            pending += reversed([inner for arm in item.arms for inner in arm.body])


def names_in(expression: Expression) -> Iterator[Token]:
    """The names of values and types that an expression mentions."""
    pending = [expression]
    while pending:
        match pending.pop():
            case Token() as name:
                yield name
            case Literal(type=Token() as name):
                yield name
            case Memory(_, name, _, address, alignment):
                pending += (name, address, alignment or name)
            case Application(operands=operands):
                pending += operands or ()
            case Binary(left=left, right=right):
                pending += (left, right)
            case Unary(operand=inner) | Group(inner=inner):
                pending.append(inner)
