"""The machine outliner, or procedural abstraction (Fraser, Myers and Wendt, "Analyzing and Compressing Assembly Code").

Requires procedures whose instructions are final. Instructions that recur become a subroutine, wherever the calls and
the return take fewer bytes. A sequence that ends in a call needs no return: the subroutine jumps to that callee.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from tiler.abi.passing import plus
from tiler.abi.protocol import link_units
from tiler.analysis.costs import instruction_size
from tiler.analysis.effects import is_marker
from tiler.analysis.liveness import always_live, live_units, units_after_each
from tiler.emit.call_frames import call_frame_rows
from tiler.emit.transfers import transfer_instruction
from tiler.rtl.exits import C, Call, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import (
    SymbolKind,
    Term,
    goto,
    leaves,
    parallel,
    parameter,
    signed,
    substitute,
    substitute_reads,
    symbol,
)
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.recognizer import without_clobbers
from tiler.target.shapes import TARGET

_LONGEST = 32
"""In instructions. This keeps the search linear."""


class _Site(NamedTuple):
    """An instruction that could move to a subroutine. A block's exit has the index after its body."""

    block: Block
    position: int
    rtl: Term
    moved: Term
    """What stands for it in a subroutine."""
    size: int

    @property
    def is_call(self) -> bool:
        return self.position == len(self.block.body)


def outline(procedures: Sequence[Procedure], backend: Backend) -> list[Procedure]:
    """One new procedure for each section. It holds all the subroutines, which so share their unwind entry."""
    sections: dict[str, list[Procedure]] = defaultdict(list)
    for procedure in procedures:
        sections[procedure.section].append(procedure)
    if backend.conventions.delay_slots or not all(map(backend.recognizer.match, _call_and_return(".L", backend))):
        return []
    return [pool for members in sections.values() if (pool := _Outliner(members, backend).run()).blocks]


def _call_and_return(label: str, backend: Backend) -> tuple[Term, Term]:
    word = backend.storage.word
    call, back = (backend.tiles[name].specification for name in ("call", "return"))
    return simplify(substitute(call, {parameter(TARGET, word): symbol(label, word)})), simplify(back)


