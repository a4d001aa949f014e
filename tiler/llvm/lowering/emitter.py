"""Writing a function's code: what the lowering of every kind of instruction needs."""

from collections.abc import Callable, Sequence
from functools import cache

from tiler.llvm.lowering import integers
from tiler.llvm.lowering.linkage import Linkage
from tiler.llvm.syntax import PLAIN, Passing
from tiler.llvm.types import DOUBLE_DOUBLE, HALVES, POINTER, QUAD, DataLayout, Type, Unsupported
from tiler.rtl.builder import Builder
from tiler.rtl.building import build, low_bits
from tiler.rtl.exits import QUADRUPLE, RESULT_ADDRESS, UNEXTENDED, Aggregate, Builtin, C, Call, Operation, Value
from tiler.rtl.graph import Procedure, Slot
from tiler.rtl.terms import FLOAT, INTEGER, Term, number, slot_address
from tiler.target.backend import Backend
from tiler.target.stages import registers_in

Typed = tuple[Type, Term]
_WIDEST_PASSED_VECTOR = 64


@cache
def height(term: Term) -> int:
    return 1 + max(map(height, term.args)) if term.args else 0


def is_atom(term: Term) -> bool:
    """Whether a term costs nothing to use again: a leaf, or an address in the frame or in data."""
    while term.op == "add" and term.args[1].op in ("number", "late"):
        term = term.args[0]
        if term.op == "temp":
            return False
    return not term.args


