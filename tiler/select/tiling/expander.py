"""The expander: reduces a widened RTL to tiles, and so to instructions.

It is the machine-independent tiler of Dias, "Automatically Generating the Back End of a Compiler Using
Declarative Machine Descriptions", chapter 5. A greedy expander also holds back each operand that is
one instruction, and asks the recognizer whether the instruction that uses it can absorb it.
"""

from collections.abc import Mapping
from functools import cached_property
from math import inf

from tiler.analysis.costs import instruction_cost
from tiler.rtl.exits import Transfer
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    FLOAT,
    INTEGER,
    Term,
    assign,
    memory,
    number,
    substitute,
    symbol,
)
from tiler.rtl.usage import usage
from tiler.select.tiling.covering import Cover, Covering
from tiler.select.tiling.cursor import may_fault
from tiler.select.tiling.instantiation import (
    Plan,
    lacking,
)
from tiler.select.tiling.low_words import LOW_OPERATORS, LowWords
from tiler.select.tiling.sethi_ullman import evaluation_order
from tiler.select.tiling.writer import Operand, TileWriter, choices, is_frame_address
from tiler.select.widening.legalizer import Legalizer
from tiler.target.backend import Backend
from tiler.target.shapes import ADDRESS, SHIFTS

_STEPS = tuple(f"{op}." for op in SHIFTS)
"""How the names of the tiles for constant shifts start."""


class Expander(TileWriter):
    def __init__(self, procedure: Procedure, backend: Backend, greedy: bool = True) -> None:
        super().__init__(procedure, backend)
        self.greedy = greedy
        self.low_words = LowWords(self.cursor, backend.recognizer)
        self._covering = Covering(backend)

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

    @cached_property
    def _widener(self) -> Legalizer:
        """For what arrives wider or narrower than tiles allow, as when a constant has replaced a float."""
        return Legalizer(self.cursor, self.backend, self.statement, self._test)

    @cached_property
    def _literals(self) -> dict[Term, str]:
        return {value: name for name, value in self.procedure.literals.items()}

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

    def _compute(self, term: Term, bank: str, result: Term, hold: bool = False) -> Term:
        """Compute into `result` and return that or, if we may `hold` back the last instruction, its value."""
        if term.op == "undefined":
            term = number(0, term.width)
        if not term.args or term.is_constant or is_frame_address(term):
            if self._try_instruction(simplify(assign(result, term))):
                return result
            if term.op in ("register", "frame") and self.backend.conventions.bank_of(term) == bank:
                self._move(result, term, bank)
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

    def _move(self, result: Term, register: Term, bank: str) -> None:
        """From a register that no one instruction copies. The tile for moves may be unable to read it too."""
        if not self._move_by_way_of_a_register(result, register):
            cover = self._covering.value(register, bank)
            assert cover
            with self._retiling(assign(result, register), self._live):
                self._apply(cover, result)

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
            for values in choices(operands):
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
