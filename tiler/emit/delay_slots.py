"""Delay slots: choosing the instructions that run before a delayed one has its effect.

Requires a procedure whose branches are relaxed. Leaves each delayed instruction last in its block, with the block's
`delayed` as long as its delay. A slot takes an instruction from before it, from the block that follows, or from its
target, as in Gross and Hennessy, "Optimizing Delayed Branches". The rest do nothing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from tiler.analysis.effects import is_marker
from tiler.analysis.liveness import always_live, exit_usage, live_units, units_before
from tiler.emit.transfers import exit_instruction, jump_label
from tiler.rtl.exits import Branch, Goto, Transfer
from tiler.rtl.graph import NOP, Block, Procedure
from tiler.rtl.terms import Term, Usage, leaves, parallel
from tiler.rtl.usage import usage
from tiler.select.tiling.cursor import may_fault
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.recognizer import Match

_WINDOW = 12
"""How many instructions away a slot looks for one."""


def pad_delay_slots(procedure: Procedure, backend: Backend) -> None:
    if backend.conventions.delay_slots:
        _isolate(procedure, backend)
        for block, following in procedure.in_sequence():
            last = last_instruction(block, following, backend)
            block.delayed += (NOP,) * ((last.delay if last else 0) - len(block.delayed))


def fill_delay_slots(procedure: Procedure, backend: Backend) -> None:
    if backend.conventions.delay_slots:
        _isolate(procedure, backend)
        _Filler(procedure, backend).fill()
        pad_delay_slots(procedure, backend)


def last_instruction(block: Block, following: str | None, backend: Backend) -> Match | None:
    """The one whose slots are the block's `delayed`."""
    if leaving := exit_instruction(block, following, backend):
        return leaving
    return _match(block.body[-1], backend) if block.body else None


def _isolate(procedure: Procedure, backend: Backend) -> None:
    """End a block after each delayed instruction."""
    ordered = []
    for block, following in procedure.in_sequence():
        ends = [at for at, rtl in enumerate(block.body, 1) if (match := _match(rtl, backend)) and match.delay]
        if ends[-1:] == [len(block.body)] and isinstance(block.exit, Goto) and block.exit.target == following:
            ends.pop()
        ordered.append(block)
        for start, end in zip([0, *ends], ends):
            ordered.append(_split(procedure, ordered[-1], end - start))
        leaving = ordered[-1].exit
        if isinstance(leaving, Transfer) and leaving.call and (target := jump_label(ordered[-1], following)):
            jump = Block(procedure.new_name(), [], Goto(target))
            call = replace(leaving.call, returns_to=jump.label)
            ordered[-1].exit = replace(leaving, targets=(jump.label, *leaving.targets[1:]), call=call)
            ordered.append(jump)
    procedure.blocks = {block.label: block for block in ordered}


def _match(rtl: Term, backend: Backend) -> Match | None:
    return None if is_marker(rtl) else backend.recognizer.match(rtl)


def _split(procedure: Procedure, block: Block, length: int) -> Block:
    """Leave the block its first instructions, and give a new one that has the rest."""
    rest = Block(procedure.new_name(), block.body[length:], block.exit, delayed=block.delayed)
    block.body, block.exit, block.delayed = block.body[:length], Goto(rest.label), ()
    return rest


