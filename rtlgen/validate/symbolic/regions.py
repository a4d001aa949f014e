"""Running one side from a block to its next stops. Paths that meet on the way are merged."""

from collections import Counter
from collections.abc import Collection, Container, Hashable
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple

from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.symbolic.algebra import conjoin, disjoin, invert, select
from rtlgen.validate.symbolic.conditions import factored
from rtlgen.validate.symbolic.formulas import FALSE, TRUE, Formula, fresh
from rtlgen.validate.symbolic.machine import NEXT, PC, Access, Machine, Registers, State
from tiler.analysis.liveness import exit_usage, live_temps, live_units, parameter_temps, units_before
from tiler.analysis.loops import Loops
from tiler.rtl.exits import Branch, Builtin, ComputedGoto, Goto, Transfer, Unreachable
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, parallel
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_MOST_TRIPS = 300
"""Of a loop that only one side has, if every test in it is decided."""
_MOST_VISITS = 3
"""To any other block in one region."""


class Graph:
    """A procedure, and analyses that guide its proof. They are not trusted: a wrong one only makes the proof fail."""

    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.blocks, self._backend = procedure, procedure.blocks, backend
        for block in self.blocks.values():
            if not self.blocks.keys() >= set(block.exit.successors()):
                raise UnprovedError(f"an edge leads from {block.label} to no block")
        order = {block.label: index for index, block in enumerate(procedure.reverse_postorder())}
        edges = ((label, each) for label in order for each in self.blocks[label].exit.successors())
        self.headers = {to for source, to in edges if order[to] <= order[source]}
        self.rank = self._with_loops_together(order) if self.headers else order
        self._live_units: dict[str, int] = {}
        falling = (block for block, after in procedure.in_sequence() if after == procedure.base_label)
        self.before_base = next((each.label for each in falling if each.exit == Goto(procedure.base_label)), None)
        """The block whose last instruction ends at the base."""

    @cached_property
    def loops(self) -> Loops:
        return Loops(self.procedure)

    def _with_loops_together(self, order: dict[str, int]) -> dict[str, int]:
        def nest(label: str) -> list[int]:
            found, loop = [order[label]], self.loops.innermost.get(label)
            while loop:
                found.append(order[loop.header])
                loop = loop.parent
            return found[::-1]

        return {label: index for index, label in enumerate(sorted(order, key=nest))}

    @cached_property
    def live_temps(self) -> dict[str, Collection[Term]]:
        """Once a block has received its parameters."""
        found: dict[str, Collection[Term]] = dict(live_temps(self.procedure)[0])
        for label, block in self.blocks.items():
            if block.parameters:
                found[label] = {*found[label], *parameter_temps(block)}
        return found

    @cached_property
    def _units_out(self) -> dict[str, int]:
        return live_units(self.procedure, self._backend)

    def pruned(self, state: State, label: str, registers: Registers) -> State:
        """Without the temporaries and registers that are dead at a block."""
        if label not in self._live_units:
            block, always = self.blocks[label], self._backend.conventions.always_live
            live = units_before(exit_usage(block.exit), self._units_out.get(label, 0), always)
            for rtl in reversed(block.body):
                live = units_before(usage(rtl), live, always)
            self._live_units[label] = live
        temps, live, units = self.live_temps[label], self._live_units[label], registers.units
        return {
            key: value
            for key, value in state.items()
            if not isinstance(key, Term) or (key in temps if key.op == "temp" else units[key] & live)
        }


class Stop(NamedTuple):
    """Control is about to enter a block or, if `is_exit`, to leave it for somewhere that execution cannot follow."""

    label: str
    is_exit: bool
    reach: Formula
    state: State


class Region(NamedTuple):
    stops: list[Stop]
    accesses: list[Access]
    requirements: list[tuple[Formula, Formula]]


