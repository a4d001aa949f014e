"""Sharing the solver's work among the procedures of a unit."""

from collections import Counter

from tiler.analysis.loops import Loops
from tiler.rtl.exits import Invocation
from tiler.rtl.unit import Unit

_LEAST_SHARE = 0.25
"""With less work than this, building the model would take longer than solving it."""


def shares_of_work(unit: Unit, work: float) -> dict[str, float]:
    """The hottest procedure gets `work`, the next a half of it, the next a third, and so on while that is of use."""
    heat, calls = Counter[str](), Counter[str]()
    for procedure in unit.procedures:
        for label, runs in Loops(procedure).frequency.items():
            block = procedure.blocks[label]
            heat[procedure.name] += round(runs * (len(block.body) + 1))
            if isinstance(block.exit, Invocation):
                calls[block.exit.callee.name] += round(runs)
    hottest = sorted(heat, key=lambda name: -heat[name] * max(calls[name], 1))
    return {name: work / rank for rank, name in enumerate(hottest, 1) if work / rank >= min(work / 2, _LEAST_SHARE)}
