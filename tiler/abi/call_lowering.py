"""Call lowering: applies the calling conventions.

Requires a tiled procedure. Leaves no block parameters, and no exits but Goto, Branch, Transfer and
Unreachable. The stack pointer does not move: what a transfer needs of it is noted for frame layout.

A cut stores its arguments in the continuation and jumps to a landing block, where no register holds
anything. An alternate return is a plain return with one more result, first, that says which it is.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import TypeVar

from tiler.abi.builtins import Builtins
from tiler.abi.by_value import copy_structures
from tiler.abi.callee_lowering import Departures
from tiler.abi.passing import Mover, continuation_layout, continuation_register, is_block, plus, registers_of
from tiler.abi.protocol import Protocol, changeable_units, result_units
from tiler.analysis.liveness import exposed_units
from tiler.rtl.exits import Branch, Builtin, C, Call, CutTo, Exit, Goto, Return, TailCall, Transfer, Value
from tiler.rtl.graph import Block, Procedure, Slot
from tiler.rtl.terms import (
    Term,
    effect_parts,
    leaves,
    memory,
    number,
    parallel,
    parameter,
    slot_address,
    symbol,
    temp,
)
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.shapes import TARGET

_Kind = TypeVar("_Kind", bound=Exit)


def apply_conventions(procedure: Procedure, backend: Backend) -> None:
    _Conventions(procedure, backend).apply()


class _Conventions:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.backend = procedure, backend
        self.word = backend.storage.word
        self.mover = Mover(procedure, backend)
        self.departures = Departures(procedure, backend, self.mover)
        self.builtins = Builtins(procedure, backend)
        self.changeable = changeable_units(backend)
        self.stack_pointer = backend.conventions.stack_pointer
        self.linkage = backend.conventions.linkage_area
        self.landings: dict[str, str] = {}
        """The landing block of each continuation that is cut or unwound to."""
        self.following: dict[str, list[Block]] = {}
        """New blocks to put after a block."""
        self.rare: list[Block] = []
        """New blocks to put last."""

    def apply(self) -> None:
        procedure = self.procedure
        self._guard_entry()
        self._rewrite_blocks(Call, partial(copy_structures, self.builtins.expander))
        blocks = list(procedure.blocks.values())
        receiving = self._save_variadic(blocks) + self.departures.receive_formals()
        procedure.entry.body[:0] = receiving + self._make_continuations(blocks)
        for block in blocks:
            block.exit = self._leave(block)
        ordered = [each for block in blocks for each in (block, *self.following.get(block.label, ()))]
        procedure.blocks = {block.label: block for block in ordered + self.rare}
        self._rewrite_blocks(Builtin, self.builtins.expand)
        self._find_base(len(receiving))
        procedure.entry.body += self.builtins.entry_code
        for block in blocks:
            block.parameters = ()

    def _rewrite_blocks(self, kind: type[_Kind], rewrite: Callable[[Block, _Kind], list[Block]]) -> None:
        """`rewrite` gives the new blocks to put after one that has such an exit."""
        ordered: list[Block] = []
        for block in self.procedure.blocks.values():
            ordered += (block, *rewrite(block, block.exit)) if isinstance(block.exit, kind) else (block,)
        self.procedure.blocks = {block.label: block for block in ordered}

    def _guard_entry(self) -> None:
        """Put a barrier after the code that receives the formals, if that may store them or read the return address."""
        procedure, entry = self.procedure, self.procedure.entry
        if any(map(is_block, entry.parameters)) or any(map(_needs_entry, procedure.blocks.values())):
            rest = Block(procedure.new_name(), entry.body, entry.exit)
            entry.body, entry.exit = [], Builtin((), number(0, self.word), C, rest.label, operation="barrier")
            procedure.blocks = {entry.label: entry, rest.label: rest} | procedure.blocks

    def _find_base(self, received: int) -> None:
        """If the code uses its base, set that after the entry's first instructions, which receive the formals."""
        procedure, entry = self.procedure, self.procedure.entry
        if procedure.base and any(procedure.base in usage(each).temps_read for each in procedure.terms()):
            rest = Block(procedure.new_name(), entry.body[received:], entry.exit)
            del entry.body[received:]
            added = self.builtins.set_base(entry, procedure.base, rest.label)
            procedure.blocks = {each.label: each for each in (entry, *added, rest)} | procedure.blocks

    def _save_variadic(self, blocks: list[Block]) -> list[Term]:
        if not any(isinstance(each.exit, Builtin) and each.exit.operation == "va_start" for each in blocks):
            return []
        return self.builtins.variadic.save_registers(self.mover, units(*registers_of(self.departures.formals)))

    def _leave(self, block: Block) -> Exit:
        match block.exit:
            case Call() as call if not isinstance(call, Builtin):
                return self._call(block, call)
            case Return() as leaving:
                return self.departures.return_(leaving, block.body)
            case TailCall() as jump:
                return self.departures.tail_call(jump, block.body) or self._call_and_return(block, jump)
            case CutTo() as cut:
                return self._cut(cut, block.body)
        return block.exit

    def _make_continuations(self, blocks: list[Block]) -> list[Term]:
        """Make the landing blocks, and return the code that sets up the continuations used as values."""
        procedure = self.procedure
        if not procedure.continuations:
            return []
        reached = {label for block in blocks for label in _cut_targets(block.exit)}
        everything = parallel(term for block in blocks for term in (*block.body, *block.exit.operands()))
        mentioned = {each.name for each in leaves(everything, "late")}
        slots, procedure.continuations = procedure.continuations, {}
        code = []
        for label, slot in slots.items():
            parameters = procedure.blocks[label].parameters if label in reached else ()
            layout = continuation_layout(parameters, self.backend)
            widest = max((each.term.width * len(each.terms()) for each in parameters), default=self.word)
            alignment = min(max(widest, self.word) // 8, self.backend.conventions.stack_alignment)
            procedure.slots[slot] = Slot(layout.stack_size, alignment)
            if label in reached:
                address = slot_address(slot, self.word)
                landing = self._rare_block(self.mover.receive(parameters, layout, address), Goto(label))
                self.landings[label] = landing
                procedure.continuations[landing] = slot
                procedure.frame.landings[landing] = parameters
                procedure.addressed.add(landing)
                if slot in mentioned:
                    code += self.mover.copy(
                        memory(address, self.word), procedure.address_of(symbol(landing, self.word))
                    )
        return code

    def _rare_block(self, body: list[Term], leaving: Exit) -> str:
        self.rare.append(Block(self.procedure.new_name(), body, leaving))
        return self.rare[-1].label

    def _cut(self, cut: CutTo, code: list[Term]) -> Transfer:
        mover, carrier = self.mover, continuation_register(self.backend)
        continuation = mover.in_temp(cut.callee, code)
        code += mover.send(cut.arguments, continuation_layout(cut.arguments, self.backend), continuation)
        target = mover.in_temp(memory(continuation, self.word), code)
        *steps, last = mover.copy(carrier, continuation) + mover.control("jump", target, units(carrier))
        code += steps
        targets = tuple(self.landings[label] for label in cut.cuts_to)
        return Transfer(last, targets, units(carrier), self.changeable if targets else 0)

    def _call(self, block: Block, call: Call) -> Transfer:
        mover, layout = self.mover, self.procedure.frame
        protocol = Protocol.to_enter(self.backend, call.convention, call.callee.name)
        callee = mover.code_address(call.callee, block.body)
        placement = protocol.arguments(call.arguments, call.fixed_arguments)
        popped = protocol.popped(placement)
        layout.outgoing = max(layout.outgoing, self.linkage + max(placement.stack_size, popped))
        block.body += mover.send(call.arguments, placement, plus(self.stack_pointer, self.linkage))
        carried = units(*registers_of(placement))
        if call.fixed_arguments is not None:
            carried |= mover.count_floats(placement, protocol.calling.float_count, block.body)
        *steps, last = mover.control("call", callee, carried)
        block.body += steps

        returns_to = self._returns(block, call, popped)
        unwinds, cuts = (tuple(self.landings[label] for label in each) for each in (call.unwinds_to, call.cuts_to))
        notes = replace(call, arguments=(), returns_to=returns_to, also_returns_to=(), unwinds_to=unwinds, cuts_to=cuts)
        changed = self.changeable if unwinds or cuts else self.changeable & ~protocol.preserved
        return Transfer(last, tuple(dict.fromkeys(notes.successors())), carried, changed, notes, popped)

    def _returns(self, block: Block, call: Call, popped: int) -> str | None:
        """Receive the results of each way that a call may return, and give the block where it does."""
        if not call.also_returns_to:
            if call.returns_to is not None:
                target = self.procedure.blocks[call.returns_to]
                target.body[:0] = self._receive_results(call, popped, target.parameters)
            return call.returns_to

        which = Value(self.procedure.new_temp(self.word))
        ways = []
        for index, label in enumerate((*call.also_returns_to, call.returns_to)):
            if label is not None:
                results = self._receive_results(call, popped, (which, *self.procedure.blocks[label].parameters), 1)
                ways.append((index, Block(self.procedure.new_name(), results, Goto(label))))
        # The normal return is tested first, and the way that is left over needs no test.
        (_, start), *tested = ways
        chain = [start]
        waiting = reduce(or_, (exposed_units(way.body) for _, way in ways), 0)
        for index, way in tested:
            test = self._test(which.term, index, way.label, start.label, waiting & result_units(self.backend))
            chain += (way, test)
            start = test
        start.body[:0] = self._receive_results(call, popped, (which,))
        chain.reverse()
        self.following[block.label] = chain[:2]
        self.rare += chain[2:]
        return start.label

    def _receive_results(self, call: Call, popped: int, values: tuple[Value, ...], skip: int = 0) -> list[Term]:
        placement = Protocol(self.backend, call.convention).results(values, call.fixed_arguments is not None)
        base = popped + self.linkage
        self.procedure.frame.outgoing = max(self.procedure.frame.outgoing, base + placement.stack_size)
        wanted = placement._replace(places=placement.places[skip:])
        return self.mover.receive(values[skip:], wanted, plus(self.stack_pointer, base))

    def _test(self, which: Term, index: int, if_equal: str, otherwise: str, live: int) -> Block:
        """The other results wait in the `live` units."""
        held = self.procedure.new_temp(self.word)
        code = self.mover.copy(held, number(index, self.word), live)
        bindings = {
            temp(1, self.word): which,
            temp(2, self.word): held,
            parameter(TARGET, self.word): symbol(if_equal, self.word),
        }
        *steps, last = self.mover.expander.instantiate("branch.eq", bindings, live)
        _, _, condition = effect_parts(last.args[0])
        return Block(self.procedure.new_name(), code + steps, Branch(condition, if_equal, otherwise))

    def _call_and_return(self, block: Block, jump: TailCall) -> Transfer:
        """For a callee that cannot take over the frame: call it, and pass on whatever registers it returns."""
        code: list[Term] = []
        after = Block(self.procedure.new_name(), code, self.departures.leave(code, result_units(self.backend)))
        self.procedure.blocks[after.label] = after
        self.following[block.label] = [after]
        return self._call(block, Call(jump.arguments, jump.callee, jump.convention, after.label, jump.fixed_arguments))


def _cut_targets(leaving: Exit) -> tuple[str, ...]:
    if isinstance(leaving, Call):
        return leaving.unwinds_to + leaving.cuts_to
    return leaving.cuts_to if isinstance(leaving, CutTo) else ()


def _needs_entry(block: Block) -> bool:
    return isinstance(block.exit, Builtin) and block.exit.operation in ("va_start", "return_address")
