"""For any tile, small procedures that run its very steps, and what they must leave in a record.

Field n holds the tile's temporary n on entry. On return field 0 holds the result, and field AFTER + n
holds what temporary n then held, which also keeps the operands apart from the result.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from rtlgen.proof.sampling import draw_float
from tests.support.operator_cases import agree, is_emulated_rightly, sample
from tests.support.random_terms import boundaries
from tests.support.records import FIELD_BYTES, Job, field, field_address, new_procedure
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.exits import C, Call, Return, Transfer, Value
from tiler.rtl.operators import UndefinedError, apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    FLOAT,
    assign,
    effect_parts,
    leaves,
    mask,
    number,
    parameter,
    signed,
    substitute,
    symbol,
    temp,
)
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.target.shapes import ADDRESS, LARGEST_ADDEND, NUMBER, TARGET

AFTER, CELL = 5, 10
"""The tile's loads and stores use field CELL."""


class Trial(NamedTuple):
    tile: str
    job: Job
    holds: Callable
    """Whether an Outcome is right."""


class Frame:
    """A procedure under construction."""

    def __init__(self, index, backend):
        self.index, self.word, self.procedure = index, backend.storage.word, new_procedure(index)
        self.expander = Expander(self.procedure, backend)
        self.cursor, self.record = self.expander.cursor, self.procedure.new_temp(self.word)
        self.procedure.blocks = self.cursor.blocks
        self.cursor.start(self.procedure.new_name(), (Value(self.record),))

    def new_temp(self, like):
        return self.procedure.new_temp(like.width, like.bank)

    def set(self, location, value):
        self.expander.statement(simplify(assign(location, value)))

    def fetch(self, hole):
        operand = self.new_temp(hole)
        self.set(operand, field(self.record, hole.index, hole.width))
        return operand

    def report(self, value, index=0):
        self.set(field(self.record, index, value.width), value)

    def finish(self, value=None):
        if value:
            self.report(value)
        self.cursor.finish(Return((), C))


