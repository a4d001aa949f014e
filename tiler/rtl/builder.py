"""The graph builder, which front ends share: a flow graph from well-typed terms of any depth.

What it puts in the graph has one effect an RTL, no control operator and no term deeper than DEEPEST_TERM.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from tiler.rtl.exits import Branch, Call, Exit, Goto, Line, Unreachable, Value
from tiler.rtl.graph import DEEPEST_TERM, Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import Op, Term, assign, memory, number, slot_address, with_args
from tiler.rtl.usage import usage
from tiler.support.trampoline import Task, run

_TALLEST = DEEPEST_TERM - 4
"""Leaves room for what wraps a value: a comparison or a store, an effect and an RTL."""


class Builder:
    def __init__(
        self, procedure: Procedure, word: int, height: Callable[[Term], int], macros: Mapping[Op, Callable[..., Term]]
    ) -> None:
        """`macros` expand a front end's own operators, given simple operands. Their height must exceed the limit."""
        self.procedure = procedure
        self.word = word
        self._height, self._macros = height, macros
        self.block: Block | None = None
        """The block being filled, or None just after an exit."""
        self.line: Line | None = None
        """Of the code being written, if that is for a debugger."""

    def start(self, label: str, parameters: tuple[Value, ...] = ()) -> None:
        """Begin a block. The one being filled falls into it."""
        self.go_to(label)
        self.block = self.procedure.blocks[label] = Block(label, [], Unreachable(), parameters)
        if self.procedure.keeps_lines and (parameters or not self.procedure.lines):
            self.line = self.line or self.procedure.first_line
            self._note_line()  # Of the prologue, or of the code that will receive the values.

    def go_to(self, label: str) -> None:
        if self.block:
            self.leave(Goto(label))

    def leave(self, exit: Exit) -> None:
        if self.line and not isinstance(exit, Goto | Unreachable):
            self._note_line()
            exit = replace(exit, line=self.line) if isinstance(exit, Call) else exit
        self._open_block().exit = exit
        self.block = None

    def emit(self, location: Term, value: Term) -> None:
        if location.op == "lobits":
            # A global variable that does not fill its bytes.
            location = location.args[0]
            value = apply("zx", value, width=location.width)
        if self.line:
            self._note_line()
        self._open_block().body.append(assign(location, value))

    def value(self, term: Term) -> Term:
        """A term fit for the graph, after whatever code it takes to get there."""
        return term if self._height(term) <= _TALLEST else run(self._value(term))

    def saved(self, term: Term) -> Term:
        """A copy of a fit term's present value."""
        if term.is_constant:
            return term
        if term.op == "memory" and term.width > self.word * 2:
            slot = self.procedure.new_slot(term.width // 8, self.word // 8)
            copy = memory(slot_address(slot, self.word), term.width, self.word // 8)
        else:
            copy = self.procedure.new_temp(term.width)
        self.emit(copy, term)
        return copy

    def simple(self, term: Term) -> Term:
        """A fit term as one that is cheap to use several times."""
        return self.saved(term) if term.args else term

    def branch(self, condition: Term, if_true: str, if_false: str) -> None:
        run(self._branch(condition, if_true, if_false))

    def assign(self, locations: Sequence[Term], values: Sequence[Term]) -> None:
        """Assign in parallel. A store waits, its address and value saved, if a later one reads what it writes."""
        pairs = [(self._location(location), self.value(value)) for location, value in zip(locations, values)]
        if len(pairs) == 1:
            self.emit(*pairs[0])
            return
        waiting = []
        for (location, value), must_wait in zip(pairs, _read_later(pairs)):
            if not must_wait:
                self.emit(location, value)
            elif location.op == "memory":
                waiting.append((with_args(location, (self.saved(location.args[0]),)), self.saved(value)))
            else:
                waiting.append((location, self.saved(value)))
        for location, value in waiting:
            self.emit(location, value)

    def _note_line(self) -> None:
        procedure, line = self.procedure, self.line
        if line and procedure.lines.setdefault(self._open_block().label, line) != line and procedure.keeps_lines:
            self.start(label := procedure.new_name())
            procedure.lines[label] = line

    def _open_block(self) -> Block:
        if self.block is None:
            label = self.procedure.new_name()
            self.block = self.procedure.blocks[label] = Block(label, [], Unreachable())
        return self.block

    def _location(self, location: Term) -> Term:
        return with_args(location, (self.value(location.args[0]),)) if location.op == "memory" else location

    def _value(self, term: Term) -> Task[Term]:
        if self._height(term) <= _TALLEST:
            return term
        if term.op == "bit" and term.args[0].op in ("conjoin", "disjoin", "not"):
            return (yield from self._bit(term.args[0]))
        operands = []
        for operand in term.args:
            fit = yield self._value(operand)
            # A bool cannot be saved, so a comparison may stand one level too tall until its `bit` is.
            too_tall = self._height(fit) >= _TALLEST and fit.width
            operands.append(self._in_temp(fit) if too_tall else fit)
        if term.op in self._macros:
            return self._macros[term.op](*(self._in_temp(each) if each.args else each for each in operands))
        whole = with_args(term, tuple(operands))
        return self._in_temp(whole) if term.op == "bit" and self._height(whole) > _TALLEST else whole

    def _in_temp(self, term: Term) -> Term:
        copy = self.procedure.new_temp(term.width)
        self.emit(copy, term)
        return copy

    def _bit(self, condition: Term) -> Task[Term]:
        result = self.procedure.new_temp(1)
        holds, fails, done = (self.procedure.new_name() for _ in range(3))
        yield self._branch(condition, holds, fails)
        for label, bit in ((holds, 1), (fails, 0)):
            self.start(label)
            self.emit(result, number(bit, 1))
            self.go_to(done)
        self.start(done)
        return result

    def _branch(self, condition: Term, if_true: str, if_false: str) -> Task[None]:
        if condition.op == "number":
            self.leave(Goto(if_true if condition.value else if_false))
        elif condition.op == "not":
            yield self._branch(condition.args[0], if_false, if_true)
        elif condition.op in ("conjoin", "disjoin"):
            undecided = self.procedure.new_name()
            outcomes = (undecided, if_false) if condition.op == "conjoin" else (if_true, undecided)
            yield self._branch(condition.args[0], *outcomes)
            self.start(undecided)
            yield self._branch(condition.args[1], if_true, if_false)
        else:
            fit = yield from self._value(condition)
            self.leave(Goto(if_true) if if_true == if_false else Branch(fit, if_true, if_false))


def _read_later(pairs: list[tuple[Term, Term]]) -> list[bool]:
    """For each assignment, whether a later one may read its location."""
    temps: set[Term] = set()
    loads = reads_register = False
    answers = []
    for location, value in reversed(pairs):
        answers.append(location in temps if location.op == "temp" else loads if location.args else reads_register)
        used = usage(assign(location, value))
        temps.update(used.temps_read)
        loads |= used.loads
        reads_register |= bool(used.units_read)
    return answers[::-1]
