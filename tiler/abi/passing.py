"""The instructions that move arguments and results to their places, and back."""

from collections.abc import Iterator, Sequence

from tiler.abi.pic import reachable_callee
from tiler.abi.placement import Passed, Place, Placement, place, round_up
from tiler.rtl.building import build
from tiler.rtl.exits import QUADRUPLE, STACKED, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, INTEGER, Term, assign, mask, memory, number, parameter, slot_address, temp
from tiler.select.tiling.expander import Expander
from tiler.support.diagnostics import InputError, error
from tiler.target.backend import Backend
from tiler.target.conventions import QUADRUPLE_BITS, units
from tiler.target.shapes import TARGET
from tiler.target.stages import ADDRESS, BLOCK, RESULT_POINTER, registers_in


def grouped(values: Sequence[Value]) -> Iterator[Sequence[Value]]:
    """The values that each have one place: a scalar, a block of memory, or all the members of an array."""
    start = 0
    while start < len(values):
        count = (aggregate := values[start].aggregate) and aggregate.members
        yield values[start : start + (count or 1)]
        start += count or 1


def is_block(value: Value) -> bool:
    return value.aggregate is not None and not value.aggregate.members


def passed(values: Sequence[Value]) -> list[Passed]:
    return [_passed(group[0]) for group in grouped(values)]


def _passed(value: Value) -> Passed:
    size, alignment, members = value.aggregate or (0, 0, 1)
    if value.kind == STACKED:
        return Passed(8 * size, FLOAT)
    if not members:
        return Passed(8 * size, BLOCK, alignment=alignment)
    kind = {FLOAT: FLOAT, QUADRUPLE: FLOAT, ADDRESS: ADDRESS, RESULT_POINTER: RESULT_POINTER}.get(value.kind, INTEGER)
    return Passed(sum(term.width for term in value.terms()), kind, members, alignment)


def registers_of(placement: Placement) -> list[Term]:
    """All that the sender sets."""
    return [register for each in placement.places for group in (each.registers, *each.copies) for register in group]


def plus(address: Term, offset: int) -> Term:
    return simplify(apply("add", address, number(offset, address.width)))


def continuation_layout(values: Sequence[Value], backend: Backend) -> Placement:
    """A continuation is a word that holds the address of its code, and then room for its parameters."""
    word = backend.storage.word
    whole = place([Passed(word), *passed(values)], (), word, backend.conventions.stack_alignment)
    return Placement(whole.places[1:], whole.stack_size)


def continuation_register(backend: Backend) -> Term:
    """Carries a continuation to its own code, which works out the stack pointer from it."""
    conventions = backend.conventions
    return next(
        register
        for calling in conventions.calling.values()
        for register in registers_in(calling.results)
        if conventions.bank_of(register) == INTEGER
    )