class Trials:
    def __init__(self, backend, generator, count):
        self.backend, self.generator, self.count = backend, generator, count
        self.word, self.conventions = backend.storage.word, backend.conventions
        self.procedures, self.trials = [], []

    def add_tile(self, name, specification):
        """The shape of the specification decides how the tile can be observed."""
        self.name = name
        location, value, guard = effect_parts(specification.args[0])
        stack = self.conventions.register_stack
        if stack and not set(stack.cells[:1]).isdisjoint(leaves(specification, "register")):
            self._on_stack(specification, stack)
        elif stack and usage(specification).units_written & stack.pointer.register.units:
            self._round_trip_on_stack(value.width)
        elif location.op == "pc" and guard.op != "number":
            self._branch(specification, guard)
        elif name.startswith("jump"):
            self._jump(value)
        elif location.op == "pc":
            self._call(value)
        elif self.conventions.thread_storage and value is self.conventions.thread_storage.pointer:
            self._thread_pointer(location)
        elif name.startswith(("read.", "write.")):
            self._round_trip_in_register(leaves(specification, "register")[0])
        elif location.op == "register":
            self._variadic_call(value.value)
        elif value.is_constant:
            self._constants(location, value)
        else:
            self._assignment(specification, location, value, None)
            for source in usage(specification).temps_read:
                if location.op == "temp" and (source.width, source.bank) == (location.width, location.bank):
                    self._assignment(specification, location, value, source)

    def _frame(self):
        frame = Frame(len(self.procedures), self.backend)
        self.procedures.append(frame.procedure)
        return frame

    def _expect(self, frame, fields, holds, mode=0):
        job = Job(frame.index, mode, fields)
        self.trials.append(Trial(self.name, job, lambda outcome: outcome.mode == mode and holds(outcome)))

    def _expect_result(self, frame, expected, fields=(), width=None):
        self._expect(frame, dict(fields), lambda outcome: outcome.field(0, width or self.word) == expected)

    def _evaluations(self, term, holes):
        """Fields, a rounding mode and the term's value: on pairs of boundaries, then at random."""
        edges = [boundaries(each.width) for each in holes]
        pairs = [(x, x) for x in edges[0]]
        if len(holes) > 1:
            others = list(product(edges[0], edges[1]))
            pairs += self.generator.sample(others, min(len(others), self.count))
        for pair in [*pairs, *[None] * (self.count // 2)]:
            inputs = {each: sample(self.generator, each.width) for each in holes}
            if pair:
                inputs[holes[0]], inputs[holes[min(1, len(holes) - 1)]] = pair
            elif len(holes) > 1 and self.generator.random() < 0.2:
                inputs[holes[-1]] = inputs[holes[-2]] & mask(holes[-1].width)
            fields = {CELL if each.op == "memory" else each.index: (each.width, inputs[each]) for each in holes}
            mode = self.generator.randrange(4)
            if rounding := self.conventions.rounding:
                inputs[rounding.register] = rounding.codes[mode] << rounding.lowest_bit
            try:
                if is_emulated_rightly(self.backend.name, term, inputs):
                    yield fields, mode, evaluate(term, inputs.__getitem__)
            except UndefinedError:
                continue

    def _assignment(self, specification, location, value, overwritten):
        frame = self._frame()
        pointers = [place.args[0] for place in leaves(specification, "memory")]
        sources = [each for each in usage(specification).temps_read if each not in pointers]
        bindings = {each: frame.fetch(each) for each in sources}
        for each in pointers:
            bindings[each] = frame.new_temp(each)
            frame.set(bindings[each], field_address(frame.record, CELL))
        if location.op == "temp":
            bindings[location] = bindings[overwritten] if overwritten else frame.new_temp(location)
        frame.expander.write_tile(self.name, bindings)
        kept = [each for each in sources if each is not overwritten]
        for each in kept:
            frame.report(bindings[each], AFTER + each.index)
        frame.finish(bindings.get(location))
        answer = 0 if location.op == "temp" else CELL
        for fields, mode, expected in self._evaluations(value, sources + leaves(value, "memory")):

            def holds(outcome, fields=fields, expected=expected):
                beyond = outcome.record[answer * FIELD_BYTES + value.width // 8 : (answer + 1) * FIELD_BYTES]
                return (
                    agree(value, outcome.field(answer, value.width), expected)
                    and set(beyond) == {0xA5}
                    and all(outcome.field(AFTER + x.index, x.width) == fields[x.index][1] for x in kept)
                )

            self._expect(frame, fields, holds, mode)

    def _constants(self, location, term):
        (hole,) = leaves(term, "parameter")
        if hole.value == NUMBER:
            edges = [sign << bit for bit in range(7, hole.width, 4) for sign in (1, -1)]
            values = [*boundaries(hole.width), *edges, *(self.generator.getrandbits(hole.width) for _ in range(8))]
        else:
            assert hole.value == ADDRESS
            values = [0, 1, -1, 4096, LARGEST_ADDEND, -LARGEST_ADDEND]
        for value in values:
            frame, constant = self._frame(), number(value, hole.width)
            if hole.value == ADDRESS:
                constant = simplify(apply("add", symbol("anchor", self.word), constant))
            result = frame.new_temp(location)
            frame.expander.write_tile(self.name, {location: result, hole: constant})
            frame.finish(result)

            def holds(outcome, constant=constant):
                expected = evaluate(substitute(term, {hole: constant}), lambda _: outcome.anchor)
                return outcome.field(0, self.word) == expected

            self._expect(frame, {}, holds)

    def _outcomes(self, frame, missed, taken):
        for bit, label in enumerate((missed, taken)):
            frame.cursor.start(label)
            frame.finish(number(bit, self.word))

    def _branch(self, specification, guard):
        frame, sources = self._frame(), list(usage(specification).temps_read)
        taken, missed = frame.procedure.new_name(), frame.procedure.new_name()
        frame.expander.write_tile(self.name, {each: frame.fetch(each) for each in sources}, (taken, missed))
        self._outcomes(frame, missed, taken)
        for fields, _, expected in self._evaluations(guard, sources):
            self._expect_result(frame, expected, fields)

    def _jump(self, hole):
        frame = self._frame()
        taken, missed = frame.procedure.new_name(), frame.procedure.new_name()
        target = symbol(taken, self.word)
        frame.procedure.addressed.add(taken)
        if hole.op == "temp":
            target = frame.expander.temporary(target, hole.bank)
        frame.expander.write_tile(self.name, {hole: target})
        frame.cursor.finish(Transfer(frame.cursor.block.body.pop(), (missed, taken)))
        self._outcomes(frame, missed, taken)
        self._expect_result(frame, 1)

    def _call(self, target):
        """The conventions instantiate the tiles that call, and every procedure ends in the one that returns."""
        frame, callee = self._frame(), symbol("successor", self.word)
        if target is not parameter(TARGET, self.word):
            callee = frame.expander.temporary(callee, frame.record.bank)
        self._call_and_report(frame, callee, [Value(number(41, self.word))], None, 42)

    def _variadic_call(self, count):
        """The conventions set the register to the number of floats passed."""
        frame = self._frame()
        seven = frame.expander.temporary(number(floats.from_rational(7, 64), 64), FLOAT)
        arguments = [Value(number(count, self.word)), *[Value(seven, "float")] * count]
        self._call_and_report(frame, symbol("total", self.word), arguments, 1, 7 * count)

    def _call_and_report(self, frame, callee, arguments, fixed, expected):
        result, after = frame.procedure.new_temp(self.word), frame.procedure.new_name()
        frame.cursor.finish(Call(tuple(arguments), callee, C, after, fixed))
        frame.cursor.start(after, (Value(result),))
        frame.finish(result)
        self._expect_result(frame, expected)

    def _on_stack(self, specification, stack):
        """Push the cells that the tile needs, from fields 1 and 2, and pop all that it leaves into fields AFTER on."""
        frame, address, cells = self._frame(), temp(1, self.word), stack.cells
        effects = {place: value for place, value, _ in map(effect_parts, specification.args)}
        growth = -signed(effects[stack.pointer].args[1].value, stack.pointer.width) if stack.pointer in effects else 0
        read = [each for each in cells if usage(specification).units_read & each.register.units]
        depth = 2 if cells[1] in read else max(len(read), -growth)
        fields = {each: 1 + index for index, each in enumerate(cells[:depth])}

        def write(name, index):
            frame.expander.write_tile(name, {address: field_address(frame.record, index)})

        for beneath, each in enumerate(reversed(fields)):
            write(f"push.80.{beneath}", fields[each])
        location, value, guard = effect_parts(specification.args[0])
        if location.op == "pc":
            taken, missed = frame.procedure.new_name(), frame.procedure.new_name()
            frame.report(number(1, self.word))
            frame.expander.write_tile(self.name, {}, (taken, missed))
            frame.cursor.start(missed)
            frame.report(number(0, self.word))
            frame.cursor.fall_into(taken)
        else:
            write(self.name, CELL)
        results = {0: apply("zx", apply("bit", guard), width=self.word)} if location.op == "pc" else {}
        results |= {CELL: value} if location.op == "memory" else {}
        for index, each in enumerate(cells[: depth + growth]):
            write(f"store_pop.80.{depth + growth - 1 - index}", AFTER + index)
            results[AFTER + index] = effects.get(each, each)
        frame.finish()
        fields |= dict.fromkeys(leaves(value, "memory"), CELL)
        rounding = self.conventions.stack_rounding
        for _ in range(self.count):
            row, mode = [], self.generator.randrange(4)
            for each in fields:
                row.append(draw_float(self.generator, each.width, row))
            inputs = dict(zip(fields, row)) | {rounding.register: rounding.codes[mode] << rounding.lowest_bit}
            with suppress(UndefinedError):
                wanted = [(at, term, evaluate(term, inputs.__getitem__)) for at, term in results.items()]
                self._expect(
                    frame,
                    {at: (each.width, inputs[each]) for each, at in fields.items()},
                    lambda got, wanted=wanted: all(agree(x, got.field(at, x.width), bits) for at, x, bits in wanted),
                    mode,
                )

    def _round_trip_on_stack(self, width):
        frame, pushed, popped = self._frame(), temp(1, width, FLOAT), temp(0, width, FLOAT)
        result = frame.new_temp(popped)
        frame.expander.write_tile(f"push.{width}", {pushed: frame.fetch(pushed)})
        frame.expander.write_tile(f"pop.{width}", {popped: result})
        frame.finish(result)
        for fields, _, expected in self._evaluations(pushed, [pushed]):
            if not floats.is_nan(expected, width):
                self._expect_result(frame, expected, fields, width)

    def _thread_pointer(self, output):
        """No program can set it, but it is not null."""
        frame = self._frame()
        pointer = frame.new_temp(output)
        frame.expander.write_tile(self.name, {output: pointer})
        frame.finish(pointer)
        self._expect(frame, {}, lambda outcome: outcome.field(0, self.word) != 0)

    def _round_trip_in_register(self, special):
        """Flip some bits of the register, read it back, and restore it. The result is what changed."""
        frame, name = self._frame(), special.register.name
        output, source = temp(0, self.word), temp(1, self.word)
        before, flipped, after = (frame.new_temp(output) for _ in range(3))
        frame.expander.write_tile(f"read.{name}", {output: before})
        frame.set(flipped, apply("xor", before, frame.fetch(source)))
        frame.expander.write_tile(f"write.{name}", {source: flipped})
        frame.expander.write_tile(f"read.{name}", {output: after})
        frame.expander.write_tile(f"write.{name}", {source: before})
        frame.finish(apply("xor", before, after))
        if rounding := next((each for each in self.conventions.roundings if each.register is special), None):
            changes = [code << rounding.lowest_bit for code in rounding.codes]
        else:
            changes = boundaries(special.width)
        for change in changes:
            self._expect_result(frame, change, {1: (self.word, change)})
