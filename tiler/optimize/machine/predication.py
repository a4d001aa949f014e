"""Predication: if-conversion to guarded instructions.

Requires a procedure whose instructions are final, and keeps the machine invariant. A branch round a few
instructions goes if the recognizer accepts each of them under the branch's condition.
"""

from tiler.analysis.effects import is_marker, sole_assignment
from tiler.optimize.scalar.simplify_cfg import clean_flow
from tiler.rtl.graph import Block, Branch, Goto, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import negate
from tiler.rtl.terms import Term, assign, effect, parallel
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_MOST_GUARDED = (2, 4)
"""With one arm, and with two."""


def guard_instructions(procedure: Procedure, backend: Backend) -> None:
    clean_flow(procedure, backend)
    predecessors = procedure.predecessors()

    def rejoins(label: str) -> str | None:
        leaving = procedure.blocks[label].exit
        return leaving.target if isinstance(leaving, Goto) and len(predecessors[label]) == 1 else None

    for block in procedure.blocks.values():
        if not isinstance(branch := block.exit, Branch):
            continue
        first, second = branch.successors()
        join = first if rejoins(second) == first else rejoins(first)
        if join is None or (second != join and rejoins(second) != join):
            continue
        arms = [(procedure.blocks[first], branch.condition), (procedure.blocks[second], negate(branch.condition))]
        code = _guarded([(arm, condition) for arm, condition in arms if arm.label != join], backend)
        if code is not None:
            block.body += code
            block.exit = Goto(join)


def _guarded(arms: list[tuple[Block, Term]], backend: Backend) -> list[Term] | None:
    if sum(len(arm.body) for arm, _ in arms) > _MOST_GUARDED[len(arms) - 1]:
        return None
    code = []
    for arm, condition in arms:
        for rtl in arm.body:
            parts = sole_assignment(rtl)
            if parts is None or is_marker(rtl) or usage(rtl).units_written & usage(condition).units_read:
                return None
            location, value = parts
            if location.op == "memory":
                guarded = parallel([effect(location, value, condition)])
            else:
                guarded = assign(location, apply("select", condition, value, location))
            if not backend.recognizer.match(guarded):
                return None
            code.append(guarded)
    return code
