"""The constraint model: which placements to select, and in what order the blocks go.

Equation numbers are those of the dissertation.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

from tiler.analysis.hammocks import Hammock
from tiler.rtl.exits import Goto
from tiler.rtl.terms import Term
from tiler.universal.graph.frequencies import block_weight
from tiler.universal.graph.function_graph import FunctionGraph, Operation, Point
from tiler.universal.matching.placements import Placement
from tiler.universal.model.block_order import Order, jump_weight
from tiler.universal.model.liveness import Liveness, Sites
from tiler.universal.model.pressure import find_probes, pressure_costs
from tiler.universal.model.solver import AS_HINTED, DIVE, Answer, Variable, library, new_model, solve

_WORTH_WINNING = 0.01
"""The share of the cost that must lie above the lower bound, for a second search to be made."""


class Problem(NamedTuple):
    graph: FunctionGraph
    placements: list[Placement]
    scope: set[str]
    """The blocks in which anything may change."""


class Solution(NamedTuple):
    placements: list[Placement]
    spanned: list[Hammock]
    order: list[str]
    cost: int
    is_optimal: bool


class _Arrival(NamedTuple):
    """An operand that a phi function may take at the end of one predecessor."""

    value: Term
    point: Point
    is_shared: Variable
    """1 if it is taken, and taken without a copy."""


def price(graph: FunctionGraph, placement: Placement) -> int:
    """Cost times frequency (5.23). The least unit goes to a change, so that none is made for nothing."""
    return placement.match.cost * block_weight(graph.loops, placement.point.block) + (not placement.is_incumbent)


class SelectionModel:
    def __init__(self, problem: Problem) -> None:
        self._graph, placements, self._scope = problem
        self._model = new_model()
        self._selected = [(each, self._model.new_bool_var("")) for each in placements]
        self._costs = [(variable, price(self._graph, each)) for each, variable in self._selected]
        self._definitions: Sites = defaultdict(lambda: defaultdict(list))
        self._uses: Sites = defaultdict(lambda: defaultdict(list))
        self._overwritten: dict[tuple[Point, Term], dict[Term, list[Variable]]] = defaultdict(lambda: defaultdict(list))
        self._covering: dict[Operation, list[tuple[Placement, Variable]]] = defaultdict(list)
        for each, variable in self._selected:
            for value in each.match.defines:
                self._definitions[value][each.point].append(variable)
            for value in each.match.uses:
                self._uses[value][each.point].append(variable)
            if operand := each.match.overwritten:
                self._overwritten[each.point, each.match.defines[0]][operand].append(variable)
            for operation in each.match.covers:
                self._covering[operation].append((each, variable))
        self._live = Liveness(self._model, self._graph, self._definitions, self._uses)
        self._edge_copies: dict[str, list[Variable]] = defaultdict(list)

        self._cover_exactly()
        self._define_before_use()
        self._spanned = self._span_hammocks()
        self._keep_flags_apart()
        self._copy_overwritten_operands()
        self._copy_at_joins()
        self.probes = list(find_probes(self._graph, self._live, self._uses, self._scope))
        self._costs += pressure_costs(self._model, self._graph, self._live, self.probes)
        self._order = self._order_blocks()
        self._objective = library().LinearExpr.weighted_sum(*zip(*self._costs))
        self._model.minimize(self._objective)

    def solve(self, work: float) -> Solution | None:
        """The incumbent is solved for first, to be the hint and the upper bound (6.34)."""
        model = self._model
        start = self._complete([each for each, _ in self._selected if each.is_incumbent], work)
        if start is None:
            return None
        model.clear_hints()
        model.proto.solution_hint.vars.extend(range(len(start.values)))
        model.proto.solution_hint.values.extend(start.values)
        model.add(self._objective <= start.cost)
        share = max(0.0, work - start.work) / 2
        best = solve(model, share)
        if best is None or max(start.cost - best.cost, _WORTH_WINNING * best.cost) < best.cost - best.bound:
            # Most of the way to the lower bound is still to go, so the search may never have left the incumbent.
            model.clear_hints()
            best = min(filter(None, (best, solve(model, share, DIVE))), key=lambda each: each.cost, default=None)
        return self._solution(best or start, best is not None and best.is_optimal)

    def evaluate(self, placements: list[Placement], work: float) -> Solution | None:
        """The solution that selects just these, if there is one."""
        answer = self._complete(placements, work)
        return self._solution(answer, False) if answer else None

    def _complete(self, placements: list[Placement], work: float) -> Answer | None:
        self._model.clear_hints()
        wanted = set(placements)
        for each, variable in self._selected:
            self._model.add_hint(variable, each in wanted)
        return solve(self._model, work, AS_HINTED)

    def _solution(self, answer: Answer, is_optimal: bool) -> Solution:
        placements = [each for each, variable in self._selected if answer[variable]]
        spanned = [hammock for hammock, variable in self._spanned.items() if answer[variable]]
        return Solution(placements, spanned, self._order.chosen(answer), answer.cost, is_optimal)

    def _cover_exactly(self) -> None:
        """Each operation is covered once (5.1). One that only makes a value may be killed instead (5.17)."""
        joining = {
            operation.phi: sum(variable for each, variable in covering if not each.spanned)
            for operation, covering in self._covering.items()
            if operation.phi
        }
        for operation in self._graph.operations:
            variables = [variable for _, variable in self._covering.get(operation, ())]
            if operation.edge:
                self._model.add(sum(variables) == joining.get(operation.edge.phi, 0))
            elif operation.value or operation.phi:
                self._model.add_at_most_one(variables)
            else:
                self._model.add_exactly_one(variables)

    def _define_before_use(self) -> None:
        """A use needs some definition of its value at a point that dominates it (5.13).

        Dominance among points is a strict order, so no dependencies can be cyclic (5.3). An operation is covered
        only once, so all its placements that could draw on the same definitions share one constraint. That is
        implied, and is what makes the linear relaxation a tight bound.
        """
        precedes = self._graph.precedes
        for covering in self._covering.values():
            needs: dict[Term, dict[tuple[Point, ...], list[Variable]]] = defaultdict(lambda: defaultdict(list))
            for each, variable in covering:
                for value in each.match.uses:
                    sources = tuple(at for at in self._definitions[value] if precedes(at, each.point))
                    needs[value][sources].append(variable)
            for value, groups in needs.items():
                for sources in groups:
                    users = [user for others, found in groups.items() if set(others) <= set(sources) for user in found]
                    self._model.add(sum(users) <= sum(each for at in sources for each in self._definitions[value][at]))

    def _span_hammocks(self) -> dict[Hammock, Variable]:
        """Matches that span a hammock cover all its control between them, and consume its arms (5.8)."""
        spanned = {
            each.hammock: self._model.new_bool_var("") for each, _ in self._selected if each.hammock and each.spanned
        }
        for covering in self._covering.values():
            groups: dict[tuple[Hammock, bool], list[Variable]] = defaultdict(list)
            for each, variable in covering:
                if each.hammock and each.hammock in spanned:
                    groups[each.hammock, each.spanned].append(variable)
            for (hammock, wanted), variables in groups.items():
                self._model.add(sum(variables) <= (spanned[hammock] if wanted else 1 - spanned[hammock]))
        return spanned

    def _keep_flags_apart(self) -> None:
        """A location set of one register holds one value at a time, and cannot be copied at a join."""
        graph, live = self._graph, self._live
        changing: dict[str, dict[Point, list[tuple[Placement, Variable]]]] = defaultdict(lambda: defaultdict(list))
        for each, variable in self._selected:
            if each.match.clobbers:
                changing[each.point.block][each.point].append((each, variable))
        for value in [each for each in self._uses if each in graph.registers]:
            storage = graph.registers[value].register.units
            for label in live.region(value):
                if len(graph.dominators.predecessors[label]) > 1:
                    self._model.add(live.entering(value, label) <= 0)
                for point, found in changing[label].items():
                    spoilers = [
                        v for each, v in found if each.match.clobbers & storage and value not in each.match.defines
                    ]
                    if spoilers and live.may_be_live_after(value, point):
                        self._model.add(sum(spoilers) + live.after(value, point) <= 1)

    def _copy_overwritten_operands(self) -> None:
        """An operand that an instruction overwrites is copied first if its value is still needed."""
        groups: dict[tuple[Point, tuple[Term, ...]], list[Variable]] = defaultdict(list)
        for each, variable in self._selected:
            for tie in each.match.ties:
                groups[each.point, tie].append(variable)
        for (point, tie), variables in groups.items():
            if all(self._live.may_be_live_after(value, point) for value in tie):
                needed = sum(self._live.after(value, point) for value in tie)
                self._model.add(self._new_copy(point.block) >= sum(variables) + needed - len(tie))

    def _copy_at_joins(self) -> None:
        """A phi function shares the location of its operand (5.11), unless the two are live together."""
        taken: dict[tuple[str, str, Term], list[Variable]] = defaultdict(list)
        arrivals: dict[Term, list[_Arrival]] = defaultdict(list)
        for operation, covering in self._covering.items():
            if edge := operation.edge:
                copy = self._new_copy(operation.home.block)
                self._edge_copies[operation.home.block].append(copy)
                for each, variable in covering:
                    for value in (value for value in each.match.uses if value is not edge.phi):
                        others = taken[each.point.block, edge.join, value]
                        reasons = [[self._live.entering(value, edge.join)], *([other] for other in others)]
                        for reason in (*reasons, *self._overlaps(edge.phi, value, each.point)):
                            self._model.add(copy >= variable + sum(reason) - len(reason))
                        others.append(variable)
                        arrivals[edge.phi].append(_Arrival(value, each.point, variable - copy))
        for operands in arrivals.values():
            self._keep_operands_apart(operands)

    def _keep_operands_apart(self, operands: list[_Arrival]) -> None:
        """Two operands of a phi function that are live together cannot both share its location."""
        for first, second in permutations(operands, 2):
            if first.value is not second.value and first.point != second.point:
                for reason in self._overlaps(first.value, second.value, second.point):
                    self._model.add(first.is_shared + second.is_shared + sum(reason) <= len(reason) + 1)

    def _overlaps(self, other: Term, value: Term, use: Point, is_direct: bool = True) -> Iterator[list[Variable]]:
        """Conjunctions under which a value's register is taken while another value is live."""
        for at, definers in self._definitions[value].items():
            if self._graph.precedes(at, use):
                if self._live.may_be_live_after(other, at):
                    yield [sum(definers), self._live.after(other, at)]
                for operand, variables in self._overwritten[at, value].items() if is_direct else ():
                    if operand is not other:
                        yield from ([sum(variables), *rest] for rest in self._overlaps(other, operand, at, False))

    def _new_copy(self, label: str) -> Variable:
        variable = self._model.new_bool_var("")
        self._costs.append((variable, self._graph.backend.tiles["move"].cost * block_weight(self._graph.loops, label)))
        return variable

    def _order_blocks(self) -> Order:
        graph, blocks = self._graph, self._graph.procedure.blocks
        weights = {label: jump_weight(blocks[label], graph.loops, graph.backend) for label in graph.dominators.order}
        occupants = {
            label: list(self._edge_copies[label])
            for label in graph.dominators.parent
            if isinstance(blocks[label].exit, Goto)
        }
        for covering in self._covering.values():
            inside: dict[str, list[Variable]] = defaultdict(list)
            for each, variable in covering:
                if each.match.cost and each.point.block in occupants:
                    inside[each.point.block].append(variable)
            for label, variables in inside.items():
                occupants[label].append(sum(variables))
        order = Order(self._model, graph.procedure, graph.backend, graph.loops, weights, self._spanned, occupants)
        self._costs += order.costs
        return order
