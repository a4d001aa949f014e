"""Estimated frequencies, as the integers that the solver needs."""

from collections.abc import Mapping

from tiler.analysis.loops import Loops
from tiler.rtl.graph import Procedure

_ONCE = 128
"""The weight of what runs once a call. Small differences of cost then outweigh any tie-break."""
_BUSIEST = 8**5


def loops_knowing(procedure: Procedure, known: Mapping[str, float]) -> Loops:
    """With the frequencies that blocks had earlier. Estimated afresh, two versions could not be compared."""
    loops = Loops(procedure)
    frequency, tree = loops.frequency, loops.dominators
    for label in tree.order:
        if label in known:
            frequency[label] = known[label]
        elif sources := tree.predecessors[label]:
            frequency[label] = sum(frequency[each] * loops.chance[each, label] for each in sources)
    return loops


def weight(frequency: float) -> int:
    return max(2, round(min(frequency, _BUSIEST) * _ONCE))


def block_weight(loops: Loops, label: str) -> int:
    return weight(loops.frequency[label])


def edge_weight(loops: Loops, source: str, target: str) -> int:
    return weight(loops.frequency[source] * loops.chance[source, target])
