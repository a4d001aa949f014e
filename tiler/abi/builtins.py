"""Expanding builtins: volatile accesses, fences, `alloca`, variadic arguments and thread-local addresses.

A builtin's code stands between two barriers. A barrier is a call of no instruction, so every pass takes it to read and
write all memory, and leaves it alone. A result crosses the second barrier in a register, which keeps its code alive.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from tiler.abi import tls
from tiler.abi.passing import plus
from tiler.abi.pic import base_from, pc_reading
from tiler.abi.placement import round_up
from tiler.abi.protocol import Protocol, link_units
from tiler.abi.variadic import VariadicArguments
from tiler.rtl.building import build, low_bits
from tiler.rtl.exits import Builtin, C, Goto, Transfer, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import INTEGER, Term, assign, frame, memory, number, parallel, temp
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.support.diagnostics import error
from tiler.target.backend import Backend
from tiler.target.conventions import units

GUARD_SIZE = 4096
"""In bytes. The stack must not grow by more without a store, or it might step over its guard page."""


class Builtins:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.backend, self.conventions = procedure, backend, backend.conventions
        self.expander = Expander(procedure, backend)
        self.cursor, self.word, self.stack = self.expander.cursor, backend.storage.word, self.conventions.stack_pointer
        self.entry_code: list[Term] = []

    @cached_property
    def variadic(self) -> VariadicArguments:
        return VariadicArguments(self.procedure, self.backend)

    def expand(self, block: Block, builtin: Builtin) -> list[Block]:
        """Give the block another exit, and return the blocks that follow it. All calls must have been lowered."""
        assert builtin.returns_to
        results = self.procedure.blocks[builtin.returns_to].parameters
        with self.cursor.continuing(block) as added:
            if builtin.operation == "thread_local":
                self._write([assign(results[0].term, self._in_this_thread(builtin))])
            else:
                self._barrier(builtin)
                if builtin.operation not in ("barrier", "fence"):
                    self._write_operation(builtin, [each.term for each in builtin.arguments], results)
            self.cursor.finish(Goto(builtin.returns_to))
        return added

    def set_base(self, block: Block, base: Term, following: str) -> list[Block]:
        """Like `expand`. The barrier stands for the instructions that `read_pc` will put there."""
        carrier = self._free_register(base)
        written = usage(parallel(pc_reading(self.procedure, self.backend, carrier))).units_written & ~units(self.stack)
        with self.cursor.continuing(block) as added:
            self._barrier(Builtin((), carrier, C, None, operation="base"), written=written)
            here = base if self.procedure.address_table is None else self.procedure.new_temp(self.word)
            self._write([assign(here, carrier), assign(base, base_from(self.procedure, here))])
            self.cursor.finish(Goto(following))
        return added

    def _in_this_thread(self, builtin: Builtin) -> Term:
        """The linker may rewrite the machine's `load`, so no pass must. A barrier stands for it until emission."""
        storage, offset = tls.thread_storage(self.procedure, self.backend), self.procedure.new_temp(self.word)
        if storage.literal:
            self._write([assign(offset, tls.from_literal(self.procedure, storage, builtin.callee))])
        if register := storage.register:
            self._write([assign(register, offset)] if storage.literal else [])
            self._barrier(builtin, units(register) if storage.literal else 0, units(register))
            self._write([assign(offset, register)])
        pointer = self.procedure.new_temp(self.word)
        self._write([assign(pointer, storage.pointer)])
        return build("add", pointer, offset)

    def _write_operation(self, builtin: Builtin, operands: list[Term], results: tuple[Value, ...]) -> None:
        value = None
        match builtin.operation:
            case "load":
                value = build("zx", memory(operands[0], builtin.width), width=results[0].term.width)
            case "store":
                self._write([assign(memory(operands[0], builtin.width), low_bits(operands[1], builtin.width))])
            case "alloca":
                value = self._allocate(operands[0])
            case "stack_save":
                value = self.stack
            case "stack_restore":
                self._set_stack(operands[0])
            case "frame_address":
                value = plus(frame(self.word), -self.word // 8)
            case "return_address":
                value = self._return_address
            case "va_start":
                self._write(self.variadic.start(operands[0]))
            case "va_copy":
                self._write(self.variadic.copy(*operands))
            case "va_arg":
                self._next_argument(operands[0], builtin.width, results)
            case "stack":
                value = self._compute_on_stack(builtin.tiles, operands)
        if value is None:
            self._barrier(builtin)
        else:
            carrier = self._free_register(results[0].term)
            self._write([assign(carrier, value)])
            self._barrier(builtin, units(carrier))
            self._write([assign(results[0].term, carrier)])

    def _compute_on_stack(self, tiles: Sequence[str], addresses: list[Term]) -> Term | None:
        outcome = None
        for name in tiles:
            if name.startswith("stack.branch."):
                outcome = self.procedure.new_temp(self.word)
                taken, missed = self.procedure.new_name(), self.procedure.new_name()
                self._write([assign(outcome, number(1, self.word))])
                self.expander.write_tile(name, {}, (taken, missed))
                self.cursor.start(missed)
                self._write([assign(outcome, number(0, self.word))])
                self.cursor.fall_into(taken)
            else:
                takes_address = name.startswith(("push.", "store_pop."))
                self.expander.write_tile(name, {temp(1, self.word): addresses.pop(0)} if takes_address else {})
        return outcome

    def _write(self, statements: Iterable[Term]) -> None:
        for each in statements:
            if (normal := simplify(each)).args:
                self.expander.statement(normal)

    def _barrier(self, builtin: Builtin, carried: int = 0, written: int = 0) -> None:
        following = self.procedure.new_name()
        notes = replace(builtin, arguments=(), returns_to=following)
        self.cursor.finish(Transfer(parallel(()), (following,), carried, carried | written, notes))
        self.cursor.start(following)

    def _free_register(self, like: Term) -> Term:
        taken = Protocol(self.backend, C).preserved | link_units(self.backend)
        registers = [each for each in self.conventions.allocatable[like.bank] if each.width == like.width]
        return next((each for each in registers if not units(each) & taken), registers[0])

    @cached_property
    def _return_address(self) -> Term:
        if self.conventions.return_address is None:
            return memory(plus(frame(self.word), -self.word // 8), self.word)
        saved = self.procedure.new_temp(self.word)
        self.entry_code += Expander(self.procedure, self.backend).expand(assign(saved, self.conventions.return_address))
        return saved

    def _next_argument(self, address: Term, width: int, results: tuple[Value, ...]) -> None:
        found, big_endian = self.procedure.new_temp(self.word), self.backend.storage.big_endian
        self._write(self.variadic.advance(address, width, found))
        offset = 0
        for part in (part for each in results for part in each.terms()[:: -1 if big_endian else 1]):
            padding = max(self.word - part.width, 0) // 8 if big_endian else 0
            self._write([assign(part, memory(plus(found, offset + padding), part.width))])
            offset += part.width // 8

    # A frame that grows. The outgoing area moves down with the stack pointer, and the rest has a frame pointer.

    def _allocate(self, size: Term) -> Term:
        alignment, new = self.conventions.stack_alignment, self.procedure.new_name
        bottom, (test, step, done) = self.procedure.new_temp(self.word), (new(), new(), new())
        self._write([assign(bottom, build("and", build("sub", self.stack, size), -alignment))])
        self.cursor.fall_into(test)
        self.expander.branch(simplify(build("gtu", build("sub", self.stack, bottom), GUARD_SIZE)), step, done)
        self.cursor.start(step)
        self._set_stack(plus(self.stack, -GUARD_SIZE))
        self.cursor.finish(Goto(test))
        self.cursor.start(done)
        self._set_stack(bottom)
        return plus(bottom, self.procedure.frame.outgoing)

    def _set_stack(self, address: Term) -> None:
        """The store is both a probe and, where the machine keeps one, the back chain."""
        layout = self.procedure.frame
        outgoing = max(layout.outgoing, self.conventions.linkage_area, self.word // 8)
        layout.outgoing = round_up(outgoing, self.conventions.stack_alignment)
        layout.pointer = layout.pointer or self._frame_pointer()
        self._write([assign(self.stack, address), assign(memory(self.stack, self.word), frame(self.word))])

    def _frame_pointer(self) -> Term:
        """The preserved register that the allocator would take last."""
        preserved = Protocol(self.backend, C).calling.preserved
        for each in reversed(self.conventions.allocatable[INTEGER]):
            if each in preserved and each.width == self.word:
                return each
        message = f"`alloca` needs a frame pointer, and {self.backend.name} preserves no register that could be one"
        raise error(self.procedure.position, message)