class Side:
    def __init__(self, graph: Graph, machine: Machine) -> None:
        self.graph, self.machine = graph, machine

    def run(self, start: str, state: State, cuts: Container[str], may_loop: bool = True) -> Region:
        """An exit's operands are left in the state of its stop, under their positions."""
        machine, rank = self.machine, self.graph.rank
        machine.accesses, machine.requirements, machine.lemmas = [], [], []
        pending, waiting = {start: (TRUE, dict(state))}, [(0, start)]
        entering: dict[str, tuple[Formula, State]] = {}
        stops: list[Stop] = []
        visits, reaches = Counter[str](), dict[str, Formula]()
        while waiting:
            _, label = heappop(waiting)
            reach, machine.state = pending.pop(label)
            visits[label] += 1 if reaches.setdefault(label, reach) is reach else _MOST_TRIPS // _MOST_VISITS
            if visits[label] > _MOST_TRIPS:
                raise UnprovedError("a loop on one side has no counterpart on the other")
            block = self.graph.blocks[label]
            self._execute(block, reach)
            ways = self._leave(block, reach)
            if ways is None:
                stops.append(Stop(label, True, reach, machine.state))
            for index, (to, condition) in enumerate(ways or ()):
                goal = entering if to in cuts or (to in visits and not may_loop) else pending
                arriving = conjoin(reach, condition), dict(machine.state) if index else machine.state
                if arriving[0] is FALSE:
                    continue
                if to not in goal and goal is pending:
                    heappush(waiting, (rank.get(to, 0), to))
                goal[to] = self._merged(goal[to], arriving) if to in goal else arriving
        stops += [Stop(label, False, *each) for label, each in entering.items()]
        return Region(stops, machine.accesses, machine.requirements)

    def trip(self, header: str, state: State) -> tuple[list[Access], Stop | None]:
        """Go once round a loop, by the paths that make no call and do not go round an inner one."""
        loop = self.graph.loops.innermost.get(header)
        outside = self.graph.blocks.keys() - set(loop.blocks() if loop else ())
        region = self.run(header, state, outside | {header}, may_loop=False)
        return region.accesses, next((each for each in region.stops if each[:2] == (header, False)), None)

    def written_in(self, header: str) -> list[Hashable]:
        """The temporaries and registers that a loop's RTLs set."""
        loop = self.graph.loops.innermost.get(header)
        used = usage(
            parallel(rtl for label in (loop.blocks() if loop else ()) for rtl in self.graph.blocks[label].body)
        )
        pieces = (piece for piece, units in self.machine.registers.units.items() if units & used.units_written)
        return [*used.temps_written, *pieces]

    def _execute(self, block: Block, reach: Formula) -> None:
        machine = self.machine
        for rtl in block.body[:-1]:
            machine.execute(rtl, reach)
        if block.label == self.graph.before_base:
            machine.state[NEXT] = machine.base
        for rtl in block.body[-1:]:
            machine.execute(rtl, reach)
        machine.state.pop(NEXT, None)

    def _leave(self, block: Block, reach: Formula) -> list[tuple[str, Formula]] | None:
        machine, leaving = self.machine, block.exit
        if isinstance(leaving, Goto):
            return [(leaving.target, TRUE)]
        if isinstance(leaving, Branch):
            condition = machine.condition(leaving.condition, reach)
            return [(leaving.if_true, condition), (leaving.if_false, invert(condition))]
        if isinstance(leaving, Unreachable):
            machine.require(reach, FALSE)
            return []
        if isinstance(leaving, Transfer) and isinstance(leaving.call, Builtin) and leaving.call.operation == "base":
            machine.clobber(~leaving.units_written)
            machine.write(leaving.call.callee, machine.base)
            return [(leaving.targets[0], TRUE)]
        if isinstance(leaving, Transfer):
            machine.state[NEXT] = machine.state[PC] = fresh(machine.word)
            machine.execute(leaving.rtl, reach)
            return None
        operands = [machine.value(each, reach) for each in leaving.operands()]
        if isinstance(leaving, ComputedGoto):
            known = [each for each in leaving.targets if machine.addresses.symbol(each) is operands[0]]
            if known:
                return [(known[0], TRUE)]
        machine.state.update(enumerate(operands))
        return None

    def _merged(self, first: tuple[Formula, State], second: tuple[Formula, State]) -> tuple[Formula, State]:
        shared, ours, theirs = factored(first[0], second[0])
        state, held = dict(first[1]), self.machine.held
        for key, value in (first[1] | second[1]).items():
            if first[1].get(key) is not second[1].get(key):
                width = max(value.width, first[1].get(key, value).width)
                state[key] = select(ours, held(first[1], key, width), held(second[1], key, width))
        return conjoin(shared, disjoin(ours, theirs)), state
