"""Floats of the format that only a register stack computes in, as the x87 does in 80 bits.

Such a value lives in the frame. Each expression becomes a builtin that pushes its operands, applies stack tiles
and pops the result, so the stack is empty between builtins and no other pass has to know of it. An argument or
result is passed by its address. Operands are computed eagerly, as they are in LLVM IR, the only source of them.
"""

from dataclasses import replace
from functools import cache

from tiler.rtl import floats
from tiler.rtl.building import build, low_bits
from tiler.rtl.exits import STACKED, Aggregate, Builtin, C, Exit, Passing, Return, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import BOOL, Term, assign, effect, mask, memory, number, parallel, slot_address, with_args
from tiler.select.tiling.cursor import Cursor
from tiler.target.backend import Backend
from tiler.target.shapes import STACK_INTEGER

_SLOT = 128
"""In bits. A slot is filled with whole words, and an argument is aligned to this if the convention lets it be."""
_BYTES = Aggregate(floats.EXTENDED // 8, _SLOT // 8)

Code = list[tuple[str, Term | None]]
"""Stack tiles, each with the address that it takes."""


def lower_stack_floats(procedure: Procedure, backend: Backend) -> None:
    stack = backend.conventions.register_stack
    if stack and stack.cells and any(map(_uses_stack, procedure.blocks.values())):
        _Lowering(procedure, backend).run()


def _uses_stack(block: Block) -> bool:
    passed = block.exit.arguments if isinstance(block.exit, Passing) else ()
    return any(map(_is_stacked, (*block.parameters, *passed))) or any(
        map(_has_operation, (*block.body, *block.exit.operands()))
    )


def _is_stacked(value: Value) -> bool:
    return value.kind == "float" and value.term.width == floats.EXTENDED


def _is_operation(term: Term) -> bool:
    operator = OPERATORS.get(term.op)
    return operator is not None and (
        (operator.result.isupper() and term.width == floats.EXTENDED)
        or (operator.operands[0].isupper() and term.args[0].width == floats.EXTENDED)
    )


@cache
def _has_operation(term: Term) -> bool:
    return any(map(_has_operation, term.args)) or _is_operation(term)


def _is_pushed_whole(term: Term) -> bool:
    """Whether one tile puts the value on the stack, so that it needs only one cell."""
    return not _is_operation(term) or term.op in ("f2f", "i2f")


class _Lowering:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.conventions, self.word = procedure, backend.conventions, backend.storage.word
        self.cursor = Cursor(procedure)
        self.homes: dict[Term, Term] = {}

    def run(self) -> None:
        entry = self.procedure.entry
        for block in self.cursor.rewrite():
            self._receive(self.cursor.block, "" if block is entry else STACKED)
            for rtl in block.body:
                self._statement(rtl)
            leaving = self._leave(block.exit)
            self.cursor.finish(leaving)

    def _receive(self, block: Block, kind: str) -> None:
        parameters = []
        for each in block.parameters:
            if each.term.width == floats.EXTENDED:
                arrival = self.procedure.new_temp(self.word if _is_stacked(each) else floats.EXTENDED)
                if _is_stacked(each):
                    self._assign(self._lowered(each.term), memory(arrival, floats.EXTENDED))
                else:
                    self.cursor.emit(assign(self._lowered(each.term), arrival))
                each = Value(arrival, kind, aggregate=_BYTES) if _is_stacked(each) else each._replace(term=arrival)
            parameters.append(each)
        block.parameters = tuple(parameters)

    def _leave(self, leaving: Exit) -> Exit:
        if isinstance(leaving, Passing):
            kind = STACKED if isinstance(leaving, Return) else ""
            arguments = (
                Value(self._address(each.term), kind, aggregate=_BYTES) if _is_stacked(each) else each
                for each in leaving.arguments
            )
            leaving = replace(leaving, arguments=tuple(arguments))
        return leaving.rewritten(self._lowered)

    def _statement(self, rtl: Term) -> None:
        """Of parallel assignments, those to homes are done last and from copies."""
        others, delayed = [], []
        for location, value in (each.args for each in rtl.args):
            place = self._lowered(location)
            if location.width == floats.EXTENDED and len(rtl.args) == 1:
                self._assign(place, value)
            elif location.width == floats.EXTENDED and location.op == "temp":
                delayed.append((place, self._in_new_slot(value)))
            else:
                others.append(effect(place, self._lowered(value)))
        if others:
            self.cursor.emit(parallel(others))
        for place, copy in delayed:
            self._assign(place, copy)

    def _lowered(self, term: Term) -> Term:
        """The same value with no stack operation in it, and with homes in place of temporaries."""
        if term.op == "temp" and term.width == floats.EXTENDED:
            if term not in self.homes:
                self.homes[term] = self._new_slot(term.width)
            return self.homes[term]
        if not _is_operation(term):
            return with_args(term, tuple(map(self._lowered, term.args)))
        if term.width == BOOL:
            return self._compare(term)
        if term.op == "f2i":
            return self._to_integer(term)
        if term.width == floats.EXTENDED:
            return self._in_new_slot(term)
        place = self._new_slot(term.width)
        self._run([*self._push(term.args[0]), (f"store_pop.f2f.{term.width}.0", place.args[0])])
        return place

    def _new_slot(self, width: int) -> Term:
        size = (_SLOT if width == floats.EXTENDED else width) // 8
        slot = self.procedure.new_slot(size, min(size, self.conventions.stack_alignment))
        return memory(slot_address(slot, self.word), width)

    def _in_new_slot(self, value: Term) -> Term:
        place = self._new_slot(value.width)
        if value.width == floats.EXTENDED and not (_is_operation(value) or value.op in ("temp", "memory")):
            self.cursor.emit(assign(memory(place.args[0], _SLOT), build("zx", self._lowered(value), width=_SLOT)))
        else:
            self._assign(place, value)
        return place

    def _address(self, value: Term) -> Term:
        value = self._lowered(value)
        is_at_hand = value.op == "memory" and (value.alignment is None or value.width == floats.EXTENDED)
        return (value if is_at_hand else self._in_new_slot(value)).args[0]

    def _assign(self, place: Term, value: Term) -> None:
        if value.width == floats.EXTENDED:
            self._run([*self._push(value), (f"store_pop.{value.width}.0", place.args[0])])
        else:
            self.cursor.emit(assign(place, value))

    def _push(self, term: Term, depth: int = 0) -> Code:
        """Leave a value on `depth` others. Whatever would need a third cell is computed into a slot first."""
        if not _is_operation(term) or (depth and not _is_pushed_whole(term)):
            return [(f"push.{term.width}.{depth}", self._address(term))]
        x = term.args[0]
        if term.op == "f2f":
            return [(f"push.f2f.{x.width}.{depth}", self._address(x))]
        if term.op == "i2f":
            return [(f"push.i2f.{STACK_INTEGER}.{depth}", self._address(build("sx", x, width=STACK_INTEGER)))]
        operands = [each for each in term.args if each.width == floats.EXTENDED]
        return [*self._push_all(operands), (f"stack.{term.op}", None)]

    def _push_all(self, operands: list[Term]) -> Code:
        return [step for depth, each in enumerate(operands) for step in self._push(each, depth)]

    def _compare(self, test: Term) -> Term:
        outcome = self.procedure.new_temp(self.word)
        code = self._push_all(list(test.args[::-1]))
        self._run([*code, (f"stack.branch.{test.op}", None), ("drop.1", None), ("drop.0", None)], outcome)
        return build("ne", outcome, 0)

    def _to_integer(self, conversion: Term) -> Term:
        """The stack's conversion obeys its rounding mode, which is changed for that one instruction."""
        operand, mode = conversion.args
        field, place = self.conventions.stack_rounding, self._new_slot(STACK_INTEGER)
        code = self._push(operand if _is_pushed_whole(operand) else self._lowered(operand))
        code.append((f"store_pop.f2i.{STACK_INTEGER}.0", place.args[0]))
        if mode.op != "number":
            self._run(code)
        else:
            assert field
            register, before = field.register, self.procedure.new_temp(self.word)
            others = build("and", before, ~(mask(max(field.codes).bit_length()) << field.lowest_bit))
            self.cursor.emit(assign(before, build("zx", register, width=self.word)))
            changed = build("or", others, field.codes[mode.value] << field.lowest_bit)
            self.cursor.emit(assign(register, low_bits(changed, register.width)))
            self._run(code)
            self.cursor.emit(assign(register, low_bits(before, register.width)))
        return low_bits(place, conversion.width)

    def _run(self, code: Code, *results: Term) -> None:
        addresses, after = tuple(Value(address) for _, address in code if address), self.procedure.new_name()
        tiles = tuple(name for name, _ in code)
        self.cursor.finish(Builtin(addresses, number(0, self.word), C, after, operation="stack", tiles=tiles))
        self.cursor.start(after, tuple(map(Value, results)))
