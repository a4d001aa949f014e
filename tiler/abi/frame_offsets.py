"""Makes instructions after register allocation, when offsets may not fit and no register need be free."""

from collections.abc import Iterator

from tiler.abi.passing import plus
from tiler.abi.placement import round_up
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    INTEGER,
    Term,
    assign,
    effect,
    frame,
    memory,
    number,
    parallel,
    signed,
    substitute,
    substitute_reads,
)
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.frame_operands import splits, unknowns


class Fitter:
    """`live` is always the units that must survive, which includes those of registers not yet saved."""

    def __init__(self, procedure: Procedure, backend: Backend, base: Term | None = None) -> None:
        """The frame is reached from `base`, which by default is the stack pointer."""
        self.layout, self.conventions = procedure.frame, backend.conventions
        self.recognizer, self.expander = backend.recognizer, Expander(procedure, backend)
        self.word, self.stack = backend.storage.word, backend.conventions.stack_pointer
        self.frame, self.base = frame(self.word), base or self.stack
        self.registers = [each for each in self.conventions.allocatable[INTEGER] if each.width == self.word]
        if self.layout.pointer:
            self.registers.remove(self.layout.pointer)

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
        if (code := self.fit_freely(rtl, depth, live)) is not None:
            return code
        # Borrow a register. It is kept below the frame, because no slot is sure to be within reach.
        used, linkage = usage(rtl), self.conventions.linkage_area
        room = round_up(linkage + self.word // 8, self.conventions.stack_alignment)
        home = memory(plus(self.stack, linkage), self.word)
        lowered = substitute_reads(rtl, {self.stack: plus(self.stack, room)})
        for borrowed in self.spare(used.units_read | used.units_written):
            if code := self._through(
                borrowed, lowered, depth + room * (self.base is self.stack), live & ~units(borrowed)
            ):
                before = live | used.units_read
                save = self.move_stack(-room, before) + self.set(home, borrowed, before)
                return save + code + self.set(borrowed, home, live) + self.move_stack(room, live)
        raise AssertionError(f"no instructions for {rtl} in a frame of {depth} bytes")

    def fit_freely(self, rtl: Term, depth: int, live: int) -> list[Term] | None:
        """The same without borrowing a register, so that the last instruction does the work."""
        if (code := self.one(self.resolved(rtl, depth), live)) is not None:
            return code
        used = usage(rtl)
        for scratch in self.spare(live & ~used.units_written | used.units_read):
            if code := self._through(scratch, rtl, depth, live):
                return code
        return None

    def set(self, location: Term, value: Term, live: int) -> list[Term]:
        rtl = simplify(assign(location, value))
        code = self.one(rtl, live)
        if code is None:
            code = self.expander.expand_in_place(rtl, live, tuple(self.spare(live | usage(rtl).units_read)))
        assert code is not None, f"no instructions for {rtl}"
        return code

    def move_stack(self, distance: int, live: int) -> list[Term]:
        """Never passes the destination, since a signal handler may write whatever is below the stack pointer."""
        code: list[Term] = []
        while (last := self.one(assign(self.stack, plus(self.stack, distance)), live)) is None:
            for scratch in self.spare(live):
                if last := self.one(assign(self.stack, apply("add", self.stack, scratch)), live):
                    return code + self.set(scratch, number(distance, self.word), live) + last
            step, move = next(
                (step, move)
                for step in _shorter_steps(distance)
                if (move := self.one(assign(self.stack, plus(self.stack, step)), live))
            )
            code += move
            distance -= step
        return code + last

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

    def _through(self, scratch: Term, rtl: Term, depth: int, live: int) -> list[Term] | None:
        """Compute part of the RTL in `scratch`, so that the rest is one instruction."""
        before = (live & ~usage(rtl).units_written | usage(rtl).units_read) & ~units(scratch)
        for base, constant, rest in splits(rtl, scratch):
            offset = signed(self.resolved(constant, depth).value, self.word)
            base, offset = (self.base, depth + offset) if base is self.frame else (base, offset)
            last = self.one(self.resolved(rest, depth), live)
            if last is not None and (first := self._sum(scratch, base, offset, before)) is not None:
                return first + last
        return None

    def _sum(self, scratch: Term, base: Term | None, offset: int, live: int) -> list[Term] | None:
        if base and (code := self.one(assign(scratch, plus(base, offset)), live)):
            return code
        load = self.expander.expand_in_place(assign(scratch, number(offset, self.word)), live)
        if load is None or base is None:
            return load
        add = self.one(assign(scratch, apply("add", base, scratch)), live)
        return add and load + add


def _shorter_steps(distance: int) -> Iterator[int]:
    """Parts of a distance, longest first: its leading bits, then powers of two."""
    size, sign = abs(distance), -1 if distance < 0 else 1
    length = size.bit_length()
    yield from (sign * (size >> dropped << dropped) for dropped in range(1, length))
    yield from (sign << exponent for exponent in reversed(range(length - 1)))
