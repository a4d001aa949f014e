"""Where each value is live, as variables of the model. They are made only for the values that are asked about.

Liveness only ever costs or forbids, so the constraints need only say when a variable must be true.
"""

from bisect import bisect_right
from collections import defaultdict

from tiler.rtl.terms import Term
from tiler.universal.graph.function_graph import FunctionGraph, Point
from tiler.universal.model.solver import Model, Variable

Sites = dict[Term, dict[Point, list[Variable]]]
"""For each value and point, the variables of the placements that define it, or of those that use it."""


class Liveness:
    def __init__(self, model: Model, graph: FunctionGraph, definitions: Sites, uses: Sites) -> None:
        self._model, self._graph, self._definitions, self._uses = model, graph, definitions, uses
        self._regions: dict[Term, dict[str, list[Point]]] = {}
        self._variables: dict[Term, dict[str, list[Variable]]] = {}

    def may_be_live_after(self, value: Term, point: Point) -> bool:
        events = self.region(value).get(point.block)
        if events is None or not any(self._graph.precedes(at, point) or at == point for at in self._definitions[value]):
            return False
        return self._is_live_out(value, point.block) or any(at > point for at in events if at in self._uses[value])

    def after(self, value: Term, point: Point) -> Variable:
        if not self.may_be_live_after(value, point):
            return 0
        return self.variables(value)[point.block][bisect_right(self.region(value)[point.block], point)]

    def entering(self, value: Term, label: str) -> Variable:
        return self.variables(value)[label][0] if self._is_live_in(value, label) else 0

    def region(self, value: Term) -> dict[str, list[Point]]:
        """The blocks where the value might be live, each with the points that might define or use it."""
        if value not in self._regions:
            region: dict[str, list[Point]] = defaultdict(list)
            for point in sorted({*self._uses[value], *self._definitions[value]}):
                region[point.block].append(point)
            waiting = list(dict.fromkeys(point.block for point in self._uses[value]))
            seen = set(waiting)
            for label in waiting:
                for source in self._graph.dominators.predecessors[label] if self._is_below(value, label) else ():
                    region.setdefault(source, [])
                    if source not in seen:
                        seen.add(source)
                        waiting.append(source)
            self._regions[value] = dict(region)
        return self._regions[value]

    def variables(self, value: Term) -> dict[str, list[Variable]]:
        """For each block of the region: whether the value is live before each of its points, and at its end."""
        if value not in self._variables:
            model, region = self._model, self.region(value)
            found = self._variables[value] = {
                label: [model.new_bool_var("") for _ in range(len(points) + 1)] for label, points in region.items()
            }
            for label, points in region.items():
                for point, before, after in zip(points, found[label], found[label][1:]):
                    model.add(before + sum(self._definitions[value].get(point, ())) >= after)
                    if uses := self._uses[value].get(point):
                        model.add(before >= sum(uses))
                for successor in self._graph.procedure.blocks[label].exit.successors():
                    if self._is_live_in(value, successor):
                        model.add_implication(found[successor][0], found[label][-1])
        return self._variables[value]

    def _is_below(self, value: Term, label: str) -> bool:
        dominates = self._graph.dominators.dominates
        return any(at.block != label and dominates(at.block, label) for at in self._definitions[value])

    def _is_live_in(self, value: Term, label: str) -> bool:
        return label in self.region(value) and self._is_below(value, label)

    def _is_live_out(self, value: Term, label: str) -> bool:
        return any(self._is_live_in(value, each) for each in self._graph.procedure.blocks[label].exit.successors())
