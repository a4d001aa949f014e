"""Staged placement: where a calling convention puts each argument or result.

The method is that of Olinsky, Lindig and Ramsey, "Staged Allocation". tiler.target.stages says what each stage does.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from sys import maxsize
from typing import NamedTuple

from tiler.rtl.terms import FLOAT, INTEGER, Term
from tiler.target.conventions import units
from tiler.target.stages import (
    ADDRESS,
    ARRAY,
    BLOCK,
    KINDS,
    STACK_IN_USE,
    VARIADIC_ARGUMENT,
    VARIADIC_CALL,
    Choice,
    Close,
    Copy,
    Count,
    Overflow,
    Pad,
    Reference,
    Registers,
    Split,
    Stage,
    registers_in,
)


class Passed(NamedTuple):
    """All that placement asks about a value."""

    width: int
    """In bits: of a scalar, of one element of an array, or of a whole block of memory."""
    kind: str = INTEGER
    """One of stages.KINDS."""
    elements: int = 1
    """An array takes consecutive registers, and is packed on the stack."""
    alignment: int = 0
    """In bytes. Zero stands for the size that `width` gives."""


class Place(NamedTuple):
    """A value's first bytes are in `registers`, and the others on the stack."""

    registers: tuple[Term, ...] = ()
    """One for each float, or else for each word in memory order."""
    offset: int = 0
    """How many bytes the part on the stack lies above the first stack value."""
    stack_size: int = 0
    """The bytes of that part: a whole number of words."""
    copies: tuple[tuple[Term, ...], ...] = ()
    """Other registers in which the sender puts the whole value too."""
    by_reference: bool = False
    """Whether all this places the address of a copy that the caller makes."""


class Placement(NamedTuple):
    places: tuple[Place, ...]
    stack_size: int
    """In bytes: a whole number of words."""
    popped: int = 0
    """How many of those the stages tell the callee to take off."""


class VariablePart(NamedTuple):
    """Where the arguments after the fixed ones may be. A variadic procedure builds its `va_list` from this."""

    integers: tuple[Term, ...]
    """The registers that words would take, in order."""
    floats: tuple[Term, ...]
    """Those that the widest floats would take, apart from `integers`."""
    stack_offset: int


def place(
    values: Sequence[Passed], stages: Sequence[Stage], word: int, alignment: int, fixed: int | None = None
) -> Placement:
    """Place values by a convention's `arguments` or `results`, and its `argument_alignment`.

    In a variadic call, `fixed` says how many values come before the variable part.
    """
    placer = _Placer(word, alignment, fixed)
    places = tuple(placer.place(_Request(value, position), stages) for position, value in enumerate(values))
    return Placement(places, placer.stack_size, placer.popped)


def variable_part(fixed: Sequence[Passed], stages: Sequence[Stage], word: int, alignment: int) -> VariablePart:
    plenty = len(list(registers_in(stages)))

    def taken_by(value: Passed) -> tuple[Term, ...]:
        places = place([*fixed, *[value] * plenty], stages, word, alignment, len(fixed)).places
        return tuple(register for each in places[len(fixed) :] for register in each.registers)

    integers = taken_by(Passed(word))
    widest = max((64, *(each.width for each in registers_in(stages))))
    floats = tuple(each for each in taken_by(Passed(widest, FLOAT)) if each not in integers)
    return VariablePart(integers, floats, place(fixed, stages, word, alignment, len(fixed)).stack_size)


def round_up(size: int, boundary: int) -> int:
    return -(-size // boundary) * boundary


@dataclass
class _Request:
    """A value on its way through the stages, with what they have decided so far."""

    value: Passed
    position: int
    padding: int = 1
    counts: list[Count] = field(default_factory=list)
    copies: list[tuple[Term, ...]] = field(default_factory=list)
    by_reference: bool = False


class _Placer:
    def __init__(self, word: int, alignment: int, fixed: int | None) -> None:
        self._word, self._most_alignment, self._fixed = word, alignment, fixed
        self._counters: Counter[str] = Counter()
        self._taken = 0
        """The units of the registers that are in use, or lost."""
        self.stack_size = self.popped = 0

    def place(self, request: _Request, stages: Sequence[Stage]) -> Place:
        found = self._run(stages, request) or self._overflow(request.value)
        for count in request.counts:
            start, size = self._counters[count.counter], 1
            if count.by_words:
                start, size = round_up(start, self._step(request, self._word)), self._words(request.value)
            self._counters[count.counter] = start + size
        return found._replace(copies=tuple(request.copies), by_reference=request.by_reference)

    def _run(self, stages: Sequence[Stage], request: _Request) -> Place | None:
        for stage in stages:
            match stage:
                case Choice():
                    if self._chooses(stage, request) and (found := self._run(stage.stages, request)):
                        return found
                case Count():
                    request.counts.append(stage)
                case Close(counter):
                    self._counters[counter] = maxsize
                case Pad(limit):
                    request.padding = limit
                case Copy():
                    if found := self._take(stage, request):
                        request.copies.append(found.registers)
                case Registers():
                    if found := self._take(stage, request):
                        return found
                case Reference():
                    if request.value.kind == BLOCK:
                        request.value, request.by_reference = Passed(self._word, ADDRESS), True
                case Overflow(popped):
                    found = self._overflow(request.value)
                    if popped:
                        self.popped = self.stack_size
                    return found
        return None

    def _chooses(self, choice: Choice, request: _Request) -> bool:
        value, fixed = request.value, self._fixed
        holds = {
            ARRAY: value.elements > 1,
            VARIADIC_CALL: fixed is not None,
            VARIADIC_ARGUMENT: fixed is not None and request.position >= fixed,
            STACK_IN_USE: self.stack_size > 0,
        } | dict.fromkeys(KINDS[value.kind], True)
        return (
            (not choice.when or any(map(holds.get, choice.when)))
            and not any(map(holds.get, choice.unless))
            and (not choice.widths or value.width in choice.widths)
            and (not choice.positions or request.position in choice.positions)
        )

    def _take(self, stage: Registers, request: _Request) -> Place | None:
        value = request.value
        as_floats = value.kind == FLOAT and any(each.width == value.width for each in stage.registers)
        width, count = (value.width, value.elements) if as_floats else (self._word, self._words(value))
        candidates = [each for each in stage.registers if each.width == width]
        step = self._step(request, width)
        least = 1 if isinstance(stage, Split) else count
        for start in range(round_up(self._counters[stage.counter], step), len(candidates) - least + 1, step):
            chosen = tuple(candidates[start : start + count])
            if not units(*chosen) & self._taken:
                skipped = candidates[:start] if count > 1 and not as_floats else ()
                self._taken |= units(*skipped, *chosen)
                rest = (count - len(chosen)) * width // 8
                return Place(chosen, self._reserve(rest, self._word // 8), rest) if rest else Place(chosen)
        return None

    def _overflow(self, value: Passed) -> Place:
        size = self._words(value) * self._word // 8
        return Place((), self._reserve(size, min(self._alignment(value), self._most_alignment)), size)

    def _reserve(self, size: int, alignment: int) -> int:
        offset = round_up(self.stack_size, alignment)
        self.stack_size = offset + size
        return offset

    def _words(self, value: Passed) -> int:
        return round_up(value.width * value.elements, self._word) // self._word

    def _alignment(self, value: Passed) -> int:
        return value.alignment or round_up(value.width, self._word) // 8

    def _step(self, request: _Request, width: int) -> int:
        """The multiple of registers of this width at which the value must start."""
        size = round_up(width, self._word) // 8
        return max(1, min(request.padding, self._alignment(request.value) // size))
