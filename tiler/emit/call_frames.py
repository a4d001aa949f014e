"""How to find the caller's registers at each instruction, in the terms of DWARF's call frame information.

Requires a procedure whose instructions are final. They are run on symbolic values, so no pass has to say what it did
to the frame. All paths into a block agree about the frame, and so each block is visited once.

The canonical frame address (CFA) is the caller's stack pointer. For a native callee it is that after the arguments have
been popped, since tail calls change how many there are and only the sum is the same for every callee.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from tiler.abi.passing import continuation_register, plus
from tiler.abi.protocol import link_units
from tiler.analysis.liveness import exit_usage
from tiler.rtl.exits import NATIVE, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, effect_parts, frame, memory, pc, signed, substitute, variable
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units


class Row(NamedTuple):
    """The CFA is `base` plus `offset`."""

    base: Term | None
    """None if the CFA is not known, and so an unwinder must stop."""
    offset: int
    saved: tuple[tuple[Term, int], ...]
    """Registers, each with its offset from the CFA. A return address that the call pushed is `pc`."""


Rows = dict[str, dict[int, Row]]
"""By label and position, as in `Directives`, the row that starts there. Each block that is reached has one at 0."""


def entry_row(backend: Backend, popped: int = 0) -> Row:
    word, stack = backend.storage.word, backend.conventions.stack_pointer
    if backend.conventions.return_address:
        return Row(stack, popped, ())
    return Row(stack, popped + word // 8, ((pc(word), -popped - word // 8),))


def call_frame_rows(procedure: Procedure, backend: Backend) -> Rows:
    return _Analysis(procedure, backend).run()


@dataclass(slots=True)
class _State:
    values: dict[Term, Term]
    """Of the registers that hold a number, the CFA plus a number, or a variable that stands for a caller's value."""
    known: int
    """The units of those registers."""
    unsaved: dict[Term, Term]
    """The registers that have yet to be saved, by their variables. It is replaced, and never changed."""
    row: Row

    def forget(self, written: int) -> None:
        if written & self.known:
            self.values = {each: value for each, value in self.values.items() if not each.register.units & written}
            self.known = units(*self.values)

    def learn(self, register: Term, value: Term) -> None:
        self.values[register] = value
        self.known |= register.register.units


