"""Speculative execution of a branch's arm, to save the jump at its end.

Requires allocated code, and keeps the machine invariant. An arm that only sets registers which are dead the other way
moves above the branch.
"""

from tiler.analysis.effects import is_marker
from tiler.analysis.liveness import (
    always_live,
    exposed_units,
    live_units,
    units_into,
)
from tiler.analysis.side_effects import may_trap
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_LONGEST_ARM = 3
_DEAREST = 1
"""This rules out arithmetic on floats, which would raise the flags that `fetestexcept` reads."""


def speculate(procedure: Procedure, backend: Backend) -> None:
    simplify_cfg(procedure, backend)
    blocks, predecessors = procedure.blocks, procedure.predecessors()
    units_out, always = live_units(procedure, backend), always_live(backend)
    live_in = {label: units_into(block, units_out[label], always) for label, block in blocks.items()}
    for block in blocks.values():
        if isinstance(branch := block.exit, Branch):
            for label, other in (branch.successors(), branch.successors()[::-1]):
                arm, live = blocks[label], live_in[other] | usage(branch.condition).units_read
                is_private = len(predecessors[label]) == 1 and label not in procedure.addressed
                if (
                    is_private
                    and isinstance(arm.exit, Goto)
                    and (code := _moved(arm.body, live, units_out[label], backend))
                ):
                    block.body, arm.body = block.body + code, []
                    break


def _moved(arm: list[Term], kept: int, live_out: int, backend: Backend) -> list[Term] | None:
    """Instructions that do what an arm does, can do no harm, and leave the `kept` units alone."""
    code = []
    for position, rtl in enumerate(arm if len(arm) <= _LONGEST_ARM else ()):
        match = not is_marker(rtl) and backend.recognizer.select(
            rtl, kept | live_out | exposed_units(arm[position + 1 :])
        )
        if not match or match.cost > _DEAREST or may_trap(rtl):
            return None
        if (used := usage(match.rtl)).units_written & kept or used.loads or used.stores:
            return None
        code.append(match.rtl)
    return code
