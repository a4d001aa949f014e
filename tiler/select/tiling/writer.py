"""Writing a chosen tile at the cursor: its operands, its slots and literals, and its steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import FLOAT, INTEGER, Term, assign, effect_parts, parameter, slot_address, symbol
from tiler.rtl.usage import usage
from tiler.select.tiling.cursor import Cursor
from tiler.select.tiling.instantiation import (
    Plan,
    Unrecognized,
    instantiate_steps,
    lacking,
    missing_tile,
    plan_of,
    write_step,
)
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.register_classes import is_move
from tiler.target.shapes import TARGET
from tiler.target.tiles import Label, Step

_DEEPEST_RETILING = 8
"""A step that is not an instruction is tiled in its turn. By this depth, that is going round in circles."""


class Operand(NamedTuple):
    temp: Term
    value: Term
    """The temporary itself, or what has yet to be computed into it."""


def is_frame_address(term: Term) -> bool:
    return term.op == "frame" or (term.op == "add" and term.args[0].op == "frame" and term.args[1].is_constant)


class TileWriter(ABC):
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure = procedure
        self.backend = backend
        self.cursor = Cursor(procedure)
        self.word = backend.storage.word
        self._select = backend.recognizer.select
        self._live = backend.conventions.always_live
        self._depth = 0
        self._plans: dict[str, Plan] = {}
        self._slots: dict[tuple[int, int], Term] = {}

    @abstractmethod
    def statement(self, rtl: Term) -> None: ...

    @abstractmethod
    def _operand(self, term: Term, bank: str) -> Operand: ...

    @abstractmethod
    def _compute(self, term: Term, bank: str, result: Term) -> Term: ...

    def write_tile(self, name: str, bindings: Mapping[Term, Term], edges: tuple[str, str] | None = None) -> None:
        """Add the very steps of a tile. A branch tile ends the block, and needs its two `edges`."""
        plan = self._plan(name)
        operands = [self._operand(bindings[each], each.bank) for each in plan.operands]
        self._write(plan, dict(bindings), operands, edges)

    def _plan(self, name: str) -> Plan:
        plan = self._plans.get(name)
        if plan is None:
            if name not in self.backend.tiles:
                raise missing_tile(name, self.procedure, self.backend)
            plan = self._plans[name] = plan_of(self.backend.tiles[name])
        return plan

    def _try_instruction(self, rtl: Term) -> bool:
        if rtl.args:
            match = self._select(rtl, self._live)
            if match is None:
                return False
            self.cursor.emit(match.rtl)
        return True

    def _force(self, operand: Operand) -> Term:
        result, value = operand
        if value is not result and not self._try_instruction(assign(result, value)):
            self._compute(value, result.bank, result)
        return result

    def _force_unabsorbed(self, operands: list[Operand], values: list[Term]) -> None:
        for operand, value in zip(operands, values):
            if value is operand.temp:
                self._force(operand)

    def _write(
        self, plan: Plan, bindings: dict[Term, Term], operands: list[Operand], edges: tuple[str, str] | None = None
    ) -> None:
        """Add a tile's steps, which absorb whichever of the held operands they can."""
        if plan.scratch & self._live & ~self.backend.conventions.always_live:
            circumstance = " with the registers that are free there"
            raise lacking(plan.tile.specification, self._live, self.procedure, self.backend, circumstance)
        holes = plan.operands
        for index, (pointer, size) in enumerate(plan.tile.slots):
            holes, operands = (*holes, pointer), [*operands, self._slot(index, size)]
        for hole, bits in plan.tile.literals:
            holes, operands = (*holes, hole), [*operands, self._operand(bits, FLOAT)]
        if edges:
            bindings[parameter(TARGET, self.word)] = symbol(edges[0], self.word)
        result = bindings[plan.result] if plan.result else None
        if not (result and usage(result).units_read & plan.scratch):
            for values in choices(operands):
                if all(_can_absorb(plan, *each) for each in zip(holes, operands, values)):
                    bindings.update(zip(holes, values))
                    steps = instantiate_steps(plan, bindings, self._live, self.procedure, self.backend)
                    if steps is not None:
                        self._force_unabsorbed(operands, values)
                        self._write_steps(steps, edges)
                        return
        if result and result.op != "temp" and is_move(plan.tile.specification) and operands[0].value.op == "temp":
            if not self._move_by_way_of_a_register(result, operands[0].value):
                raise lacking(assign(result, operands[0].value), self._live, self.procedure, self.backend)
            return
        # The search made the tile for distinct temporaries, so give it those.
        for hole, operand in zip(holes, operands):
            bindings[hole] = self.procedure.new_temp(hole.width, hole.bank)
            self._compute(operand.value, hole.bank, bindings[hole])
        if plan.result and result and result.op != "temp":
            bindings[plan.result] = self.procedure.new_temp(result.width, plan.result.bank)
        steps = instantiate_steps(plan, bindings, self._live, self.procedure, self.backend, insist=True)
        self._write_steps(steps or [], edges)
        if plan.result and result and result.op != "temp":
            self._compute(bindings[plan.result], plan.result.bank, result)

    def _move_by_way_of_a_register(self, result: Term, source: Term) -> bool:
        """For a register that only a certain other one, such as an accumulator, can be moved to or from."""
        conventions = self.backend.conventions
        for between in conventions.allocatable[conventions.bank_of(source) or INTEGER]:
            if between.width == source.width and between not in (result, source) and not units(between) & self._live:
                moves = [self._select(assign(*each), self._live) for each in ((between, source), (result, between))]
                if moves[0] and moves[1]:
                    self.cursor.emit(moves[0].rtl)
                    self.cursor.emit(moves[1].rtl)
                    return True
        return False

    def _write_steps(self, steps: list[Step | Unrecognized], edges: tuple[str, str] | None) -> None:
        labels = [step.term for step in steps if isinstance(step, Label)]
        if edges:
            labels.append(symbol(edges[0], self.word))
            last = steps[-1] if steps else None
            if isinstance(last, Term) and len(last.args) == 1 and last.args[0].op == "when":
                _, target, guard = effect_parts(last.args[0])
                leaving: Branch | Goto = Branch(guard, target.name, edges[1])
                steps = steps[:-1]
            else:
                leaving = Goto(edges[1])
        for step in steps:
            if isinstance(step, Unrecognized):
                with self._retiling(*step):
                    self.statement(step.rtl)
            else:
                write_step(step, self.cursor, labels, self.word)
        if edges:
            self.cursor.finish(leaving)

    @contextmanager
    def _retiling(self, rtl: Term, live: int) -> Iterator[None]:
        if self._depth == _DEEPEST_RETILING:
            raise lacking(rtl, live, self.procedure, self.backend)
        outer, self._live, self._depth = self._live, live, self._depth + 1
        try:
            yield
        finally:
            self._live, self._depth = outer, self._depth - 1

    def _slot(self, index: int, size: int) -> Operand:
        """Nothing in a tile's slot outlives the tile, so tiles share them."""
        if (index, size) not in self._slots:
            alignment = min(size & -size, self.backend.conventions.stack_alignment)
            self._slots[index, size] = slot_address(self.procedure.new_slot(size, alignment), self.word)
        return Operand(self.procedure.new_temp(self.word), self._slots[index, size])


def choices(operands: list[Operand]) -> Iterator[list[Term]]:
    """What to put in an instruction for its operands: all that are held, then each of those alone, then none."""
    held = [index for index, operand in enumerate(operands) if operand.value is not operand.temp]
    if len(held) > 1:
        yield [operand.value for operand in operands]
    for kept in reversed(held):
        yield [operand.value if index == kept else operand.temp for index, operand in enumerate(operands)]
    yield [operand.temp for operand in operands]


def _can_absorb(plan: Plan, hole: Term, operand: Operand, value: Term) -> bool:
    """Whether the steps may compute `value` where they would read its temporary."""
    if value is operand.temp or value.is_constant or is_frame_address(value):
        return True
    return plan.reads[hole] == 1 and not plan.tile.calls_library and not usage(value).units_read & plan.scratch