class Mover:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.expander, self.new_temp = Expander(procedure, backend), procedure.new_temp
        self.procedure, self.conventions = procedure, backend.conventions
        self.word, self.big_endian = backend.storage.word, backend.storage.big_endian
        stack = self.conventions.register_stack
        self.stack_tops = stack.tops if stack else ()
        self.stack_cells = stack.cells if stack else ()

    def copy(self, location: Term, value: Term, live: int = 0) -> list[Term]:
        if location in self.stack_tops:
            return self.expander.instantiate(f"push.{value.width}", {temp(1, value.width, FLOAT): value}, live)
        if value in self.stack_tops:
            return self.expander.instantiate(f"pop.{value.width}", {temp(0, value.width, FLOAT): location}, live)
        return self.expander.expand(assign(location, value), live)

    def in_temp(self, value: Term, code: list[Term]) -> Term:
        """An integer temporary that holds a word, once `code` has been extended to put it there."""
        if value.op == "temp" and self.conventions.bank_of(value) == INTEGER:
            return value
        held = self.new_temp(self.word)
        code += self.copy(held, value)
        return held

    def send(self, values: Sequence[Value], placement: Placement, stack: Term) -> list[Term]:
        """Put values in their places. `stack` is the address of the first that has no register.

        Of a block, this sends only what goes in registers.
        """
        code: list[Term] = []
        moves: list[tuple[Term, Term]] = []
        for group, where in zip(grouped(values), placement.places):
            if group[0].kind == STACKED:
                continue
            parts = self._parts(group, where.registers, code)
            moves += zip(where.registers, parts)
            for location, part in self._in_memory(parts[len(where.registers) :], plus(stack, where.offset)):
                code += self.copy(location, part)
            for registers in where.copies:
                moves += zip(registers, self._parts(group, registers, code))
        for depth, value in enumerate(reversed(self._stacked(values, placement))):
            code += self._move_on_stack("push", depth, value.term, 0)
        # Registers are set last, which leaves them free for all else. An accumulator is the very last.
        live, needed, last = 0, self.expander.backend.spill_clobbers, list[Term]()
        for register, part in sorted(moves, key=lambda move: bool(units(move[0]) & needed)):
            try:
                last += self.copy(register, part, live)
            except InputError:  # To compute it may take a register that is already set.
                if part.op == "temp":
                    raise
                last += self.copy(register, self.in_temp(part, code), live)
            live |= units(register)
        return code + last

    def receive(self, values: Sequence[Value], placement: Placement, stack: Term) -> list[Term]:
        """Take values from their places, registers first."""
        code: list[Term] = []
        later: list[Term] = []
        live = units(*(register for where in placement.places for register in where.registers))
        live &= ~units(*self.stack_cells)
        for depth, value in reversed(list(enumerate(reversed(self._stacked(values, placement))))):
            assert value.aggregate
            address = slot_address(self.procedure.new_slot(value.aggregate.size, self.word // 8), self.word)
            code += self._move_on_stack("store_pop", depth, address, live)
            later += self.copy(value.term, address)
        for group, where in zip(grouped(values), placement.places):
            if group[0].kind == STACKED:
                continue
            if is_block(group[0]) and not where.by_reference:
                saves, address = self._receive_block(where, plus(stack, where.offset), live)
                code += saves
                later += self.copy(group[0].term, address)
                continue
            if self._in_quadruples(where.registers):
                for value, register in zip(group, where.registers):
                    live &= ~units(register)
                    whole, halves = self._quadruple_slot(value)
                    code += self.copy(whole, register, live)
                    later += (step for home, half in halves for step in self.copy(half, home))
                continue
            as_words = self._changes_bank(group[0], where.registers)
            count = round_up(group[0].term.width, self.word) // self.word
            members = [[self.new_temp(self.word) for _ in range(count)] if as_words else each.terms() for each in group]
            parts = [part for low_first in members for part in self._memory_order(low_first)]
            for part, register in zip(parts, where.registers):
                live &= ~units(register)
                code += self.copy(part, register, live)
            for location, part in self._in_memory(parts[len(where.registers) :], plus(stack, where.offset)):
                later += self.copy(part, location)
            for value, low_first in zip(group, members) if as_words else ():
                later += self.copy(value.term, self._float_of(low_first, value.term.width))
        return code + later

    def _stacked(self, values: Sequence[Value], placement: Placement) -> list[Value]:
        """The results that travel in the cells of the register stack, from its top down."""
        found = [(each, where) for (each, *_), where in zip(grouped(values), placement.places) if each.kind == STACKED]
        if [where.registers for _, where in found] != [(cell,) for cell in self.stack_cells[: len(found)]]:
            raise error(self.procedure.position, "the convention has too few cells of the register stack for results")
        return [each for each, _ in found]

    def _move_on_stack(self, tile: str, depth: int, address: Term, live: int) -> list[Term]:
        name = f"{tile}.{self.stack_cells[0].width}.{depth}"
        return self.expander.instantiate(name, {temp(1, self.word): address}, live)

    def extend_arguments(self, registers: Sequence[Term], stack: Term, live: int) -> tuple[list[Term], Term]:
        """Store registers just below the stack arguments. Gives the code, and where the arguments then start."""
        size, layout = len(registers) * self.word // 8, self.procedure.frame
        if size > self.conventions.linkage_area and self.conventions.return_address is None:
            raise error(self.procedure.position, "the return address lies between this procedure's arguments")
        layout.overhang = max(layout.overhang, size - self.conventions.linkage_area)
        return self._store_all(registers, plus(stack, -size), live), plus(stack, -size)

    def _receive_block(self, where: Place, stack: Term, live: int) -> tuple[list[Term], Term]:
        if where.stack_size:
            return self.extend_arguments(where.registers, stack, live)
        slot = slot_address(self.procedure.new_slot(len(where.registers) * self.word // 8, self.word // 8), self.word)
        return self._store_all(where.registers, slot, live), slot

    def _store_all(self, registers: Sequence[Term], address: Term, live: int) -> list[Term]:
        return [step for home, each in self._in_memory(registers, address) for step in self.copy(home, each, live)]

    def count_floats(self, placement: Placement, count: Term | None, code: list[Term]) -> int:
        """Tell a variadic callee how many float registers carry arguments, and give the units that say it."""
        if count is None:
            return 0
        registers = registers_of(placement)
        floats = sum(self.conventions.bank_of(register) == FLOAT for register in registers)
        code += self.copy(count, number(min(floats, mask(count.width)), count.width), units(*registers))
        return units(count)

    def code_address(self, target: Term, code: list[Term]) -> Term:
        """A target that `control` takes: a symbol, or else a temporary."""
        target = reachable_callee(self.procedure, self.expander.backend, target)
        return target if target.op == "symbol" else self.in_temp(target, code)

    def control(self, kind: str, target: Term, live: int) -> list[Term]:
        """A "call" or "jump", whose last instruction is the one that sets `pc`."""
        if target.op == "symbol":
            return self.expander.instantiate(kind, {parameter(TARGET, self.word): target}, live)
        return self.expander.instantiate(f"{kind}.indirect", {temp(1, self.word): target}, live)

    def _changes_bank(self, value: Value, registers: tuple[Term, ...]) -> bool:
        bank_of = self.conventions.bank_of
        return bank_of(value.term) == FLOAT and any(bank_of(each) == INTEGER for each in registers)

    def _in_quadruples(self, registers: tuple[Term, ...]) -> bool:
        return any(each.width == QUADRUPLE_BITS for each in registers)

    def _quadruple_slot(self, value: Value) -> tuple[Term, list[tuple[Term, Term]]]:
        """The memory by way of which it changes banks, and where in that each of its words goes."""
        whole = self.procedure.new_home(QUADRUPLE_BITS, self.word)
        return whole, list(self._in_memory(self._memory_order(value.terms()), whole.args[0]))

    def _memory_order(self, low_first: Sequence[Term]) -> Sequence[Term]:
        return low_first[::-1] if self.big_endian else low_first

    def _parts(self, group: Sequence[Value], registers: tuple[Term, ...], code: list[Term]) -> Sequence[Term]:
        """A value as these registers take it, in memory order."""
        if is_block(group[0]):
            return [self.in_temp(self._word_of_block(group[0], index), code) for index in range(len(registers))]
        if self._in_quadruples(registers):
            slots = list(map(self._quadruple_slot, group))
            code += (step for _, halves in slots for home, half in halves for step in self.copy(home, half))
            return [whole for whole, _ in slots]
        if self._changes_bank(group[0], registers):
            words = (each for value in group for each in self._memory_order(self._words_of(value.term)))
            return [self.in_temp(each, code) for each in words]
        return [part for value in group for part in self._memory_order(value.terms())]

    def _word_of_block(self, block: Value, index: int) -> Term:
        """Reads no further than the block's end."""
        assert block.aggregate
        width = min(self.word, 8 * block.aggregate.size - index * self.word)
        is_aligned = width == self.word <= 8 * block.aggregate.alignment
        bits = memory(plus(block.term, index * self.word // 8), width, None if is_aligned else 1)
        return build("shl", build("zx", bits, width=self.word), self.word - width if self.big_endian else 0)

    def _in_memory(self, parts: Sequence[Term], address: Term) -> Iterator[tuple[Term, Term]]:
        """A part that is alone fills a word, and the members of an array are packed."""
        offset = max(self.word - parts[0].width, 0) if self.big_endian and len(parts) == 1 else 0
        for part in parts:
            yield memory(plus(address, offset // 8), part.width), part
            offset += part.width

    def _words_of(self, value: Term) -> list[Term]:
        """A float's bits, low word first."""
        if value.width > self.word:
            halves = value, apply("shrl", value, number(self.word, value.width))
            return [apply("lobits", half, width=self.word) for half in halves]
        return [value if value.width == self.word else apply("zx", value, width=self.word)]

    def _float_of(self, words: Sequence[Term], width: int) -> Term:
        if width > self.word:
            return apply("concat", words[1], words[0])
        return words[0] if width == self.word else apply("lobits", words[0], width=width)
