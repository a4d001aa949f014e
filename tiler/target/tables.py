"""The recognizer's tables: instruction forms, and the automaton that finds which of them might match."""

from collections.abc import Sequence
from dataclasses import dataclass

from tiler.rtl.terms import Term
from tiler.target.operands import Operand, Template

NO_MATCH = 0
"""The state of a term that is no part of any instruction."""


@dataclass(frozen=True)
class Constants:
    """How a form's constant operands follow from the constants in an RTL."""

    expressions: tuple[tuple[Term, Term], ...]
    """Each placeholder in the pattern, and the expression over operands that must equal what it matched."""
    equations: tuple[tuple[Term, Term], ...]
    """Operands in terms of placeholders and earlier operands. Those without an equation are enumerated."""
    constraint: Term


@dataclass(frozen=True)
class Form:
    """One normal form of an instruction, or of an alternative of a mode."""

    name: str
    pattern: tuple[Term, ...]
    """The effects to match, or an alternative's value. Each constant is a number or a placeholder."""
    clobbers: tuple[Term, ...]
    """The registers that it changes besides."""
    operands: tuple[Operand, ...]
    constants: Constants
    distinct: tuple[tuple[Term, Term], ...]
    cost: int
    template: Template
    meaning: tuple[Term, ...]
    """The effects or the value as described, for the prover."""
    delay: int = 0
    """How many later instructions run before it jumps or, if it does not, before its results arrive."""


@dataclass(frozen=True)
class Transition:
    """The state of one operator's applications, from its operands' states.

    Each operand's state is first mapped to the little that this operator needs to know of it, which keeps
    the table small (Chase, "An Improvement to Bottom-up Tree Pattern Matching").
    """

    views: tuple[dict[int, int], ...]
    states: dict[tuple[int, ...], int]


@dataclass(frozen=True)
class State:
    instructions: tuple[int, ...]
    """The forms whose first effect may be a term in this state."""
    alternatives: dict[str, tuple[int, ...]]
    """For each mode, the forms that may have such a term as their value."""


@dataclass(frozen=True)
class Tables:
    forms: Sequence[Form]
    states: Sequence[State]
    leaves: dict[str, int]
    """The states of leaves, by `leaf_key`."""
    operators: dict[str, int]
    """Indices into `transitions`, by `operator_key`."""
    transitions: Sequence[Transition]
    relocations: dict[str, Template]
    """How to write each relocation operator, applied to `formal(0)`."""


def operator_key(term: Term) -> str:
    return f"{term.op}.{term.width}"


def leaf_key(term: Term) -> str:
    """All that the automaton sees of a constant or a leaf. The rest is checked when operands are bound."""
    if term.is_constant:
        return f"constant.{term.width}"
    if term.op == "register":
        return f"register.{term.register.space}"
    if term.op == "temp":
        return f"{term.bank}.{term.width}"
    return operator_key(term)
