"""Predication: if-conversion to guarded instructions.

Requires a procedure whose instructions are final, and keeps the machine invariant. A branch round a few
instructions goes if the recognizer accepts each of them under the branch's condition.
"""

from tiler.analysis.effects import condition_toward, is_marker, sole_assignment
from tiler.analysis.hammocks import hammock_at
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, assign, effect, parallel
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_MOST_GUARDED = (2, 4)
"""With one arm, and with two."""


def predicate(procedure: Procedure, backend: Backend) -> None:
    simplify_cfg(procedure, backend)
    predecessors = procedure.predecessors()
    for block in procedure.blocks.values():
        if isinstance(branch := block.exit, Branch) and (hammock := hammock_at(block, procedure, predecessors)):
            code = _guarded([(procedure.blocks[arm], condition_toward(branch, arm)) for arm in hammock.arms], backend)
            if code is not None:
                block.body += code
                block.exit = Goto(hammock.join)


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
