"""What a call or return passes, and where the conventions put it.

Call lowering is checked against the signature that the source's exit has. The signature then goes with the matching
instruction from pass to pass, so the notes that the compiler keeps on a `Transfer` are never trusted.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rtlgen.validate.failures import NotModelledError
from rtlgen.validate.symbolic.algebra import concat, extract, sign_extend, zero_extend
from rtlgen.validate.symbolic.formulas import Formula, unset
from rtlgen.validate.symbolic.machine import part_of, settled
from tiler.abi.passing import grouped, is_block
from tiler.abi.placement import Placement
from tiler.rtl.exits import STACKED, UNEXTENDED, Call, Passing, TailCall, Value
from tiler.rtl.terms import INTEGER, Term, temp
from tiler.target.backend import Backend


class OnStack(NamedTuple):
    offset: int
    """In bytes, from the stack pointer before a call, and from `frame` for an exit that does not come back."""
    width: int


Spot = Term | OnStack


class Signature(NamedTuple):
    kind: str
    """call, return, jump, cut, barrier, fence, thread_local, or volatile for the barrier after such an access."""
    arguments: tuple[Spot, ...] = ()
    results: tuple[Spot, ...] = ()
    preserved: int = -1
    """The units that keep their values."""
    popped: int = 0
    """By a callee. If the exit does not come back, where the new frame lies from the old."""
    room: int = 0
    """The bytes above the stack pointer that a callee may change."""
    landings: tuple[tuple[str, str], ...] = ()
    """Each block that a cut may reach, with the slot of its continuation."""
    variable: Term | None = None
    """The thread-local one whose offset it gives."""


class Packer:
    """Values travel as floats, words, and pairs of words. Any other integer is first extended and split into those."""

    def __init__(self, backend: Backend) -> None:
        self._word, self._conventions = backend.storage.word, backend.conventions
        self._order = -1 if backend.storage.big_endian else 1

    def _is_float(self, value: Value) -> bool:
        return value.kind == "float" and value.term.width in self._conventions.float_widths

    def _container(self, value: Value) -> int:
        width = sum(each.width for each in value.terms())
        return width if self._is_float(value) else self._word << ((width - 1) // self._word).bit_length()

    def shapes(self, values: Sequence[Value]) -> list[Value]:
        """The values as they travel, with one temporary of each width standing for all."""
        found: list[Value] = []
        for value in values:
            word, width = temp(0, self._word), self._container(value)
            if self._is_float(value):
                parts = [Value(temp(0, width), value.kind)]
            else:
                kind = "" if value.kind == "float" else value.kind
                parts = [Value(word, kind, word if width > self._word else None)] * max(1, width // self._word // 2)
            found += (parts[0]._replace(aggregate=value.aggregate), *parts[1:])
        return found

    def fixed(self, leaving: Passing) -> int | None:
        """How many shapes come before the variable part, if it is a variadic call."""
        fixed = leaving.fixed_arguments if isinstance(leaving, Call | TailCall) else None
        return None if fixed is None else len(self.shapes(leaving.arguments[:fixed]))

    def packed(self, values: Sequence[Value], operands: Iterator[Formula]) -> list[Formula]:
        """One for each shape. `operands` has the value of each term."""
        found = []
        for value in values:
            parts, width = [next(operands) for _ in value.terms()], self._container(value)
            bits = unset(width) if all(each.op == "undefined" for each in parts) else concat(*map(settled, parts))
            is_signed = value.kind == "signed" or (
                bits.width == self._conventions.sign_extended and value.kind != "float"
            )
            bits = sign_extend(bits, width) if is_signed else zero_extend(bits, width)
            size = width if self._is_float(value) else min(width, 2 * self._word)
            found += [part_of(bits, at, size) for at in range(0, width, size)][:: self._order]
        return found

    def significant(self, values: Sequence[Value]) -> list[int | None]:
        """For each shape, how many of its low bits count, unless all do."""
        widths = (
            each.term.width if each.kind == UNEXTENDED and each.term.width < self._word else None for each in values
        )
        return [width for width, value in zip(widths, values) for _ in self.shapes([value])]

    def unpacked(self, values: Sequence[Value], packed: Sequence[Formula]) -> Iterator[tuple[Term, Formula]]:
        """The inverse, as assignments."""
        remaining = iter(packed)
        for value in values:
            bits = concat(*[next(remaining) for _ in self.shapes([value])][:: self._order])
            for index, term in enumerate(value.terms()):
                yield term, extract(bits, index * self._word, term.width)

    def spots(self, shapes: Sequence[Value], placement: Placement, offset: int, with_copies: bool) -> "list[Part]":
        found, first = list[Part](), 0
        for group, where in zip(grouped(shapes), placement.places):
            if is_block(group[0]) or group[0].kind == STACKED or where.by_reference:
                raise NotModelledError("structures and long doubles that are passed by value")
            for registers in (where.registers, *(where.copies if with_copies else ())):
                parts = [
                    part for index, each in enumerate(group, first) for part in self._parts(index, each, registers)
                ]
                if any(register.width != part.width for register, part in zip(registers, parts)):
                    raise NotModelledError("a value that does not fill its register")
                found += (part._replace(spot=register) for register, part in zip(registers, parts))
                rest, at = parts[len(registers) :], offset + where.offset
                if len(rest) == 1 and self._order < 0:
                    at += max(self._word - rest[0].width, 0) // 8
                for part in rest if registers is where.registers else ():
                    found.append(part._replace(spot=OnStack(at, part.width)))
                    at += part.width // 8
            first += len(group)
        return found

    def _parts(self, index: int, shape: Value, registers: Sequence[Term]) -> "list[Part]":
        width = self._container(shape)
        is_whole = self._is_float(shape) and all(self._conventions.bank_of(each) != INTEGER for each in registers)
        size = width if is_whole else self._word
        return [Part(index, at, size, OnStack(0, 0)) for at in range(0, width, size)][:: self._order]


class Part(NamedTuple):
    """Some bits of one of the values that travel, and where they do."""

    which: int
    lowest: int
    width: int
    spot: Spot

    def of(self, packed: Sequence[Formula]) -> Formula:
        whole = packed[self.which]
        return part_of(whole, self.lowest, self.width) if self.width <= whole.width else zero_extend(whole, self.width)
