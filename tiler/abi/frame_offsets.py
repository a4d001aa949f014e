"""Makes instructions after register allocation, when offsets may not fit and no register need be free."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import permutations

from tiler.abi.passing import plus
from tiler.abi.placement import round_up
from tiler.analysis.effects import sole_assignment
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    FLOAT,
    INTEGER,
    Term,
    assign,
    effect,
    frame,
    leaves,
    memory,
    number,
    parallel,
    signed,
    substitute,
    substitute_reads,
    temp,
)
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.select.tiling.instantiation import lacking
from tiler.select.tiling.scavenging import distinguishable, scavenge
from tiler.support.diagnostics import InputError
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.frame_operands import splits, unknowns
from tiler.target.recognizer import without_clobbers

_MOST_BORROWED = 2

_Attempt = Callable[[Term, int, int], list[Term] | None]
"""Tries an RTL, given how far the stack pointer has been lowered for it and the units that must survive."""
_Summing = Callable[[Term, Term | None, int, int], list[Term] | None]
"""Sets a register to a base plus an offset, given the units that must survive."""


class Fitter:
    """`live` is always the units that must survive, which includes those of registers not yet saved."""

    def __init__(self, procedure: Procedure, backend: Backend, base: Term | None = None) -> None:
        """The frame is reached from `base`, which by default is the stack pointer."""
        self.procedure, self.backend = procedure, backend
        self.layout, self.conventions = procedure.frame, backend.conventions
        self.recognizer, self.expander = backend.recognizer, Expander(procedure, backend)
        self.word, self.stack = backend.storage.word, backend.conventions.stack_pointer
        self.frame, self.base = frame(self.word), base or self.stack
        self.registers = [each for each in self.conventions.allocatable[INTEGER] if each.width == self.word]
        if self.layout.pointer:
            self.registers.remove(self.layout.pointer)
        self._in_place = cache(self._with_free_registers)

    def one(self, rtl: Term, live: int) -> list[Term] | None:
        """One instruction, or none for an RTL that does nothing."""
        rtl = simplify(rtl)
        if not rtl.args:
            return []
        match = self.recognizer.select(rtl, live)
        return [match.rtl] if match else None

    def spare(self, live: int) -> list[Term]:
        return [each for each in self.registers if not units(each) & live]

    def resolved(self, term: Term, depth: int) -> Term:
        """With numbers for late constants, when the stack pointer is `depth` bytes below `frame`."""
        values = {each: self._value(each, depth) for each in unknowns(term)}
        return simplify(substitute(term, values))

    def fit(self, rtl: Term, depth: int, live: int) -> list[Term]:
        """Instructions for an RTL that would be one if its frame offsets were small."""

        def attempt(lowered: Term, room: int, live: int) -> list[Term] | None:
            return self.fit_freely(lowered, depth + room * (self.base is self.stack), live, room)

        def stepwise(lowered: Term, room: int, live: int) -> list[Term] | None:
            return self._in_steps(lowered, depth + room * (self.base is self.stack), live)

        code = self._borrowing(rtl, live, attempt)  # It is empty if the offset turns out to be zero.
        return self._insist(rtl, self._borrowing(rtl, live, stepwise) if code is None else code, live)

    def fit_freely(self, rtl: Term, depth: int, live: int, room: int = 0) -> list[Term] | None:
        """The same without borrowing a register. If the RTL jumps, the last instruction does."""
        if (code := self.one(self.resolved(rtl, depth), live)) is not None:
            return code
        if code := self._through_scratch(rtl, depth, live, self._sum):
            return code
        is_plain = len(without_clobbers(rtl).args) == 1 and rtl.args[0].op == "set" and not usage(rtl).jumps
        return self._in_place(self.resolved(without_clobbers(rtl), depth), room, live) if is_plain else None

    def set(self, location: Term, value: Term, live: int) -> list[Term]:
        rtl = assign(location, value)
        return self._insist(rtl, self._borrowing(rtl, live, self._in_place), live)

    def move_stack(self, distance: int, live: int) -> list[Term]:
        """Never passes the destination, since a signal handler may write whatever is below the stack pointer."""
        return self._insist(
            assign(self.stack, plus(self.stack, distance)), self._advance(self.stack, distance, live), live
        )

    def set_stack(self, base: Term, distance: int) -> list[Term]:
        """Point the stack pointer at `base + distance`, when every register is free but there is no stack to use."""
        rtl = assign(self.stack, plus(base, distance))
        if code := self.one(rtl, 0):
            return code
        for holder in (base, *self.registers):
            first = self.one(assign(holder, base), 0)
            summing = self._in_place(assign(holder, plus(holder, distance)), 0, 0) or self._advance(holder, distance, 0)
            if first is not None and summing is not None:
                return first + summing + self.set(self.stack, holder, 0)
        return self._insist(rtl, None, 0)

    def grow_chained_stack(self, size: int, live: int) -> list[Term]:
        """Lower the stack pointer, and leave its old value in the word that it then points to."""

        def store_and_move(top: Term) -> list[Term] | None:
            return self.one(parallel([effect(memory(top, self.word), self.stack), effect(self.stack, top)]), live)

        if code := store_and_move(plus(self.stack, -size)):
            return code
        for scratch in self.spare(live):
            if code := store_and_move(apply("add", self.stack, scratch)):
                return self.set(scratch, number(-size, self.word), live) + code
        return self.move_stack(-size, live) + self.fit(assign(memory(self.stack, self.word), self.frame), size, live)

    def _value(self, unknown: Term, depth: int) -> Term:
        if unknown is self.frame:
            return plus(self.base, depth)
        return number(self.layout.offsets[unknown.name], unknown.width)

    def _through_scratch(self, rtl: Term, depth: int, live: int, summing: _Summing) -> list[Term] | None:
        """Compute part of the RTL in a free register, so that the rest is one instruction."""
        before = live & ~usage(rtl).units_written | usage(rtl).units_read
        free = distinguishable(self.spare(before), self.backend)
        for scratch, (base, constant, rest) in ((each, split) for each in free for split in splits(rtl, each)):
            value, last = self.resolved(constant, depth), self.one(self.resolved(rest, depth), live)
            if last is None:
                continue
            if value.op == "number":
                offset = signed(value.value, self.word)
                base, offset = (self.base, depth + offset) if base is self.frame else (base, offset)
                first = summing(scratch, base, offset, before)
            else:  # It holds a symbol.
                whole = apply("add", self.resolved(base, depth), value) if base else value
                first = self._in_place(assign(scratch, whole), 0, before)
            if first is not None:
                return first + last
        return None

    def _sum(self, scratch: Term, base: Term | None, offset: int, live: int) -> list[Term] | None:
        whole = assign(scratch, plus(base, offset) if base else number(offset, self.word))
        if code := self.one(whole, live):
            return code
        add = base and self.one(assign(scratch, apply("add", base, scratch)), live)
        if base and add and (load := self._in_place(assign(scratch, number(offset, self.word)), 0, live | units(base))):
            return load + add
        return self._borrowing(whole, live, self._in_place)

    def _in_steps(self, rtl: Term, depth: int, live: int) -> list[Term] | None:
        """The last resort: an offset is added a little at a time."""
        location, value = sole_assignment(self.resolved(rtl, depth)) or (None, None)
        if value is None or value.op != "add" or value.args[0] is not location or value.args[1].op != "number":
            return self._through_scratch(rtl, depth, live, self._sum_in_steps) or self._through_base(rtl, depth, live)
        return self._advance(value.args[0], signed(value.args[1].value, self.word), live)

    def _sum_in_steps(self, scratch: Term, base: Term | None, offset: int, live: int) -> list[Term] | None:
        start = self.one(assign(scratch, base), live) if base else None
        steps = start and self._advance(scratch, offset, live)
        return start + steps if start and steps else None

    def _through_base(self, rtl: Term, depth: int, live: int) -> list[Term] | None:
        """Add the offset to the base itself, which may be the only address register, and then take it off again."""
        used, hole = usage(rtl), temp(0, self.word)
        for base, constant, rest in splits(rtl, hole):
            value = self.resolved(constant, depth)
            if base and base in self.registers and value.op == "number" and not units(base) & usage(rest).units_read:
                offset, is_needed = signed(value.value, self.word), units(base) & live & ~used.units_written
                there = self._advance(base, offset, live & ~used.units_written | used.units_read)
                access = self.one(self.resolved(substitute(rest, {hole: base}), depth), live)
                back = self._advance(base, -offset, live) if is_needed else []
                if there and access and back is not None:
                    return there + access + back
        return None

    def _advance(self, register: Term, distance: int, live: int) -> list[Term] | None:
        code: list[Term] = []
        spare = distinguishable(self.spare(live | units(register)), self.backend)
        while (last := self.one(assign(register, plus(register, distance)), live)) is None:
            for scratch in spare:
                for first, second in (
                    (number(distance, self.word), apply("add", register, scratch)),
                    (plus(register, distance), scratch),
                ):
                    last = self.one(assign(register, second), live)
                    if last and (before := self._in_place(assign(scratch, first), 0, live)):
                        return code + before + last
            spare = []
            moves = (
                (step, self.one(assign(register, plus(register, step)), live)) for step in _shorter_steps(distance)
            )
            step, move = next((each for each in moves if each[1]), (0, None))
            if move is None:
                return None
            code += move
            distance -= step
        return code + last

    def _with_free_registers(self, rtl: Term, room: int, live: int) -> list[Term] | None:
        """With free registers for temporaries. A tile that needs a slot may have one if there is `room`."""
        if (code := self.one(rtl, live)) is not None:
            return code
        rtl = simplify(rtl)
        try:
            code = self.expander.expand(rtl, live & ~usage(rtl).units_written)
        except InputError:
            return None
        if slots := [each for each in leaves(parallel(code), "late") if each.name not in self.layout.offsets]:
            if len(slots) > 1 or not room:
                return None
            places = {self.frame: self.stack, slots[0]: number(self.conventions.linkage_area, self.word)}
            code = [simplify(substitute(each, places)) for each in code]
        floats = [each for each in self.conventions.allocatable[FLOAT] if not units(each) & live]
        return scavenge(code, rtl, self.spare(live) + floats, live, self.backend)

    def _borrowing(self, rtl: Term, live: int, attempt: _Attempt, nested: bool = False) -> list[Term] | None:
        """If need be, free some registers. They are kept below the frame, because no slot is sure to be in reach."""
        if (code := attempt(rtl, 0, live)) is not None or usage(rtl).units_written & units(self.stack):
            return code

        def copy(move: Term, live: int) -> list[Term] | None:
            """The way to memory may lead through an operand of the RTL, as it would through an accumulator."""
            return self._in_place(move, 0, live) if nested else self._borrowing(move, live, self._in_place, nested=True)

        used, size = usage(rtl), self.word // 8
        taken = [each for each in self.spare(used.units_written) if units(each) & live]
        taken.sort(key=lambda each: bool(units(each) & used.units_read))
        results = usage(without_clobbers(rtl)).units_written & units(*self.registers)
        lenders = distinguishable(taken, self.backend, _MOST_BORROWED)
        for borrowed in (each for count in range(_MOST_BORROWED + 1) for each in permutations(lenders, count)):
            # The lowest word is for a tile's slot.
            start = self.conventions.linkage_area + size * self._tiles_use_slots
            room = round_up(start + size * len(borrowed), self.conventions.stack_alignment)
            lowered = substitute_reads(rtl, {self.stack: plus(self.stack, room)})
            pieces = [attempt(lowered, room, live & ~units(*borrowed))]
            for index, register in reversed(list(enumerate(borrowed))) if pieces[0] else ():
                home, kept = memory(plus(self.stack, start + size * index), self.word), live & ~units(*borrowed[:index])
                save = copy(assign(home, register), kept & ~used.units_written | used.units_read)
                pieces = [save, *pieces, copy(assign(register, home), kept | results)]
            if all(pieces):
                pieces = [
                    self._advance(self.stack, -room, live | used.units_read),
                    *pieces,
                    self._advance(self.stack, room, live),
                ]
            if all(pieces):
                return [step for piece in pieces for step in piece or ()]
        return None

    @cached_property
    def _tiles_use_slots(self) -> bool:
        return "add" in self.backend.tiles and bool(self.backend.tiles["add"].slots)

    def _insist(self, rtl: Term, code: list[Term] | None, live: int) -> list[Term]:
        if code is None:
            raise lacking(rtl, live, self.procedure, self.backend, " in a frame so large" * bool(unknowns(rtl)))
        return list(code)


def _shorter_steps(distance: int) -> Iterator[int]:
    """Parts of a distance, longest first: its leading bits, then powers of two."""
    size, sign = abs(distance), -1 if distance < 0 else 1
    length = size.bit_length()
    yield from (sign * (size >> dropped << dropped) for dropped in range(1, length))
    yield from (sign << exponent for exponent in reversed(range(length - 1)))
