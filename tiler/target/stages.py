"""The stages that a calling convention is made of, after Olinsky, Lindig and Ramsey, "Staged Allocation".

A value passes through a list of stages until one places it, and goes on the stack if none does.
Stages share named counters, which start at zero for each list of arguments or results.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from tiler.rtl.terms import FLOAT, INTEGER, Term

ADDRESS, RESULT_POINTER, BLOCK = "address", "result pointer", "block"
KINDS = {
    INTEGER: (INTEGER,),
    ADDRESS: (ADDRESS, INTEGER),
    RESULT_POINTER: (RESULT_POINTER, ADDRESS, INTEGER),
    FLOAT: (FLOAT,),
    BLOCK: (BLOCK,),
}
"""Each kind of value, with all the kinds that it counts as."""
ARRAY, VARIADIC_CALL, VARIADIC_ARGUMENT, STACK_IN_USE = "array", "variadic call", "variadic argument", "stack in use"
TRAITS = (*KINDS, ARRAY, VARIADIC_CALL, VARIADIC_ARGUMENT, STACK_IN_USE)
"""What a choice may ask of a value."""


@dataclass(frozen=True)
class Choice:
    """Only a value that passes every test goes through `stages`. An empty test is no test."""

    stages: "tuple[Stage, ...]"
    when: tuple[str, ...] = ()
    """Traits, of which the value has at least one."""
    unless: tuple[str, ...] = ()
    """Traits, of which it has none."""
    widths: tuple[int, ...] = ()
    positions: tuple[int, ...] = ()


@dataclass(frozen=True)
class Count:
    """Advances a counter once the value has been placed, wherever that is."""

    counter: str
    by_words: bool = False
    """By the value's words and padding, instead of by one."""


@dataclass(frozen=True)
class Close:
    """Puts a counter past every register, for good."""

    counter: str


@dataclass(frozen=True)
class Pad:
    """From here on the value starts at a multiple of its alignment, counted in registers, up to `limit`."""

    limit: int


@dataclass(frozen=True)
class Registers:
    """Places the value in the first free registers that hold it whole, from where the counter stands.

    A float takes a register of its width, if there are any. All else takes words, in memory order, and
    a value of several words loses the registers that it skips.
    """

    registers: tuple[Term, ...]
    counter: str = ""


@dataclass(frozen=True)
class Split(Registers):
    """Is content with the last few registers, and puts the rest of the value on the stack."""


@dataclass(frozen=True)
class Copy(Registers):
    """Gives the registers a second copy of the value, which goes on to the later stages."""


@dataclass(frozen=True)
class Reference:
    """The caller copies a block, and the address of the copy goes on in its stead."""


@dataclass(frozen=True)
class Overflow:
    """Places the value on the stack."""

    popped: bool = False
    """Whether the callee takes it off, with all that lies below it."""


Stage: TypeAlias = Choice | Count | Close | Pad | Registers | Reference | Overflow


def shorthand(
    kinds: tuple[str, ...],
    registers: tuple[Term, ...],
    aligned_pairs: bool = False,
    unless: str = "",
    overflow_to_stack: bool = False,
) -> Choice:
    """What a line such as `arguments $r[0..3] aligned_pairs true` stands for, as does a stage of format 1."""
    # Each line closes by itself. Two that are alike in all this would close together anyway.
    counter = repr((kinds, registers, aligned_pairs, unless))
    overflow = (Overflow(),) if overflow_to_stack else ()
    stages: tuple[Stage, ...] = (
        Pad(2 if aligned_pairs else 1),
        Registers(registers, counter),
        Close(counter),
        *overflow,
    )
    return Choice(stages if kinds else (), kinds, (unless,) if unless else ())


def registers_in(stages: Sequence[Stage]) -> Iterator[Term]:
    """Every register that the stages may hand out."""
    for stage in stages:
        if isinstance(stage, Choice):
            yield from registers_in(stage.stages)
        elif isinstance(stage, Registers):
            yield from stage.registers
