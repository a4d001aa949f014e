"""Branch relaxation.

Requires a procedure whose instructions and block order are final. Leaves every Branch falling through to
its `if_false`, and every label within the reach of the instruction that names it. Distances are bounded by
the longest instruction, so one pass is enough.
"""

from tiler.analysis.effects import inverted
from tiler.emit.branch_islands import add_branch_islands
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import goto, symbol
from tiler.target.backend import Backend

_LONGEST_EXIT = 3
"""In instructions: a branch and two jumps."""


def relax_branches(procedure: Procedure, backend: Backend) -> None:
    jump = backend.recognizer.match(goto(symbol(procedure.entry.label, backend.storage.word)))
    if jump and jump.reach:
        add_branch_islands(procedure, jump.reach // _most_bytes(backend), _LONGEST_EXIT)
    relaxer = _Relaxer(procedure, backend)
    ordered = []
    for block, following in procedure.in_sequence():
        ordered.append(block)
        if isinstance(block.exit, Branch):
            ordered += relaxer.relax(block, block.exit, following)
    procedure.blocks = {block.label: block for block in ordered}


def _most_bytes(backend: Backend) -> int:
    """Of an instruction and its delay slots."""
    slots = backend.conventions.delay_slots
    return backend.conventions.longest_instruction * (1 + (slots.longest if slots else 0))


class _Relaxer:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.backend = procedure, backend
        self.starts: dict[str, int] = {}
        """In instructions from the entry, at most."""
        count = 0
        for block in procedure.blocks.values():
            self.starts[block.label] = count
            count += len(block.body) + _LONGEST_EXIT

    def relax(self, block: Block, branch: Branch, following: str | None) -> list[Block]:
        """Give the block its final branch, and return the jumps that must follow it."""
        if near := [form for form in (branch, inverted(branch, self.backend)) if form and self._reaches(block, form)]:
            # When both ways need a jump, the one that loops is the likelier, so it gets the branch.
            here = self.starts[block.label]
            best = min(near, key=lambda form: (form.if_false != following, self.starts[form.if_true] > here))
            jumps = [] if best.if_false == following else [self._jump(best.if_false)]
            block.exit = Branch(best.condition, best.if_true, jumps[0].label if jumps else best.if_false)
            return jumps
        jumps = [self._jump(branch.if_false), self._jump(branch.if_true)]
        block.exit = Branch(branch.condition, jumps[1].label, jumps[0].label)
        return jumps

    def _jump(self, target: str) -> Block:
        return Block(self.procedure.new_name(), [], Goto(target))

    def _reaches(self, block: Block, branch: Branch) -> bool:
        match = self.backend.recognizer.match(goto(symbol(block.label, self.backend.storage.word), branch.condition))
        assert match, f"no instruction branches on {branch.condition}"
        distance = abs(self.starts[branch.if_true] - self.starts[block.label] - len(block.body)) + _LONGEST_EXIT
        return match.reach is None or distance * _most_bytes(self.backend) < match.reach
