"""The expander: reduces a widened RTL to tiles, and so to instructions.

It is the machine-independent tiler of Dias, "Automatically Generating the Back End of a Compiler Using
Declarative Machine Descriptions", chapter 5. A greedy expander also holds back each operand that is
one instruction, and asks the recognizer whether the instruction that uses it can absorb it.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import inf
from typing import NamedTuple

from tiler.analysis.costs import instruction_cost
from tiler.rtl.graph import Branch, Goto, Procedure, Transfer
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    FLOAT,
    INTEGER,
    Term,
    assign,
    effect_parts,
    memory,
    number,
    parameter,
    slot_address,
    substitute,
    symbol,
)
from tiler.rtl.usage import usage
from tiler.select.tiling.covering import Cover, Covering
from tiler.select.tiling.cursor import Cursor, may_fault
from tiler.select.tiling.instantiation import (
    Plan,
    Unrecognized,
    instantiate_steps,
    lacking,
    missing_tile,
    plan_of,
    write_step,
)
from tiler.select.tiling.low_words import LOW_OPERATORS, LowWords
from tiler.select.tiling.sethi_ullman import evaluation_order
from tiler.select.widening.legalizer import Legalizer
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.register_classes import is_move
from tiler.target.shapes import ADDRESS, SHIFTS, TARGET
from tiler.target.tiles import Label, Step

_STEPS = tuple(f"{op}." for op in SHIFTS)
"""How the names of the tiles for constant shifts start."""
_DEEPEST_RETILING = 8
"""A step that is not an instruction is tiled in its turn. By this depth, that is going round in circles."""


class Operand(NamedTuple):
    temp: Term
    value: Term
    """The temporary itself, or what has yet to be computed into it."""


def is_frame_address(term: Term) -> bool:
    return term.op == "frame" or (term.op == "add" and term.args[0].op == "frame" and term.args[1].is_constant)


class Expander:
    def __init__(self, procedure: Procedure, backend: Backend, greedy: bool = True) -> None:
        self.procedure = procedure
        self.backend = backend
        self.greedy = greedy
        self.cursor = Cursor(procedure)
        self.low_words = LowWords(self.cursor, backend.recognizer)
        self.word = backend.storage.word
        self._covering = Covering(backend)
        self._select = backend.recognizer.select
        self._live = backend.conventions.always_live
        self._depth = 0
        self._plans: dict[str, Plan] = {}
        self._slots: dict[tuple[int, int], Term] = {}

    # Straight-line code, for the passes that follow tiling.

    def expand(self, rtl: Term, live: int = 0) -> list[Term]:
        """Instructions that have the RTL's effects and spare the `live` units: just one, if one will do."""
        rtl = simplify(rtl)
        body = self._start_straight_line(live | usage(rtl).units_read)
        if not self._try_instruction(rtl):
            self.statement(rtl)
        if self.cursor.block.body is not body:
            raise lacking(rtl, live, self.procedure, self.backend)
        return body

    def instantiate(self, name: str, bindings: Mapping[Term, Term], live: int = 0) -> list[Term]:
        """The instructions of a tile, given its specification's temporaries and parameters."""
        body = self._start_straight_line(live)
        self.write_tile(name, bindings)
        if self.cursor.block.body is not body:
            raise lacking(self.backend.tiles[name].specification, live, self.procedure, self.backend)
        return body

    def _start_straight_line(self, live: int) -> list[Term]:
        self._live = self.backend.conventions.always_live | live
        self.cursor.start("")
        return self.cursor.block.body

    # Code at the cursor.

    def statement(self, rtl: Term) -> None:
        if len(rtl.args) != 1:
            self._widener.statement(rtl)
            return
        location, value = rtl.args[0].args
        if bank := self.backend.conventions.bank_of(location):
            self._compute(self.low_words.find(value), bank, location)
            self.low_words.forget_readers_of(location)
        elif cover := self._covering.store(location, value):
            self._apply(cover, None)
        else:
            self._widener.statement(rtl)

    def branch(self, condition: Term, if_true: str, if_false: str) -> None:
        self.cursor.branch(condition, if_true, if_false, self._test)

    def jump(self, address: Term, targets: tuple[str, ...]) -> None:
        self._apply(Cover("jump.indirect", (address,)), None)
        self.cursor.finish(Transfer(self.cursor.block.body.pop(), targets))

    def temporary(self, term: Term, bank: str) -> Term:
        """A temporary of the bank that holds the term's value."""
        return self._force(self._operand(term, bank))

    def write_tile(self, name: str, bindings: Mapping[Term, Term], edges: tuple[str, str] | None = None) -> None:
        """Add the very steps of a tile. A branch tile ends the block, and needs its two `edges`."""
        plan = self._plan(name)
        operands = [self._operand(bindings[each], each.bank) for each in plan.operands]
        self._write(plan, dict(bindings), operands, edges)

    @cached_property
    def _widener(self) -> Legalizer:
        """For what arrives wider or narrower than tiles allow, as when a constant has replaced a float."""
        return Legalizer(self.cursor, self.backend, self.statement, self._test)

    @cached_property
    def _literals(self) -> dict[Term, str]:
        return {value: name for name, value in self.procedure.literals.items()}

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

    def _test(self, condition: Term, if_true: str, if_false: str) -> None:
        if cover := self._covering.test(condition):
            self._apply(cover, None, edges=(if_true, if_false))
        else:
            self.branch(self._widener.condition(condition), if_true, if_false)

    def _operand(self, term: Term, bank: str) -> Operand:
        term = self.low_words.find(term)
        if term.op == "temp" and term.bank == bank:
            return Operand(term, term)
        result = self.procedure.new_temp(term.width, bank)
        if self.greedy and bank == INTEGER and (term.is_constant or not term.args or is_frame_address(term)):
            return Operand(result, term)
        return Operand(result, self._compute(term, bank, result, hold=self.greedy))

    def _force(self, operand: Operand) -> Term:
        result, value = operand
        if value is not result and not self._try_instruction(assign(result, value)):
            self._compute(value, result.bank, result)
        return result

    def _compute(self, term: Term, bank: str, result: Term, hold: bool = False) -> Term:
        """Compute into `result` and return that or, if we may `hold` back the last instruction, its value."""
        if term.op == "undefined":
            term = number(0, term.width)
        if not term.args or term.is_constant or is_frame_address(term):
            if self._try_instruction(simplify(assign(result, term))):
                return result
            if bank == FLOAT and term.op == "number":
                if cover := self._by_way_of_an_integer(term):
                    return self._apply(cover, result, hold)
                return self._compute(self._literal(term), bank, result, hold)
            if bank == INTEGER and term.width == self.word and (found := self._covering.constant(term)):
                name, hole, constant = found
                if term.op == "number" and self._covering.is_cheaper_to_fetch(name):
                    return self._compute(self._literal(term), bank, result, hold)
                plan = self._plan(name)
                assert plan.result
                self._write(plan, {plan.result: result, hole: constant}, [])
                return result
        if term.op == "select" and self._is_better_branching(term):
            return self._compute_by_branching(term, bank, result)
        if cover := self._covering.value(term, bank):
            return self._apply(self._last_step(cover) if cover.tile.startswith(_STEPS) else cover, result, hold)
        if term.op == "select":
            return self._compute_by_branching(term, bank, result)
        if term.op == "zx" and term.args[0].op == "bit" and bank == INTEGER:
            return self._compute(self._truth(term.args[0].args[0]), bank, result, hold)
        widened = self._widener.word(term) if bank == INTEGER else self._widener.floating(term)
        assert widened is not term, f"no tile covers {term}"
        return self._compute(widened, bank, result, hold)

    def _last_step(self, cover: Cover) -> Cover:
        """Write all the steps of a constant shift but the last, in a loop, since there may be one for each bit."""
        tiles, (operand,) = [cover.tile], cover.operands
        while (
            operand.op in SHIFTS and (inner := self._covering.value(operand, INTEGER)) and inner.tile.startswith(_STEPS)
        ):
            tiles, (operand,) = [inner.tile, *tiles], inner.operands
        for tile in tiles[:-1]:
            operand = self._apply(Cover(tile, (operand,)), self.procedure.new_temp(self.word))
        return Cover(cover.tile, (operand,))

    def _is_better_branching(self, selection: Term) -> bool:
        """A tile computes both arms. If it branches anyway, one that is skipped need not be computed."""
        condition, *arms = selection.args
        tile = self.backend.tiles.get(f"select.{condition.op}")
        is_wasteful = tile is not None and not tile.is_straight and not all(arm.is_constant for arm in arms)
        return (self.greedy and is_wasteful) or any(map(may_fault, arms))

    def _compute_by_branching(self, selection: Term, bank: str, result: Term) -> Term:
        for arm in self.cursor.arms(selection, self._test):
            self._compute(arm, bank, result)
        return result

    def _truth(self, condition: Term) -> Term:
        """A word that is 1 if the condition holds and else 0, without branches where that is safe."""
        condition = simplify(condition)
        if self._covering.is_comparison(condition):
            return apply("zx", apply("bit", condition), width=self.word)
        if condition.op in ("conjoin", "disjoin") and not may_fault(condition.args[1]):
            return apply("and" if condition.op == "conjoin" else "or", *map(self._truth, condition.args))
        return apply("select", condition, number(1, self.word), number(0, self.word))

    def _by_way_of_an_integer(self, bits: Term) -> Cover | None:
        """For a float that one instruction can make as an integer, if moving that is cheaper than a literal."""
        cover, tiles = self._covering.value(bits, FLOAT), self.backend.tiles
        if cover is None or not {cover.tile, ADDRESS} <= tiles.keys() or len(tiles[ADDRESS].steps) == 1:
            return None
        is_direct = len(tiles[cover.tile].steps) == 1 and instruction_cost(cover.operands[0], self.backend) < inf
        return cover if is_direct else None

    def _literal(self, bits: Term) -> Term:
        if bits not in self._literals:
            name = self._literals[bits] = self.procedure.new_name()
            self.procedure.literals[name] = bits
        return memory(self.procedure.address_of(symbol(self._literals[bits], self.word)), bits.width)

    def _apply(
        self, cover: Cover, result: Term | None, hold: bool = False, edges: tuple[str, str] | None = None
    ) -> Term:
        plan = self._plan(cover.tile)
        found = {
            index: self._operand(cover.operands[index], plan.operands[index].bank)
            for index in evaluation_order(cover.operands)
        }
        operands = [found[index] for index in range(len(found))]
        bindings = {plan.result: result} if plan.result and result else {}
        if cover.tile in LOW_OPERATORS and (extended := self.low_words.extend(plan, cover, bindings)):
            plan = extended
        elif self.greedy and not edges:
            for values in _choices(operands):
                rtl = simplify(substitute(plan.tile.specification, bindings | dict(zip(plan.operands, values))))
                if rtl.args and (match := self._select(rtl, self._live)):
                    self._force_unabsorbed(operands, values)
                    if hold:
                        return rtl.args[0].args[1]
                    self.cursor.emit(match.rtl)
                    return result or rtl
            if len(plan.steps) > 2 and result and self._try_with_plain_address(plan, result, operands):
                return result
            if hold and cover.tile.startswith(("sx.", "zx.")):
                # An extension of several instructions may yet be part of the one that uses it.
                extension = plan.tile.specification.args[0].args[1]
                return simplify(substitute(extension, {plan.operands[0]: self._force(operands[0])}))
        self._write(plan, bindings, operands, edges)
        return result or plan.tile.specification

    def _try_with_plain_address(self, plan: Plan, result: Term, operands: list[Operand]) -> bool:
        """An instruction that takes its operand from memory may have fewer addressing modes than a load."""
        load = operands[0].value if len(operands) == 1 else None
        if load is None or load.op != "memory" or plan.result is None:
            return False
        address = self.procedure.new_temp(self.word)
        bindings = {plan.result: result, plan.operands[0]: memory(address, load.width)}
        match = self._select(simplify(substitute(plan.tile.specification, bindings)), self._live)
        if match:
            self._compute(load.args[0], INTEGER, address)
            self.cursor.emit(match.rtl)
        return match is not None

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
            for values in _choices(operands):
                if all(_can_absorb(plan, *each) for each in zip(holes, operands, values)):
                    bindings.update(zip(holes, values))
                    steps = instantiate_steps(plan, bindings, self._live, self.procedure, self.backend)
                    if steps is not None:
                        self._force_unabsorbed(operands, values)
                        self._write_steps(steps, edges)
                        return
        if result and result.op != "temp" and is_move(plan.tile.specification) and operands[0].value.op == "temp":
            self._move_by_way_of_a_register(result, operands[0].value)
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

    def _move_by_way_of_a_register(self, register: Term, source: Term) -> None:
        """For a register that only moves from a certain other one, such as an accumulator, can set."""
        for between in self.backend.conventions.allocatable[source.bank]:
            if between.width == source.width and between is not register and not units(between) & self._live:
                moves = [self._select(assign(*each), self._live) for each in ((between, source), (register, between))]
                if moves[0] and moves[1]:
                    self.cursor.emit(moves[0].rtl)
                    self.cursor.emit(moves[1].rtl)
                    return
        raise lacking(assign(register, source), self._live, self.procedure, self.backend)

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
                if self._depth == _DEEPEST_RETILING:
                    raise lacking(step.rtl, step.live, self.procedure, self.backend)
                outer, self._live, self._depth = self._live, step.live, self._depth + 1
                self.statement(step.rtl)
                self._live, self._depth = outer, self._depth - 1
            else:
                write_step(step, self.cursor, labels, self.word)
        if edges:
            self.cursor.finish(leaving)

    def _slot(self, index: int, size: int) -> Operand:
        """Nothing in a tile's slot outlives the tile, so tiles share them."""
        if (index, size) not in self._slots:
            alignment = min(size & -size, self.backend.conventions.stack_alignment)
            self._slots[index, size] = slot_address(self.procedure.new_slot(size, alignment), self.word)
        return Operand(self.procedure.new_temp(self.word), self._slots[index, size])


def _choices(operands: list[Operand]) -> Iterator[list[Term]]:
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
