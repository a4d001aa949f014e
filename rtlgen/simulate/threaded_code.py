"""Running a processor quickly, as threaded code: arrays of decoded instructions, each with its compiled handler."""

import ctypes
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from rtlgen.simulate.c_source import operand_order
from rtlgen.simulate.handlers import BUCKETS, PC_CELL, Handlers, Op, State, Window
from rtlgen.simulate.processor import Change, Decoded, Processor, delay_of
from tiler.interpreter.state import Fault
from tiler.rtl.terms import TRUE, effect_parts, mask, pc

_LONGEST_RUN = 64
_WIDEST_ACCESS = 8
_POINTER = ctypes.c_void_p


class ThreadedCode:
    """Requires that some handlers have been compiled."""

    def __init__(self, processor: Processor, handlers: Handlers) -> None:
        self._processor, self._handlers, self._bus = processor, handlers, processor.bus
        self._state = State(console=self._bus.layout.console)
        signature = ctypes.CFUNCTYPE(ctypes.c_uint64, _POINTER, _POINTER, _POINTER, ctypes.c_uint64)
        self._run = signature(handlers.named("run") or 0)
        self._in_python, self._elsewhere = handlers.named("leave_to_python"), handlers.named("continue_elsewhere")
        self._nowhere = Op(self._in_python, pc=mask(64))
        self._ops: dict[int, tuple[Op, Decoded]] = {}
        self._unfused: list[list[tuple[Op, Decoded]]] = []
        """Blocks of neighbours."""
        self._bases = {
            each: ctypes.addressof(ctypes.c_char.from_buffer(data)) for each, data in self._bus.memories.items()
        }
        for index, region in enumerate(self._bases):
            self._state.loads[index] = _window(region.start, region.end, self._bases[region])
        self._cells = list(processor.registers.numbers)
        self._watched: range | None = None
        processor.on_new_code = self.flush

    def flush(self) -> None:
        """Hands the counts over, and forgets the rest."""
        for op, decoded in self._ops.values():
            decoded.runs += op.runs
        self._ops.clear()
        self._unfused.clear()
        ctypes.memset(self._state.buckets, 0, ctypes.sizeof(self._state.buckets))

    def run(self, fuel: int) -> bool:
        """At most so many steps. Whether the instruction that it stops at is for Python to run."""
        processor, state = self._processor, self._state
        if processor.pc not in self._ops:
            self._translate(processor.pc)
        if self._bus.code is not self._watched:
            self._open_stores()
        op = self._ops[processor.pc][0]
        left = self._run(ctypes.byref(state), ctypes.byref(op), processor.registers.shared, fuel)
        processor.steps, processor.pc = processor.steps + fuel - left, state.pc
        if state.written:
            self._bus.stdout.write(ctypes.string_at(state.output, 8 * state.written)[::8])
            self._bus.stdout.flush()
            state.written = 0
        if state.waiting:
            self._hand_over_pending()
        return left > 0 and state.pc in self._ops

    def fuse(self, least_runs: int) -> None:
        """Gives each block that has run so often one handler, with its operands as constants. Raises NoCompiler."""
        blocks = [each for block in self._unfused for each in self._split(block, least_runs)]
        hot = [each for each in blocks if len(each) > 1 and each[0][0].runs >= least_runs]
        self._unfused = [each for each in blocks if len(each) > 1 and each[0][0].runs < least_runs]
        if hot:
            parts = [[(decoded.instruction.layout.variant, op.operands[:]) for op, decoded in each] for each in hot]
            for block, handler in zip(hot, self._handlers.fuse(parts)):
                block[0][0].run = handler

    def _split(self, block: list[tuple[Op, Decoded]], least_runs: int) -> Iterator[list[tuple[Op, Decoded]]]:
        """Where control often enters, where it has mostly left, and around what only Python runs."""
        start = 0
        for index, ((before, _), (op, _)) in enumerate(pairwise(block), 1):
            is_entered, is_left = op.runs - before.runs > least_runs // 4, 8 * op.runs < block[start][0].runs
            if is_entered or is_left or self._in_python in (before.run, op.run):
                yield block[start:index]
                start = index
        yield block[start:]

    def _hand_over_pending(self) -> None:
        processor, state = self._processor, self._state
        for each in state.pending[: state.waiting]:
            location = pc(processor.code.storage.word) if each.cell == PC_CELL else self._cells[each.cell]
            kept = each.kept and processor.registers.shared[each.cell] & each.kept
            processor.pending.append((processor.steps + each.steps + 1, Change(location, 0, kept | each.bits)))
        state.waiting = 0

    def _open_stores(self) -> None:
        """Handlers may store on either side of the code. Python must see each store into it."""
        bus, ram = self._bus, self._bus.layout.ram
        closed = [each for each in (bus.code, bus.read_only) if each] or [range(ram.start, ram.start)]
        sides = [(max(each.stop for each in closed), ram.end), (ram.start, min(each.start for each in closed))]
        for index, (start, end) in enumerate(sides):
            self._state.stores[index] = _window(start, max(start, end), self._bases[ram] + start - ram.start)
        self._watched = bus.code

    def _translate(self, address: int) -> None:
        """Raises Fault if there is no instruction at the address."""
        processor, state = self._processor, self._state
        run, left = [processor.decode(address)], _LONGEST_RUN
        with suppress(Fault):
            while True:
                last = run[-1].instruction
                following = (last.address + last.size) & mask(processor.code.storage.word)
                left = min(left - 1, delay_of(last)) if _always_jumps(run[-1]) else left - 1
                if not left or following in self._ops or following == address:
                    break
                run.append(processor.decode(following))
        ops = (Op * (len(run) + 1))()
        ops[len(run)] = Op(self._elsewhere, pc=following, target=ctypes.addressof(self._nowhere))
        for op, decoded in zip(ops, run):
            instruction, variant = decoded.instruction, decoded.instruction.layout.variant
            handler = None if processor.never_ends(decoded) else self._handlers.address(variant)
            bucket = instruction.address // processor.code.alignment % BUCKETS
            op.run, op.pc, op.target = handler or self._in_python, instruction.address, ctypes.addressof(self._nowhere)
            op.chain, state.buckets[bucket] = state.buckets[bucket], ctypes.addressof(op)
            if handler:
                values = [
                    *map(instruction.operands.__getitem__, operand_order(variant)[:-1]),
                    processor.following(instruction),
                ]
                op.operands[: len(values)] = values
            self._ops[instruction.address] = op, decoded
        self._unfused.append([self._ops[each.instruction.address] for each in run])


def _always_jumps(decoded: Decoded) -> bool:
    effects = map(effect_parts, decoded.instruction.layout.variant.effects or ())
    return any(location.op == "pc" and guard is TRUE for location, _, guard in effects)


def _window(start: int, end: int, base: int) -> Window:
    return Window(start, end - start, max(end - start - _WIDEST_ACCESS + 1, 0), base)
