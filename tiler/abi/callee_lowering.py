"""A procedure's side of its convention: how it receives its formals, returns, and makes tail calls."""

from collections.abc import Sequence

from tiler.abi.passing import Mover, plus, registers_of
from tiler.abi.protocol import Protocol, link_units
from tiler.rtl.exits import NATIVE, C, Return, TailCall, Transfer, Value
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import INTEGER, Term, frame, goto, memory, number, temp
from tiler.rtl.usage import usage
from tiler.support.diagnostics import error
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.shapes import popping_return


class Departures:
    def __init__(self, procedure: Procedure, backend: Backend, mover: Mover) -> None:
        self.procedure, self.backend, self.mover = procedure, backend, mover
        self.conventions, self.layout = backend.conventions, procedure.frame
        self.word = backend.storage.word
        self.pushed = 0 if self.conventions.return_address else self.word // 8
        """The bytes that a call instruction pushes."""
        own = Protocol.to_enter(backend, procedure.convention, procedure.name)
        formals = procedure.entry.parameters
        self.formals = own.arguments(formals, len(formals) if procedure.is_variadic else None)
        self.layout.popped = own.popped(self.formals)
        self.layout.overhang = self.pushed
        # A native procedure may have been jumped to from a C one, and so return to C.
        self.layout.preserved = own.preserved | Protocol(backend, C).preserved

    def receive_formals(self) -> list[Term]:
        first = plus(frame(self.word), self.conventions.linkage_area)
        return self.mover.receive(self.procedure.entry.parameters, self.formals, first)

    def return_(self, leaving: Return, code: list[Term]) -> Transfer:
        which = (Value(number(leaving.index, self.word)),) if leaving.alternates else ()
        values = which + leaving.arguments
        placement = Protocol(self.backend, leaving.convention).results(values, self.procedure.is_variadic)
        if placement.stack_size and not self.layout.popped:
            self.layout.arguments_stay = False
        first = plus(frame(self.word), self.layout.popped + self.conventions.linkage_area)
        return self.leave(code, units(*registers_of(placement)), self.mover.send(values, placement, first))

    def leave(self, code: list[Term], results: int, sending: Sequence[Term] = ()) -> Transfer:
        """Return, after the instructions of `sending` have put results in the registers of `results`."""
        popped = self.layout.popped
        if popped and self.pushed:
            returning = popping_return(self.conventions, self.pushed + popped)
            if match := self.backend.recognizer.select(returning, results):
                code += sending
                return Transfer(match.rtl, units_read=results, leaves_at=-self.pushed)
        code += self._move_return_address(popped)
        *steps, last = *sending, *self.mover.expander.instantiate("return", {}, results)
        code += steps
        return Transfer(last, units_read=results, leaves_at=popped - self.pushed)

    def tail_call(self, jump: TailCall, code: list[Term]) -> Transfer | None:
        """None if the callee would need stack that is not ours to give, or would lose a preserved register."""
        mover, layout = self.mover, self.layout
        protocol = Protocol.to_enter(self.backend, jump.convention, jump.callee.name)
        placement = protocol.arguments(jump.arguments, jump.fixed_arguments)
        room = 0 if layout.popped else self.formals.stack_size
        if (protocol.name != NATIVE and placement.stack_size > room) or layout.preserved & ~protocol.preserved:
            return None

        new_frame = layout.popped - protocol.popped(placement)
        target = mover.code_address(jump.callee, code)
        code += self._move_return_address(new_frame)
        first = plus(frame(self.word), new_frame + self.conventions.linkage_area)
        sending, carried = mover.send(jump.arguments, placement, first), units(*registers_of(placement))
        if jump.fixed_arguments is not None:
            carried |= mover.count_floats(placement, protocol.calling.float_count, sending)
        if target.op != "symbol":
            holder = self._free_register(carried)
            if carried & self.backend.spill_clobbers:  # The way to the holder leads through an accumulator.
                code += mover.copy(holder, target)
            else:
                sending += mover.copy(holder, target, carried)
            target = holder
        *steps, last = mover.control("jump", target, carried)
        code += sending + steps
        layout.overhang = max(layout.overhang, self.pushed - new_frame)
        layout.arguments_stay &= not placement.stack_size
        return Transfer(last, units_read=carried | usage(last).units_read, leaves_at=new_frame - self.pushed)

    def _move_return_address(self, new_frame: int) -> list[Term]:
        """A pushed return address must lie just below the frame that control leaves to."""
        if not (self.pushed and new_frame):
            return []
        self.layout.arguments_stay = False
        old, new = (memory(plus(frame(self.word), top - self.pushed), self.word) for top in (0, new_frame))
        code: list[Term] = []
        held = self.mover.in_temp(old, code)
        return code + self.mover.copy(new, held)

    def _free_register(self, carried: int) -> Term:
        """One that the epilogue leaves alone."""
        taken = carried | self.layout.preserved | link_units(self.backend)
        words = (each for each in self.conventions.allocatable[INTEGER] if each.width == self.word)
        free = [each for each in words if not units(each) & taken]
        found = next((each for each in free if self.backend.recognizer.matches(goto(each))), None)
        # A machine that jumps only through a special register moves the target there from any other.
        if not self.backend.recognizer.matches(goto(temp(0, self.word))):
            found = found or next(iter(free), None)
        if found is None:
            raise error(self.procedure.position, "the convention leaves no register for the target of this `jump`")
        return found
