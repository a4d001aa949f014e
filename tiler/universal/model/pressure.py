"""Register pressure, which the dissertation's model leaves out.

Each block is probed where the incumbent had the most values live, and across its call. A value for which no
register is left there costs a load, and each callee-saved register that is taken costs a store and a load.
A value that a loop does not use can wait in the frame meanwhile, so it costs a store and a load outside.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from tiler.analysis.costs import register_counts
from tiler.analysis.loops import Loop
from tiler.rtl.exits import C, call_of
from tiler.rtl.terms import Term
from tiler.target.conventions import units
from tiler.universal.graph.frequencies import block_weight
from tiler.universal.graph.function_graph import LAST, FunctionGraph, Point
from tiler.universal.model.liveness import Liveness, Sites
from tiler.universal.model.solver import Model, Variable


class Penalty(NamedTuple):
    """What each value that finds no register costs. Of the probes that share one, the worst counts."""

    place: Point | Loop
    bank: str
    price: int


class Probe(NamedTuple):
    point: Point
    values: list[Term]
    """Those that count if they are live after the point."""
    room: int
    """How many registers are free there, besides the callee-saved ones."""
    penalty: Penalty


def callee_saved(graph: FunctionGraph) -> dict[str, int]:
    calling = graph.backend.conventions.calling
    return register_counts(graph.backend, units(*calling.get(graph.procedure.convention, calling[C]).preserved))


def find_probes(graph: FunctionGraph, liveness: Liveness, uses: Sites, scope: set[str]) -> Iterator[Probe]:
    total, saved = register_counts(graph.backend), callee_saved(graph)
    present: dict[tuple[str, str], list[Term]] = defaultdict(list)
    for value in list(uses):
        for label in liveness.region(value) if value not in graph.registers else ():
            present[label, value.bank].append(value)
    for (label, bank), values in present.items():
        points = [(Point(label, graph.busiest_gap[label], (-1, 0)), total[bank] - saved[bank])]
        if call_of(graph.procedure.blocks[label].exit):
            points.append((Point(label, graph.exit_gap(label), LAST), 0))
        for point, room in points:
            if label in scope and len(values) > room:
                live = [each for each in values if liveness.may_be_live_after(each, point)]
                yield from _by_loop(graph, uses, Probe(point, live, room, Penalty(point, bank, 0)))


def _by_loop(graph: FunctionGraph, uses: Sites, whole: Probe) -> Iterator[Probe]:
    """A probe for the values that the innermost loop uses, and a cheaper one as each loop round it adds more."""
    loops, load = graph.loops, graph.backend.tiles["load"].cost
    loop, most = loops.innermost.get(whole.point.block), whole.room
    penalty = whole.penalty._replace(price=load * block_weight(loops, whole.point.block))
    while True:
        values = [each for each in whole.values if not loop or any(loops.contains(loop, at.block) for at in uses[each])]
        if len(values) > most:
            most = len(values)
            yield whole._replace(values=values, penalty=penalty)
        if not loop:
            return
        price = (
            2 * load * min(block_weight(loops, each) for each in (loop.header, loops.dominators.parent[loop.header]))
        )
        penalty = Penalty(loop, penalty.bank, price)
        loop = loop.parent


def saving_price(graph: FunctionGraph) -> int:
    return 2 * graph.backend.tiles["load"].cost * block_weight(graph.loops, graph.procedure.entry.label)


def pressure_costs(
    model: Model, graph: FunctionGraph, liveness: Liveness, probes: list[Probe]
) -> list[tuple[Variable, int]]:
    taken = {bank: model.new_int_var(0, count, "") for bank, count in callee_saved(graph).items()}
    most = max((len(each.values) for each in probes), default=0)
    excess = {penalty: model.new_int_var(0, most, "") for penalty in dict.fromkeys(each.penalty for each in probes)}
    for point, values, room, penalty in probes:
        model.add(sum(liveness.after(value, point) for value in values) <= room + taken[penalty.bank] + excess[penalty])
    return [(each, saving_price(graph)) for each in taken.values()] + [(excess[each], each.price) for each in excess]
