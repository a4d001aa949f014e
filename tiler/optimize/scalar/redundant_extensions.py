"""Redundant extension elimination.

Requires and keeps SSA form. Drops the masks and sign extensions that the intervals of their operands show
to change nothing, and makes a division of what is never negative an unsigned one.
"""

from tiler.analysis.intervals import Interval, Intervals
from tiler.analysis.ssa import statements
from tiler.optimize.scalar.gvn import gvn
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import Op, Term, assign, mask
from tiler.target.backend import Backend

_UNSIGNED: dict[Op, Op] = {"quot": "divu", "div": "divu", "rem": "modu", "mod": "modu"}


def remove_redundant_extensions(procedure: Procedure, backend: Backend) -> None:
    word = backend.storage.word
    candidates = [
        (block, index, location, value)
        for block in procedure.reverse_postorder()
        for index, (location, value) in enumerate(statements(block))
        if value.width == word and _is_candidate(value)
    ]
    if not candidates:
        return
    intervals = Intervals(procedure, word)
    changed = False
    for block, index, location, value in candidates:
        if plainer := _plainer(value, intervals, block.label):
            block.body[index], changed = assign(location, plainer), True
    if changed:
        gvn(procedure, backend)


def _is_candidate(value: Term) -> bool:
    if value.op == "sx":
        return value.args[0].op == "lobits" and value.args[0].args[0].width == value.width
    return (value.op == "and" or value.op in _UNSIGNED) and value.args[1].op == "number"


def _plainer(value: Term, intervals: Intervals, label: str) -> Term | None:
    if value.op == "sx":
        (narrow,) = value.args
        return narrow.args[0] if Interval.of_signed(narrow.width).holds(intervals.of(narrow.args[0], label)) else None
    x, y = (intervals.of(arg, label) for arg in value.args)
    if x.low < 0:
        return None
    if value.op == "and":
        return value.args[0] if mask(x.precision) & ~y.low == 0 else None
    return apply(_UNSIGNED[value.op], *value.args) if y.low > 0 else None