class _Filler:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self._procedure, self._backend = procedure, backend
        self._stack = units(backend.conventions.stack_pointer)
        self._predecessors = procedure.predecessors()
        self._places = {label: index for index, label in enumerate(procedure.blocks)}
        self._following = {block.label: after for block, after in procedure.in_sequence()}
        self._live_in = {}
        for label, live in live_units(procedure, backend).items():
            block = procedure.blocks[label]
            for used in (exit_usage(block.exit), *map(usage, reversed(block.body))):
                live = units_before(used, live, always_live(backend))
            self._live_in[label] = live

    def fill(self) -> None:
        """An instruction from before is always useful, so every slot has its pick of those first."""
        procedure, wanting = self._procedure, []
        for block, following in procedure.in_sequence():
            last = last_instruction(block, following, self._backend)
            if last and last.delay:
                self._from_before(block, last)
                wanting += [(block.label, last)] * (len(block.delayed) < last.delay)
        for label, last in wanting:
            self._from_after(self._end_of(label), last)
        label, ordered = procedure.entry.label, {}
        while label:
            ordered[label], label = procedure.blocks[label], self._following[label] or ""
        procedure.blocks = ordered

    def _end_of(self, label: str) -> Block:
        """A block may have been split since. The pieces that have been added have no place."""
        while (following := self._following[label]) and following not in self._places:
            label = following
        return self._procedure.blocks[label]

    def _from_before(self, block: Block, last: Match) -> None:
        end = len(block.body) - (not usage(last.rtl).jumps)
        while len(block.delayed) < last.delay:
            backward = ((at, block.body[at]) for at in reversed(range(end)))
            at = next(self._movable(backward, [usage(last.rtl)]), None)
            if at is None:
                return
            block.delayed, end = (block.body.pop(at), *block.delayed), end - 1

    def _from_after(self, block: Block, last: Match) -> None:
        leaving = block.exit
        if isinstance(leaving, Goto):
            self._take(block, last, leaving.target, None)
        elif isinstance(leaving, Branch) and leaving.if_true != leaving.if_false:
            # A branch that goes backward is usually taken.
            is_backward = self._places.get(leaving.if_true, 0) < self._places.get(leaving.if_false, 0)
            likely, unlikely = leaving.successors()[:: 1 if is_backward else -1]
            if not self._take(block, last, likely, unlikely):
                self._take(block, last, unlikely, likely)

    def _take(self, block: Block, last: Match, label: str, other: str | None) -> bool:
        """Fill slots from the start of a successor. What they do must be harmless on the way to the `other`."""
        procedure, source, own = self._procedure, self._procedure.blocks[label], usage(last.rtl)
        is_private = self._predecessors[label] == [self._start_of(block)] and label not in procedure.addressed
        if label == self._following[block.label] and not is_private:
            return False
        taken = 0
        while len(block.delayed) + taken < last.delay:
            # A jump has read its operands by the time that its slots run, and the results of others are not there yet.
            passed = [Usage(units_written=own.units_written)] if own.jumps else [own]
            forward = islice(enumerate(source.body), taken, None)
            found = (at for at in self._movable(forward, passed) if not other or self._is_idle(source.body[at], other))
            if (at := next(found, None)) is None:
                break
            source.body.insert(taken, source.body.pop(at))
            taken += 1
        if not taken:
            return False
        moved = source.body[:taken]
        block.delayed += tuple(moved)
        live = self._live_in[label] | usage(parallel(moved)).units_written
        if is_private:
            del source.body[:taken]
            self._live_in[label] = live
            return True
        rest = _split(procedure, source, taken)
        procedure.blocks[rest.label], self._live_in[rest.label] = rest, live
        self._following[rest.label], self._following[label] = self._following[label], rest.label
        self._predecessors[rest.label] = [label, block.label]
        jumping = rest if block is source else block
        jumping.exit = jumping.exit.retargeted(lambda target: rest.label if target == label else target)
        return True

    def _start_of(self, block: Block) -> str:
        """The label of the block that this was split from."""
        label = block.label
        while label not in self._places:
            label = self._predecessors[label][0]
        return label

    def _is_idle(self, rtl: Term, label: str) -> bool:
        return not may_fault(rtl) and not usage(rtl).units_written & self._live_in[label]

    def _movable(self, code: Iterable[tuple[int, Term]], passed: list[Usage]) -> Iterator[int]:
        """The places of the instructions that suit a slot, and are independent of those given before them."""
        passed = list(passed)
        for at, rtl in islice(code, _WINDOW):
            if self._suits(rtl) and not any(self._depends(usage(rtl), each) for each in passed):
                yield at
            if leaves(rtl, "next"):
                return
            passed.append(usage(rtl))

    def _suits(self, rtl: Term) -> bool:
        """The meaning of an instruction that is relative to the pc may be another in a slot."""
        match, slots = _match(rtl, self._backend), self._backend.conventions.delay_slots
        if not match or not slots or match.delay or match.name in slots.excluded:
            return False
        return not match.has_label and not leaves(rtl, "next")

    def _depends(self, first: Usage, second: Usage) -> bool:
        """To move the stack pointer is like a store, since a signal handler may write whatever is below it."""
        for one, another in ((first, second), (second, first)):
            if one.units_written & (another.units_read | another.units_written):
                return True
            if (one.stores or one.units_written & self._stack) and (another.loads or another.stores):
                return True
        return False
