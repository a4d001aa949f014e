"""Frame layout, with prologue and epilogue insertion.

Requires an allocated procedure. Leaves prologues and epilogues in place, and no mention of `frame` or of
a late constant. Paths that need no frame, such as an early return, do without one.
"""

from collections import Counter
from dataclasses import replace
from functools import cached_property

from tiler.abi.frame_offsets import Fitter
from tiler.abi.passing import continuation_register, plus
from tiler.abi.prologue import FramePlan
from tiler.abi.protocol import argument_units, result_units
from tiler.abi.shrink_wrapping import wrap
from tiler.analysis.effects import sole_assignment
from tiler.analysis.liveness import always_live, exit_usage, live_units, units_after_each, units_before
from tiler.rtl.exits import Branch, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, effect_parts, goto, substitute, substitute_reads, symbol
from tiler.rtl.usage import usage
from tiler.select.tiling.instantiation import lacking
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.frame_operands import unknowns


def lay_out_frame(procedure: Procedure, backend: Backend) -> None:
    plan = _plan(procedure, backend)
    frameless, openings = (set(), {}) if procedure.keeps_lines else wrap(procedure, backend, plan)
    if not frameless:
        openings = {procedure.entry.label: argument_units(backend)}
    resolver = _Resolver(procedure, backend, plan)
    for block in procedure.blocks.values():
        resolver.resolve(block, plan.pushed_by_call if block.label in frameless else procedure.frame.size)
    for block in procedure.blocks.values():
        if isinstance(leaving := block.exit, Transfer) and leaving.leaves_at is not None:
            code, block.exit = (plan.frameless_epilogue if block.label in frameless else plan.epilogue)(leaving)
            block.body += code
    for label, live in openings.items():
        procedure.blocks[label].body[:0] = plan.prologue(live)
    _restore_stack_pointer(procedure, backend, plan)
    procedure.frame.is_laid_out = True


def _plan(procedure: Procedure, backend: Backend) -> FramePlan:
    written, calls = units(procedure.frame.pointer) if procedure.frame.pointer else 0, bool(procedure.frame.pointer)
    mentioned = Counter(procedure.continuations.values())
    for block in procedure.blocks.values():
        written |= exit_usage(block.exit).units_written
        for rtl in (*block.body, *block.exit.operands()):
            written |= usage(rtl).units_written
            if found := unknowns(rtl):
                mentioned.update(each.name for each in found)
        if isinstance(block.exit, Transfer) and block.exit.call and not block.exit.is_barrier:
            calls = True
            mentioned.update(filter(None, block.exit.call.saved_variables))
    if calls:
        mentioned.update(slot for slot, _, _ in procedure.frame.stack_labels)
    # Short displacements go to the slots that most instructions name.
    slots = sorted((name for name in procedure.slots if name in mentioned), key=lambda name: -mentioned[name])
    return FramePlan(procedure, backend, written, slots, calls)


def _restore_stack_pointer(procedure: Procedure, backend: Backend, plan: FramePlan) -> None:
    """Where control arrives with another stack pointer: after a callee has popped, and after a cut."""
    layout, fitter = procedure.frame, plan.fitter
    for block in procedure.blocks.values():
        if isinstance(leaving := block.exit, Transfer) and leaving.popped and leaving.call and leaving.call.returns_to:
            live = result_units(backend) | ~leaving.units_written
            procedure.blocks[leaving.call.returns_to].body[:0] = fitter.move_stack(-leaving.popped, live)
    for label, slot in procedure.continuations.items():
        if label in procedure.blocks:
            distance = -layout.size - layout.offsets[slot]
            procedure.blocks[label].body[:0] = fitter.set_stack(continuation_register(backend), distance)


class _Resolver:
    """Replaces `frame` and the late constants. Liveness is computed only if some offset does not fit."""

    def __init__(self, procedure: Procedure, backend: Backend, plan: FramePlan) -> None:
        self.procedure, self.backend = procedure, backend
        self.plan, self.fitter = plan, Fitter(procedure, backend, procedure.frame.pointer)

    @cached_property
    def live_out(self) -> dict[str, int]:
        return live_units(self.procedure, self.backend)

    def resolve(self, block: Block, depth: int) -> None:
        # With no frame nothing has been saved, so no preserved register is free.
        reserved = self.plan.kept & ~(self.plan.saved if depth == self.procedure.frame.size else 0)
        body: list[Term] = []
        live_after: list[int] = []
        for index, rtl in enumerate(block.body):
            if not unknowns(rtl):
                body.append(rtl)
            elif match := self.backend.recognizer.match(self.fitter.resolved(rtl, depth)):
                body.append(match.rtl)
            else:
                live_after = live_after or units_after_each(
                    block, self.live_out[block.label], always_live(self.backend)
                )
                live = live_after[index] | reserved
                body += self._by_larger_index(body, rtl, depth, live) or self.fitter.fit(rtl, depth, live)
        if any(map(unknowns, block.exit.operands())):
            body += self._resolve_exit(block, depth, reserved)
        block.body = body

    def _by_larger_index(self, body: list[Term], rtl: Term, depth: int, live: int) -> list[Term] | None:
        """A machine with no displacements has just put the offset in a register. That can take the depth too."""
        index, offset = (body and sole_assignment(body[-1])) or (None, None)
        if not index or not offset or index.op != "register" or offset.op != "number":
            return None
        if units(index) & live & ~usage(rtl).units_written:
            return None
        first = self.backend.recognizer.match(substitute(body[-1], {offset: plus(offset, depth)}))
        last = self.fitter.one(self.fitter.resolved(substitute_reads(rtl, {index: plus(index, -depth)}), depth), live)
        if not (first and last):
            return None
        body[-1] = first.rtl
        return last

    def _resolve_exit(self, block: Block, depth: int, reserved: int) -> list[Term]:
        leaving = block.exit
        live = units_before(exit_usage(leaving), self.live_out[block.label], reserved)
        assert isinstance(leaving, Branch | Transfer)
        if isinstance(leaving, Branch):
            rtl = goto(symbol(leaving.if_true, self.fitter.word), leaving.condition)
        else:
            rtl = leaving.rtl
        code = self.fitter.fit_freely(rtl, depth, live)
        if not code:
            raise lacking(rtl, live, self.procedure, self.backend, " in a frame so large")
        *steps, last = code
        if isinstance(leaving, Branch):
            block.exit = replace(leaving, condition=effect_parts(last.args[0])[2])
        else:
            block.exit = replace(leaving, rtl=last)
        return steps
