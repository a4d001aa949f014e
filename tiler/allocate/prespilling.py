"""Spilling in advance where far more is live than could ever be in registers.

The interference graph grows as the square of what is live, so this keeps allocation linear.
"""

from tiler.allocate.spill_costs import SpillCosts
from tiler.analysis.liveness import Liveness
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import in_order, mentioned
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage


def hopeless_temps(procedure: Procedure, live: Liveness, costs: SpillCosts, limit: int) -> list[Term]:
    """Temporaries to spill so that at most `limit` others are live anywhere."""
    chosen: dict[Term, None] = {}
    spans: dict[Term, int] = {}
    for label, block in procedure.blocks.items():
        if len(live.temps_out[label]) + 2 * len(block.body) <= limit:
            continue
        temps = set(live.temps_out[label].difference(chosen))
        for rtl in reversed(block.body):
            if len(temps) > limit:
                spans = spans or _spans(procedure)
                by_worth = sorted(temps, key=lambda temp: (costs.of(temp) / spans.get(temp, 1), in_order(temp)))
                chosen.update(dict.fromkeys(by_worth[: len(temps) - limit * 3 // 4]))
                temps = temps.difference(chosen)
            used = usage(rtl)
            temps.difference_update(used.temps_written)
            for temp in used.temps_read:
                if temp not in chosen:
                    temps.add(temp)
    return list(chosen)


def _spans(procedure: Procedure) -> dict[Term, int]:
    """How many instructions lie between the first and last mentions of each temporary."""
    first: dict[Term, int] = {}
    spans = {}
    for place, rtl in enumerate(rtl for block in procedure.blocks.values() for rtl in block.body):
        for temp in mentioned(rtl):
            spans[temp] = place + 1 - first.setdefault(temp, place)
    return spans
