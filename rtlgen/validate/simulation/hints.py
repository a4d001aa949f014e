"""What one proof learned about its loops, as the first guess of the next. Nothing here is trusted.

Most passes leave most loops as they were, so one trip confirms what took several to find.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import product
from typing import NamedTuple

from rtlgen.validate.simulation.claims import NEW, OLD, Arrival, Location
from rtlgen.validate.simulation.inference import Column, Trips
from rtlgen.validate.symbolic.algebra import add, subtract
from rtlgen.validate.symbolic.formulas import Formula, Position, Symbol, fresh, node
from rtlgen.validate.symbolic.machine import PUBLIC, Cell, State
from rtlgen.validate.symbolic.memory import Place
from rtlgen.validate.symbolic.regions import Side
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage


class LoopHint(NamedTuple):
    """It holds no formula, since those do not outlast a proof."""

    varying: frozenset[Hashable]
    places: frozenset[tuple[Symbol, Position, int]] | None

    @staticmethod
    def of(trips: Trips) -> "LoopHint":
        varying = frozenset(_name(key) for side, key in trips.varying if side == NEW)
        places = frozenset((each.base.value, each.position, each.width) for each in trips.places or ())
        return LoopHint(varying, None if trips.places is None else places)

    def trips(self, header: str, entering: Arrival, sides: tuple[Side, Side], may_step: bool) -> Trips:
        """As if a trip had been made, unless a side has variables of its own. If `may_step`, those may be counters."""
        (ours, theirs), word = entering.states, entering.machine.word
        own: set[Location] = set()
        if ours.keys() != theirs.keys():
            written = [state.keys() & side.written_in(header) for side, state in zip(sides, entering.states)]
            own = {(side, key) for side in (OLD, NEW) for key in written[side] - written[1 - side]}
        shared = (key for key in ours if key in theirs and own.isdisjoint(((OLD, key), (NEW, key))))
        values: State = {key: fresh(ours[key].width) for key in shared if _name(key) in self.varying}
        trips = Trips(varying={*own, *product((OLD, NEW), values)}, places=None)
        if self.places is not None:
            values.pop(PUBLIC, None)
            trips.places = frozenset(Place(node("symbol", word, (), base), at, size) for base, at, size in self.places)
        states = ours | values, theirs | values
        for side in (OLD, NEW) if own and may_step else ():
            for key, step in _steps(sides[side], header, entering.states[side]):
                states[side][key] = add(entering.states[side][key], step)
                trips.steps[Column((side, key), step.width, 0, step.width)] = step
                trips.varying.add((side, key))
                trips.is_specific = True
        if {column.location for column in trips.steps}.issuperset(own):
            trips.arrivals.append(Arrival(entering.context, states, entering.machine, fresh(1).serial))
        return trips


def _steps(side: Side, header: str, entering: State) -> Iterator[tuple[Term, Formula]]:
    """What a trip adds to each induction variable. It takes the RTLs in order, so it is right only for SSA form."""
    loop, machine, birth = side.graph.loops.innermost.get(header), side.machine, fresh(1).serial
    labels = sorted(loop.blocks() if loop else (), key=side.graph.rank.__getitem__)
    rtls = [rtl for label in labels for rtl in side.graph.blocks[label].body]
    assignments = Counter(temp for rtl in rtls for temp in usage(rtl).temps_written)
    start = {temp: fresh(temp.width) for temp in assignments if temp in entering and temp.width <= machine.word}
    machine.state, machine.requirements = dict(entering), []
    machine.state.update(start.items())
    for rtl in rtls:
        effects = (each.args for each in rtl.args if each.op == "set" and each.args[0].op == "temp")
        machine.state |= {
            temp: fresh(temp.width) if assignments[temp] > 1 or usage(source).loads else machine.value(source)
            for temp, source in effects
        }
    for temp, value in start.items():
        step = subtract(machine.state[temp], value)
        if step.newest < birth and not step.marks:
            yield temp, step


def _name(key: Hashable) -> Hashable:
    return (key.base.value.name, key.start) if isinstance(key, Cell) else key
