"""The checks that `--verify` makes after every pass.

Always: every edge leads to a block, none leads to the entry, and every term is well typed.
Once tiled: every RTL and branch is one instruction (the machine invariant).
Once conventions are applied: no block has parameters, and no exit passes values.
Once allocated: no temporary remains.
Once the frame is laid out: neither the frame pointer nor a late constant remains.
At the end: each delayed instruction has its slots, and none is in a slot.
"""

from collections.abc import Iterator
from enum import IntEnum

from tiler.analysis.effects import is_marker
from tiler.emit.delay_slots import last_instruction
from tiler.rtl.exits import Branch, ComputedGoto, Passing, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import OPERATORS, type_fault
from tiler.rtl.terms import BOOL, Term, goto, symbol
from tiler.rtl.usage import usage
from tiler.target.backend import Backend


class Stage(IntEnum):
    LOWERED = 0
    TILED = 1
    PLACED = 2
    ALLOCATED = 3
    FRAMED = 4
    SCHEDULED = 5


_GONE_AFTER = {"temp": Stage.ALLOCATED, "frame": Stage.FRAMED, "late": Stage.FRAMED}


class VerificationError(Exception):
    """A pass broke an invariant: a fault in the compiler, not in its input."""


class Verifier:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._sound: dict[Stage, set[Term]] = {stage: set() for stage in Stage}

    def check(self, procedure: Procedure, stage: Stage) -> None:
        for label, block in procedure.blocks.items():
            for fault in self._faults(procedure, block, stage):
                raise VerificationError(f"in block {label}: {fault}")
        if stage >= Stage.SCHEDULED and self._backend.conventions.delay_slots:
            for block, following in procedure.in_sequence():
                if not self._has_its_slots(block, following):
                    raise VerificationError(f"in block {block.label}: the delay slots are not as described")

    def _has_its_slots(self, block: Block, following: str | None) -> bool:
        last = last_instruction(block, following, self._backend)
        others = block.body[:-1] if last and not usage(last.rtl).jumps else block.body
        matches = (self._backend.recognizer.match(rtl) for rtl in (*others, *block.delayed) if not is_marker(rtl))
        return len(block.delayed) == (last.delay if last else 0) and all(each and not each.delay for each in matches)

    def _faults(self, procedure: Procedure, block: Block, stage: Stage) -> Iterator[str]:
        leaving = block.exit
        for successor in leaving.successors():
            if successor not in procedure.blocks or successor == procedure.entry.label:
                yield f"an edge leads to {successor}, which is the entry or no block"
        if stage >= Stage.PLACED and (block.parameters or isinstance(leaving, Passing | ComputedGoto)):
            yield "values are still passed without a convention"
        for term in (*block.body, *leaving.operands()):
            yield from self._term_faults(term, stage)
        if stage >= Stage.TILED:
            for rtl in self._instructions(block):
                if not is_marker(rtl) and self._backend.recognizer.match(rtl) is None:
                    yield f"{rtl} is not one instruction"

    def _instructions(self, block: Block) -> Iterator[Term]:
        yield from block.body
        if isinstance(block.exit, Branch):
            yield goto(symbol(block.exit.if_true, self._backend.storage.word), block.exit.condition)
        elif isinstance(block.exit, Transfer):
            yield block.exit.rtl

    def _term_faults(self, term: Term, stage: Stage) -> Iterator[str]:
        if term not in self._sound[stage]:
            for arg in term.args:
                yield from self._term_faults(arg, stage)
            if fault := self._own_fault(term, stage):
                yield f"{term}: {fault}"
            self._sound[stage].add(term)

    def _own_fault(self, term: Term, stage: Stage) -> str | None:
        op, args = term.op, term.args
        if op in OPERATORS:
            return type_fault(term)
        if op in _GONE_AFTER and stage >= _GONE_AFTER[op]:
            return "this should be gone by now"
        if op == "set" and (args[0].op not in ("temp", "register", "memory", "pc") or args[0].width != args[1].width):
            return "the destination is no location, or not as wide as the value"
        if op == "when" and args[0].width != BOOL:
            return "the guard is not a bool"
        if op == "memory" and args[0].width != self._backend.storage.word:
            return "the address is not one word wide"
        return None
