"""Where pruned SSA form needs phi functions, after Cytron, Ferrante, Rosen, Wegman and Zadeck."""

from collections import defaultdict

from tiler.analysis.dominators import Dominators
from tiler.analysis.liveness import Temps, live_temps, written_temps
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term


def place_phis(
    procedure: Procedure, tree: Dominators, live_in: dict[str, Temps] | None = None
) -> dict[str, dict[Term, Term]]:
    """For each block, a new temporary for each live variable of which several definitions meet there."""
    frontiers = tree.frontiers()
    phis: dict[str, dict[Term, Term]] = defaultdict(dict)
    if not any(frontiers.values()):
        return phis
    sites: dict[Term, dict[str, None]] = defaultdict(dict)
    for label in tree.order:
        for temp in written_temps(procedure.blocks[label]):
            sites[temp][label] = None
    live_in = live_in or live_temps(procedure)[0]
    for temp, labels in sites.items():
        waiting = list(labels)
        for label in waiting:
            for join in frontiers[label]:
                if temp in live_in[join] and temp not in phis[join]:
                    phis[join][temp] = procedure.new_temp(temp.width, temp.bank)
                    if join not in labels:
                        waiting.append(join)
    return phis