class _Outliner:
    def __init__(self, procedures: list[Procedure], backend: Backend) -> None:
        self._procedures, self._backend, self._recognizer = procedures, backend, backend.recognizer
        self._word, self._stack = backend.storage.word, backend.conventions.stack_pointer
        self._pushed = 0 if backend.conventions.return_address else self._word // 8
        name = f"{procedures[0].new_name()}_outlined"
        self._pool = Procedure(name, C, procedures[0].position, procedures[0].section, has_stack_map=False, prefix=name)
        count = sum(len(block.body) + 2 for each in procedures for block in each.blocks.values())
        # Only these procedures lie between a call and the pool, which is smaller than what it was made from.
        self._distance = 2 * count * backend.conventions.longest_instruction
        call, back = _call_and_return(name, backend)
        self._return = Transfer(back, leaves_at=-self._pushed)
        self._call_size, self._return_size = (
            instruction_size(transfer_instruction(each, backend), backend)
            for each in (Transfer(call, distance=self._distance), self._return)
        )
        self._moved = cache(self._in_subroutine)
        self._sites = [site for each in procedures for site in self._sites_of(each)]
        """In order, with None wherever a sequence must end. The outlined ones become None too."""

    def run(self) -> Procedure:
        """The greediest repeat goes first. Gains only fall, so each is checked when it comes to the top."""
        queue = [(-self._gain(starts, length), length, starts) for starts, length in self._repeats()]
        queue = [each for each in queue if each[0] < 0]
        heapify(queue)
        calls: dict[Block, list[tuple[list[_Site], str]]] = defaultdict(list)
        while queue:
            promised, length, starts = heappop(queue)
            gain = self._gain(starts := self._available(starts, length), length)
            if gain >= -promised:
                label = self._add_subroutine(self._sequence(starts[0], length))
                for start in starts:
                    sequence = self._sequence(start, length)
                    calls[sequence[0].block].append((sequence, label))
                    self._sites[start : start + length] = [None] * length
            elif gain > 0:
                heappush(queue, (-gain, length, starts))
        for procedure in self._procedures:
            pieces = (self._split(procedure, block, calls.get(block, [])) for block in procedure.blocks.values())
            procedure.blocks = {block.label: block for each in pieces for block in each}
        return self._pool

    def _repeats(self) -> Iterator[tuple[list[int], int]]:
        """Where each recurring sequence starts, and its length: the nodes of a suffix trie."""
        waiting = [(list(range(len(self._sites))), 0)]
        while waiting:
            starts, length = waiting.pop()
            longer = defaultdict(list)
            for start in starts:
                if site := self._sites[start + length]:
                    longer[site.rtl].append(start)
            for group in (each for each in longer.values() if len(each) > 1):
                yield group, length + 1
                if length + 1 < _LONGEST:
                    waiting.append((group, length + 1))

    def _sequence(self, start: int, length: int) -> list[_Site]:
        return list(filter(None, self._sites[start : start + length]))

    def _available(self, starts: list[int], length: int) -> list[int]:
        kept: list[int] = []
        for start in starts:
            if all(self._sites[start : start + length]) and (not kept or start >= kept[-1] + length):
                kept.append(start)
        return kept

    def _gain(self, starts: list[int], length: int) -> int:
        if len(starts) < 2:
            return 0
        sequence = self._sequence(starts[0], length)
        size = sum(each.size for each in sequence)
        return len(starts) * (size - self._call_size) - size - (0 if sequence[-1].is_call else self._return_size)

    def _sites_of(self, procedure: Procedure) -> Iterator[_Site | None]:
        if self._pushed and any(map(self._reaches_below_stack, procedure.terms())):
            return
        backend, link = self._backend, link_units(self._backend)
        rows, units_out = call_frame_rows(procedure, backend), live_units(procedure, backend)
        bases = units(*filter(None, (self._stack, procedure.frame.pointer)))
        for label, changes in rows.items():
            block, row = procedure.blocks[label], changes[0]
            framing = _feeding(block, bases)
            for position, live in enumerate(units_after_each(block, units_out[label], always_live(backend))):
                rtl, used = block.body[position], usage(block.body[position])
                # An unwinder must find the return address, and must see all that happens to the frame.
                is_free = row.saved and not (link and backend.conventions.return_address not in dict(row.saved))
                is_free = is_free and not (live | used.units_read | used.units_written) & link
                row = changes.get(position + 1, row)
                moved = is_free and position not in framing and position + 1 not in changes and self._moved(rtl)
                yield _Site(block, position, rtl, *moved) if moved else None
            yield self._call_site(procedure, block)
            yield None

    def _reaches_below_stack(self, rtl: Term) -> bool:
        """Whether it may use the word that a call would overwrite."""
        used, stack = usage(rtl), units(self._stack)
        sums = leaves(rtl, "add") if used.units_read & ~used.units_written & stack else ()
        return any(
            x is self._stack and signed(y.value, y.width) < 0 for x, y in (e.args for e in sums) if y.op == "number"
        )

    def _in_subroutine(self, rtl: Term) -> tuple[Term, int] | None:
        """The instruction as it must be there, and its size, unless it depends on where it is."""
        here = None if is_marker(rtl) else self._recognizer.match(rtl)
        if not here or here.reach or leaves(rtl, "next") or usage(rtl).jumps:
            return None
        if any(each.kind is SymbolKind.DISTANCE for each in leaves(rtl, "symbol")):
            return None
        shifted = simplify(substitute_reads(without_clobbers(rtl), {self._stack: plus(self._stack, self._pushed)}))
        is_shifted = self._pushed and usage(rtl).units_read & units(self._stack)
        there = self._recognizer.select(shifted, ~here.clobbers) if is_shifted else here
        return (there.rtl, instruction_size(here, self._backend)) if there else None

    def _call_site(self, procedure: Procedure, block: Block) -> _Site | None:
        leaving = block.exit
        if not isinstance(leaving, Transfer) or leaving.is_barrier or not leaving.call or procedure.base:
            return None
        callee = leaving.call.callee
        if (
            callee.op != "symbol"
            or without_clobbers(leaving.rtl) is not _call_and_return(callee.name, self._backend)[0]
        ):
            return None
        if not self._recognizer.select(goto(callee), leaving.units_read):
            return None
        # A longer call counts as a short one, since a linker may well shorten it.
        return _Site(block, len(block.body), leaving.rtl, goto(callee), self._call_size)

    def _add_subroutine(self, sequence: list[_Site]) -> str:
        body, leaving, label = [each.moved for each in sequence], self._return, self._pool.new_name()
        if sequence[-1].is_call:
            call = sequence[-1].block.exit
            assert isinstance(call, Transfer)
            leaving = Transfer(body.pop(), units_read=call.units_read | ~call.units_written, leaves_at=-self._pushed)
        self._pool.blocks[label] = Block(label, body, leaving)
        self._pool.addressed.add(label)
        return label

    def _split(self, procedure: Procedure, block: Block, calls: list[tuple[list[_Site], str]]) -> list[Block]:
        """The block as a chain of blocks, with a call in place of each sequence."""
        pieces = [block]
        ordered = [(each[-1].is_call, each, label) for each, label in calls]
        for ends_in_call, sequence, label in sorted(ordered, key=lambda each: -each[1][0].position):
            rtl = _call_and_return(label, self._backend)[0]
            if not ends_in_call:
                rest = Block(procedure.new_name(), block.body[sequence[-1].position + 1 :], block.exit)
                pieces.insert(1, rest)
                used = usage(parallel(effect for each in sequence for effect in each.rtl.args))
                notes = Call((), symbol(label, self._word), C, rest.label)
                block.exit = Transfer(rtl, (rest.label,), used.units_read, used.units_written, notes)
            assert isinstance(block.exit, Transfer)
            block.body, block.exit = (
                block.body[: sequence[0].position],
                replace(block.exit, rtl=rtl, distance=self._distance),
            )
        return pieces


def _feeding(block: Block, bases: int) -> set[int]:
    """The positions of the instructions that set these units, or compute what they are set to."""
    found, wanted = set(), bases
    for position, rtl in reversed(list(enumerate(block.body))):
        if (used := usage(rtl)).units_written & wanted:
            found.add(position)
            wanted = wanted & ~used.units_written | used.units_read | bases
    return found