class Emitter:
    def __init__(self, procedure: Procedure, backend: Backend, layout: DataLayout, linkage: Linkage) -> None:
        self.procedure, self.backend, self.layout, self.linkage = procedure, backend, layout, linkage
        self.word, self.is_in_entry = layout.word, True
        self.room_in_frame = 1 << 16
        """For large variables. Beyond this they are allocated as `alloca` does it, whose probes are a loop."""
        self.sharers: dict[str, str] = {}
        """The variable whose slot each may share."""
        self._variable_slots: dict[str, str] = {}
        self.builder = Builder(procedure, self.word, height, {})

    def temp(self, of: Type) -> Term:
        is_float = of.kind == "float" and of.bits in self.backend.conventions.float_widths
        return self.procedure.new_temp(self.layout.width(of), FLOAT if is_float else INTEGER)

    def temps(self, of: Type) -> list[Term]:
        return [self.temp(scalar) for scalar, _ in self.layout.scalars(of)]

    def slot(self, of: Type) -> Term:
        """The address of a new place in the frame."""
        size, alignment, _ = self.layout.extent(of)
        return slot_address(self.procedure.new_slot(size, alignment), self.word)

    def variable(self, name: str, size: int, alignment: int) -> Term:
        """The address of a local variable."""
        leader, slots = self.sharers.get(name), self.procedure.slots
        if leader in self._variable_slots:
            slot = self._variable_slots[leader]
            slots[slot] = Slot(max(slots[slot].size, size), max(slots[slot].alignment, alignment))
        else:
            slot = self._variable_slots[leader or name] = self.procedure.new_slot(size, alignment)
        return slot_address(slot, self.word)

    def set(self, location: Term, value: Term) -> None:
        self.builder.emit(location, self.builder.value(value))

    def saved(self, value: Term, of: Type | None = None) -> Term:
        """The value as it is now, in a form that may be used many times. The type matters only for a float."""
        if is_atom(value):
            return value
        copy = self.temp(of) if of else self.procedure.new_temp(value.width)
        self.set(copy, value)
        return copy

    def branch(self, bit: Term, if_true: str, if_false: str) -> None:
        self.builder.branch(integers.condition(self.builder.value(bit)), if_true, if_false)

    def choose(self, of: Type, bit: Term, if_true: Callable[[], Term], if_false: Callable[[], Term]) -> Term:
        """A conditional whose arms may write code."""
        result, (first, second, join) = self.temp(of), (self.procedure.new_name() for _ in range(3))
        self.branch(bit, first, second)
        for label, arm in ((first, if_true), (second, if_false)):
            self.builder.start(label)
            self.set(result, arm())
            self.builder.go_to(join)
        self.builder.start(join)
        return result

    def select(self, of: Type, bit: Term, x: Term, y: Term) -> Term:
        # Tiles select only integers.
        return self.choose(of, bit, lambda: x, lambda: y) if of.kind == "float" else integers.select(bit, x, y)

    # Calls.

    def passed(self, of: Type, scalars: Sequence[Term], passing: Passing = PLAIN) -> list[Value]:
        """How an argument or a result travels."""
        if of.kind == "vector" or of is DOUBLE_DOUBLE:
            scalars = integers.regroup(list(map(self.saved, scalars)), self._part_width(of), self.layout.big_endian)
        elif _is_compound(of):
            members = ((of.member(index), self.layout.position(of, (index,))) for index in _indices(of))
            return [value for member, part in members for value in self.passed(member, scalars[part])]
        elif padding := self._padding(of, passing):
            scalars = [build("shl", integers.resize(scalars[0], self.word), padding)]
        return self._values(of, list(map(self.builder.value, scalars)), passing)

    def received(self, of: Type, passing: Passing = PLAIN) -> tuple[list[Value], list[Term]]:
        """Parameters for a block that takes a value, and the value's scalars in terms of them."""
        if of.kind == "vector" or of is DOUBLE_DOUBLE:
            width = self._part_width(of)
            parts = [self.procedure.new_temp(width) for _ in range(1 + (of is DOUBLE_DOUBLE))]
            scalars = integers.regroup(parts, self.layout.width(of.lane), self.layout.big_endian)
            return self._values(of, parts, passing), scalars
        if _is_compound(of):
            inner = [self.received(of.member(index)) for index in _indices(of)]
            return [value for values, _ in inner for value in values], [each for _, terms in inner for each in terms]
        if padding := self._padding(of, passing):
            whole = self.procedure.new_temp(self.word)
            return [Value(whole)], [low_bits(build("shrl", whole, padding), of.bits)]
        temps = self.temps(of)
        return self._values(of, temps, passing), temps

    def _padding(self, of: Type, passing: Passing) -> int:
        """The bits below the last piece of a structure, which lies in its register as it would in memory."""
        if passing.is_piece and not any(registers_in(self.backend.conventions.calling[C].arguments)):
            raise Unsupported("the attribute `inreg`")
        is_short = passing.is_piece and of.kind == "integer" and of.bits < self.word
        return self.word - of.bits if is_short and self.layout.big_endian else 0

    def _part_width(self, of: Type) -> int:
        """A short vector travels as a float of its size, and a pair of doubles as two."""
        width = 64 if of is DOUBLE_DOUBLE else self.layout.width(of.lane) * of.count
        if width not in (32, _WIDEST_PASSED_VECTOR):
            raise Unsupported(f"passing or returning {of}")
        return width

    def _values(self, of: Type, parts: Sequence[Term], passing: Passing) -> list[Value]:
        if of is POINTER and passing.by_value:
            size, alignment, _ = self.layout.extent(passing.by_value)
            return [Value(parts[0], aggregate=Aggregate(size, passing.alignment or alignment))] if size else []
        if of is POINTER:
            return [Value(parts[0], RESULT_ADDRESS if passing.is_result_address else "address")]
        if of.kind == "integer":
            return [Value(parts[0], passing.extension or UNEXTENDED * (32 <= of.bits < self.word))]
        scalars = [scalar for scalar, _ in self.layout.scalars(of)]
        if any(scalar in HALVES for scalar in scalars):
            raise Unsupported("a float of 16 bits")
        if QUAD in scalars and self.layout.has_extended_floats:
            raise Unsupported("passing or returning `__float128`")
        kinds = ["float"] * len(parts) if of.kind == "vector" or of is DOUBLE_DOUBLE else list(map(self._kind, scalars))
        values = list(map(Value, parts, kinds))
        if len(values) > 1 and len(set(scalars)) == 1 and self._fills_registers(values[0]):
            size, alignment, _ = self.layout.extent(of)
            values[0] = values[0]._replace(aggregate=Aggregate(size, alignment, len(values)))
        return values

    def _kind(self, scalar: Type) -> str:
        if scalar is QUAD:
            return QUADRUPLE if self.backend.conventions.quadruple_registers else ""
        return {"float": "float", "pointer": "address"}.get(scalar.kind, "")

    def _fills_registers(self, member: Value) -> bool:
        """Whether an array of these can be placed as a whole. Other members are placed one by one."""
        if member.kind == "float":
            return member.term.width in self.backend.conventions.float_widths
        return member.term.width in (self.word, 2 * self.word)

    def call(self, result: Type, make: Callable[[str], Call], passing: Passing = PLAIN) -> list[Term]:
        """End the block with the call that `make` gives for the label where it returns."""
        label, (parameters, scalars) = self.procedure.new_name(), self.received(result, passing)
        self.builder.leave(make(label))
        self.builder.start(label, tuple(parameters))
        return scalars

    def routine(self, name: str, result: Type, *operands: Typed) -> Term:
        """Call a function of the C library or of libgcc. Its narrow integers are all signed."""
        arguments = tuple(value for of, term in operands for value in self.passed(of, [term], Passing("signed")))
        callee = self.linkage.routine(name)
        return _first(self.call(result, lambda label: Call(arguments, callee, C, label)))

    def builtin(self, operation: Operation, result: Type, *operands: Typed, subject: Term | None = None) -> Term:
        arguments = tuple(value for of, term in operands for value in self.passed(of, [term]))
        width = self.layout.width(result) if result.is_scalar else operands[-1][1].width if operands else 0
        callee = subject or number(0, self.word)
        return _first(self.call(result, lambda at: Builtin(arguments, callee, C, at, operation=operation, width=width)))


def _first(scalars: list[Term]) -> Term:
    return scalars[0] if scalars else integers.ZERO


def _is_compound(of: Type) -> bool:
    """Whether an aggregate holds something that does not travel as its scalars do."""
    return of.kind in ("struct", "array") and any(
        each.kind == "vector" or each is DOUBLE_DOUBLE or _is_compound(each) for each in of.elements
    )


def _indices(aggregate: Type) -> range:
    return range(len(aggregate.elements) if aggregate.kind == "struct" else aggregate.count)
