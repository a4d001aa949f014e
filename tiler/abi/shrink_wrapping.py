"""Shrink-wrapping: finds the blocks that need the frame, so that early exits do not pay for it.

The frame is made on the way into the first block that needs it, and stays until the procedure is left.
The allocator copies arguments to preserved registers on entry, which would make every path need the
frame, so those copies are first moved down to the paths that use them.
"""

from dataclasses import replace
from functools import cached_property

from tiler.abi.copy_sinking import without_copy
from tiler.abi.prologue import FramePlan
from tiler.analysis.liveness import live_units, units_into
from tiler.rtl.exits import Branch, Exit, Goto, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.frame_operands import unknowns

_MOST_BLOCKS = 24
"""How far from the entry to look for an early exit."""
_MOST_PROLOGUES = 3
_LONGEST_COPIED_EXIT = 4


def wrap(procedure: Procedure, backend: Backend, plan: FramePlan) -> tuple[set[str], dict[str, int]]:
    """The blocks that run with no frame, and those that make it, each with the units live into it.

    Both are empty, and the procedure is unchanged, if there is no early exit.
    """
    layout = procedure.frame
    if layout.size == plan.pushed_by_call or layout.pointer or not isinstance(procedure.entry.exit, Branch | Goto):
        return set(), {}
    trial = replace(procedure, blocks=dict(procedure.blocks))
    wrapper = _Wrapper(trial, backend, plan)
    frameless = wrapper.find_frameless()
    edges = [(label, to) for label in frameless for to in trial.blocks[label].exit.successors() if to not in frameless]
    if not frameless or len({to for _, to in edges}) > _MOST_PROLOGUES:
        return set(), {}
    openings = wrapper.make_openings(edges)
    live_out = live_units(trial, backend)
    live = {label: units_into(trial.blocks[label], live_out[label]) for label in openings}
    if not all(map(plan.can_open, live.values())):
        return set(), {}
    procedure.blocks, procedure.name_count = wrapper.ordered_blocks(), trial.name_count
    return set(frameless), live


class _Wrapper:
    """Replaces blocks and never changes one, so that its work can be thrown away."""

    def __init__(self, procedure: Procedure, backend: Backend, plan: FramePlan) -> None:
        self.procedure, self.blocks, self.backend = procedure, procedure.blocks, backend
        self.saved, self.kept = plan.saved, plan.kept
        self.original = list(self.blocks)
        self.predecessors = procedure.predecessors()
        self.before: dict[str, list[str]] = {}
        self.after: dict[str, list[str]] = {}
        """New blocks, by the old one that they are to stand beside."""

    @cached_property
    def live_out(self) -> dict[str, int]:
        return live_units(self.procedure, self.backend)

    def find_frameless(self) -> list[str]:
        """Blocks that the entry reaches with no frame and that lead to an exit with none."""
        reached = [self.procedure.entry.label]
        free = []
        for label in reached:
            self._sink_copies(label)
            if not self._needs_frame(self.blocks[label]) and len(reached) < _MOST_BLOCKS:
                free.append(label)
                for successor in dict.fromkeys(self.blocks[label].exit.successors()):
                    successor = self._own_exit(label, successor)
                    if successor not in reached:
                        reached.append(successor)
        while True:
            kept = [label for label in free if all(each in free for each in self.predecessors[label])]
            useful = [label for label in kept if isinstance(self.blocks[label].exit, Transfer)]
            for label in useful:
                useful += [each for each in self.predecessors[label] if each in kept and each not in useful]
            if len(useful) == len(free):
                return free
            free = [label for label in free if label in useful]

    def make_openings(self, edges: list[tuple[str, str]]) -> list[str]:
        openings = []
        for target in dict.fromkeys(to for _, to in edges):
            sources = [source for source, to in edges if to == target]
            shared = len(set(sources)) < len(self.predecessors[target])
            openings.append(self._split(sources, target) if shared else target)
        return openings

    def ordered_blocks(self) -> dict[str, Block]:
        def around(label: str) -> list[str]:
            before, after = ([each for new in side.get(label, ()) for each in around(new)] for side in sides)
            return [*before, label, *after]

        sides = self.before, self.after
        return {label: self.blocks[label] for old in self.original for label in around(old)}

    def _needs_frame(self, block: Block) -> bool:
        leaving = block.exit
        if isinstance(leaving, Transfer) and leaving.leaves_at is None:
            return True
        stack = units(self.backend.conventions.stack_pointer)
        for rtl in block.body:
            used, mentioned = usage(rtl), unknowns(rtl)
            if used.units_written & self.saved or used.units_read & stack:
                return True
            if mentioned and (used.stores or any(each.op == "late" for each in mentioned)):
                return True
        return any(map(unknowns, leaving.operands()))

    def _own_exit(self, source: str, target: str) -> str:
        """A private copy of a short exit that other paths share."""
        block = self.blocks[target]
        leaves = isinstance(block.exit, Transfer) and block.exit.leaves_at is not None
        if not leaves or len(self.predecessors[target]) == 1 or len(block.body) > _LONGEST_COPIED_EXIT:
            return target
        label = self._redirect([source], target, list(block.body), block.exit)
        self.live_out[label] = self.live_out[target]
        self.after.setdefault(source, []).append(label)
        return label

    def _split(self, sources: list[str], target: str) -> str:
        label = self._redirect(sources, target, [], Goto(target))
        self.predecessors[target].append(label)
        self.live_out[label] = units_into(self.blocks[target], self.live_out[target])
        self.before.setdefault(target, []).append(label)
        return label

    def _redirect(self, sources: list[str], target: str, body: list[Term], leaving: Exit) -> str:
        """Send the edges from `sources` to a new block instead of `target`."""
        label = self.procedure.new_name()
        self.blocks[label] = Block(label, body, leaving)
        self.predecessors[label] = list(dict.fromkeys(sources))
        for source in self.predecessors[label]:
            block = self.blocks[source]
            self.blocks[source] = replace(block, exit=block.exit.retargeted(lambda to: label if to == target else to))
            self.predecessors[target].remove(source)
        return label

    def _sink_copies(self, label: str) -> None:
        """Take the copies to saved registers out of a block, if it then needs no frame."""
        block = self.blocks[label]
        if isinstance(block.exit, Transfer) and block.exit.leaves_at is None:
            return
        sunk, sources = [], 0
        for index in reversed(range(len(block.body))):
            if usage(rtl := block.body[index]).units_written & self.saved:
                shorter = without_copy(block, index, self.live_out[label] | sources, self.kept, self.backend)
                if shorter is None:
                    return
                block = shorter
                sunk.append(rtl)
                sources |= usage(rtl).units_read
        if not sunk or self._needs_frame(block):
            return
        self.blocks[label] = block
        self.live_out[label] |= sources
        for successor in dict.fromkeys(block.exit.successors()):
            live = units_into(self.blocks[successor], self.live_out[successor])
            if copies := [rtl for rtl in reversed(sunk) if usage(rtl).units_written & live]:
                successor = self._own_exit(label, successor)
                if len(self.predecessors[successor]) > 1:
                    successor = self._split([label], successor)
                self.blocks[successor] = replace(self.blocks[successor], body=copies + self.blocks[successor].body)