class _Analysis:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.backend, self.layout = procedure, backend, procedure.frame
        self.word, self.stack = backend.storage.word, backend.conventions.stack_pointer
        self.cfa, self.return_address = frame(self.word), variable("return address", self.word)
        self.popped = self.layout.popped if procedure.convention == NATIVE else 0
        self.bases = [each for each in (self.layout.pointer, self.stack) if each]
        self.base_units = units(*self.bases)

    def run(self) -> Rows:
        rows: Rows = {}
        pending = [(self.procedure.entry.label, self._at_entry())]
        while pending:
            label, before = pending.pop()
            if label not in rows:
                block, state = self.procedure.blocks[label], replace(before, values=dict(before.values))
                if label in self.procedure.continuations:
                    self._land(state, label)
                rows[label] = self._run_block(block, state)
                pending += ((each, state) for each in reversed(block.exit.successors()))
        return rows

    def _at_entry(self) -> _State:
        conventions, written = self.backend.conventions, 0
        for block in self.procedure.blocks.values():
            written |= exit_usage(block.exit).units_written
            for rtl in (*block.body, *block.delayed):
                written |= usage(rtl).units_written
        written &= (self.layout.preserved | link_units(self.backend)) & ~units(self.stack)
        kept = [conventions.return_address, *(r for each in conventions.calling.values() for r in each.preserved)]
        values = {each: variable(each.register.name, each.width) for each in kept if each and units(each) & written}
        unsaved, row = {value: each for each, value in values.items()}, entry_row(self.backend, self.popped)
        values[self.stack] = plus(self.cfa, -row.offset)
        return _State(values, units(*values), unsaved, row)

    def _land(self, state: _State, label: str) -> None:
        """A cut leaves only the continuation's address."""
        carrier, offset = continuation_register(self.backend), self.layout.offsets[self.procedure.continuations[label]]
        state.forget(state.known)
        state.learn(carrier, plus(self.cfa, offset - self.popped))
        state.row = Row(carrier, self.popped - offset, state.row.saved)

    def _run_block(self, block: Block, state: _State) -> dict[int, Row]:
        rows, leaving, end = {0: state.row}, block.exit, len(block.body)
        moves_return = (
            isinstance(leaving, Transfer)
            and leaving.leaves_at not in (None, -self.word // 8)
            and self.backend.conventions.return_address is None
        )
        is_call, last = isinstance(leaving, Transfer) and leaving.call is not None, end + len(block.delayed)
        # An unwinder finds a call's row just before the return address, so that must tell what its slots have done.
        for position, rtl in (*enumerate(block.body, 1), *enumerate(block.delayed, end + 2 - is_call)):
            used, row = usage(rtl), state.row
            is_plain = used.loads or used.stores or used.units_read & ~state.known
            if not is_plain or used.units_written & self.base_units or (used.stores and state.unsaved) or moves_return:
                self._run(rtl, state, moves_return)
                if state.row != row:
                    rows[position] = state.row
            else:
                state.forget(used.units_written)
        if isinstance(leaving, Transfer) and leaving.call:
            state.forget(leaving.units_written & ~self.base_units)
            if leaving.popped and self.stack in state.values:
                state.learn(self.stack, plus(state.values[self.stack], leaving.popped))
                self._rebase(state)
                rows[last if leaving.call.convention == NATIVE else last + 1] = state.row
        return rows

    def _run(self, rtl: Term, state: _State, moves_return: bool) -> None:
        results = []
        for each in rtl.args:
            location, value, _ = effect_parts(each)
            if location.op == "register":
                results.append((location, self._evaluate(value, state, moves_return)))
            elif location.op == "memory" and (stored := state.values.get(value)):
                self._store(stored, location, state)
        written = usage(rtl).units_written
        state.forget(written)
        for register, result in results:
            if result:
                state.learn(register, result)
        if written & self.base_units or state.row.base not in self.bases:
            self._rebase(state)

    def _evaluate(self, term: Term, state: _State, moves_return: bool = False) -> Term | None:
        used = usage(term)
        if used.units_read & ~state.known or (used.loads and not moves_return):
            return None
        value = simplify(substitute(term, state.values))
        if moves_return and value is memory(plus(self.cfa, dict(state.row.saved)[pc(self.word)]), self.word):
            return self.return_address
        return value if value.op in ("number", "variable") or self._offset(value) is not None else None

    def _offset(self, value: Term | None) -> int | None:
        if value and value.op == "add" and value.args[0] is self.cfa and value.args[1].op == "number":
            return signed(value.args[1].value, self.word)
        return 0 if value is self.cfa else None

    def _store(self, value: Term, location: Term, state: _State) -> None:
        register = pc(self.word) if value is self.return_address else state.unsaved.get(value)
        if register and (offset := self._offset(self._evaluate(location.args[0], state))) is not None:
            state.unsaved = {each: owner for each, owner in state.unsaved.items() if each is not value}
            state.row = state.row._replace(saved=tuple((dict(state.row.saved) | {register: offset}).items()))

    def _rebase(self, state: _State) -> None:
        """What the stack pointer has risen past has been restored."""
        saved, bottom = state.row.saved, self._offset(state.values.get(self.stack))
        if bottom is not None:
            saved = tuple((each, at) for each, at in saved if at >= bottom or each.op == "pc")
        for base in (*self.bases, state.row.base):
            if base and (offset := self._offset(state.values.get(base))) is not None:
                state.row = Row(base, -offset, saved)
                return
        state.row = Row(None, 0, saved)
