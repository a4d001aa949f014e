"""How instructions are encoded, after Ramsey and Fernández, "Specifying Representations of Machine Instructions".

A pattern is a condition over operands, in which `conjoin` and `disjoin` may also join these terms:

    op           args
    equation     field, value      the field holds the value; a field is a `variable` of its name
    sequence     first, second     the tokens of one pattern follow those of another
    attribute    mode, field       in a value: what the mode's alternative gives to a field that is in no token

An instruction's *image* is its bytes, read as a little-endian number whatever the machine's byte order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tiler.rtl.terms import TRUE, Term, private_op
from tiler.support.diagnostics import Position
from tiler.target.operands import Operand, Template

EQUATION, SEQUENCE, ATTRIBUTE = map(private_op, ("equation", "sequence", "attribute"))


@dataclass(frozen=True)
class Token:
    name: str
    width: int
    big_endian: bool
    default: int | None = None
    """What the bits hold that no pattern sets."""
    is_optional: bool = False
    """Whether it may be left out when the pattern puts only zeros in it."""


@dataclass(frozen=True)
class TokenField:
    token: int | None
    """An index into the tokens, or None for an attribute."""
    bits: tuple[int, ...]
    """The token's bit for each of the field's, lowest first."""
    signed: bool = False
    shift: int = 0
    """How many low bits of a value are zeros that the field leaves out."""


@dataclass(frozen=True)
class Encoded:
    """An instruction, or an alternative of a mode, as it was described."""

    name: str
    operands: tuple[Operand, ...]
    template: Template
    pattern: Term | None
    effects: tuple[Term, ...] | None
    """None for an instruction whose meaning is not described."""
    value: Term | None = None
    constraint: Term = TRUE
    distinct: tuple[tuple[Term, Term], ...] = ()
    position: Position | None = field(default=None, compare=False, metadata={"stored": False})
    delay: int = 0
    cost: int = 0


@dataclass(frozen=True)
class RelocationType:
    """How the linker puts a symbol's value into the image that starts at a relocation's offset."""

    number: int
    signature: Term
    """What an operand that this type serves does to its tokens."""
    is_relative: bool
    """Whether the value is a distance from the relocation's offset."""
    operator: Term
    """The operand, over the value as `formal(0)`."""
    fits: Term
    """Over the operand as `formal(0)`, like each of `stores`."""
    stores: tuple[tuple[tuple[int, ...], Term], ...]
    """Bits of the image, lowest first, and what goes in them."""
    load: Term
    """The operand, over the image."""
    range: Term = TRUE
    """What must hold of the value, since the operand is only its low bits."""
    offset: int = 0
    """From the start of the first token to the relocation's offset, in bytes."""
    mask: int = 0
    bits: int = 0
    """What the tokens must hold under the mask, for this type to serve them."""
    suffix: str = ""
    """What follows the symbol to ask for this type, such as `@tprel`."""
    symbol: str = ""
    """The one symbol that asks for this type."""
    is_opaque: bool = False
    """Whether only the system's linker knows the value."""
    is_thread_local: bool = False
    partner: tuple[int, int] | None = None
    """The number of a second relocation, and how many bytes later it is. Its symbol is the place of this one."""
    is_partner: bool = False
    is_private: bool = False
    """Whether rtlgen chose the number, since the description gives none."""


@dataclass(frozen=True)
class AssemblerSettings:
    comment: str = ""
    padding: str = ""
    """The instruction that fills a gap in code."""
    directives: dict[str, str] = field(default_factory=dict)
    """Each of the machine's own, and the one that it means."""
    elf_machine: int = 0
    elf_flags: int = 0
    implicit_addends: bool = False
    code_symbol: str = ""
    """A local symbol that marks the start of each section of code."""
    index_prefix: str = ""
    """What the names of the sections `.exidx` and `.extab` start with."""


@dataclass(frozen=True)
class Encodings:
    tokens: Sequence[Token]
    """Those of one part of a sequence lie in memory in this order."""
    fields: Sequence[tuple[str, TokenField]]
    instructions: Sequence[Encoded]
    modes: dict[str, Sequence[Encoded]]
    operators: tuple[tuple[Term, Template], ...]
    """Each `relocation` of the description, applied to `formal(0)`, and how it is written."""
    settings: AssemblerSettings
    relocations: Sequence[RelocationType] = ()
