"""Derived induction variables: a value `base + (index << scale)` beside each phi function and each step of an index.

Nothing is replaced. The model keeps the index, the derived variable or both, whichever costs least.
"""

from collections.abc import Iterator
from typing import NamedTuple

from tiler.analysis.loops import Loop
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, number
from tiler.universal.alternatives.equalities import as_value, flattened, step_back
from tiler.universal.graph.function_graph import ENTRY_GAP, Edge, FunctionGraph, Operation, Point
from tiler.universal.graph.meanings import Meanings

_LONGEST_CHAIN = 4


class Array(NamedTuple):
    loop: Loop
    base: Term
    """A value that the loop does not change."""
    scale: Term


def indexings(
    graph: FunctionGraph, meanings: Meanings, phis: dict[Term, Operation], address: Term
) -> Iterator[tuple[Array, Term, Term]]:
    """Each way to see an address as an array and an index, with the phi function that the index comes from."""
    for index, base in (address.args, address.args[::-1]) if address.op == "add" else ():
        scale, shift = number(0, base.width), meanings.opened(index)
        if shift.op == "shl" and shift.args[1].op == "number":
            index, scale = shift.args
        phi = phi_under(meanings, phis, index)
        if phi and (loop := graph.loops.innermost.get(graph.births[phi])) and is_fixed(graph, base, loop):
            yield Array(loop, base, scale), index, phi


def is_fixed(graph: FunctionGraph, value: Term, loop: Loop) -> bool:
    """Whether a value is in a register before the loop begins."""
    birth = graph.births.get(value, loop.header)
    return birth != loop.header and graph.dominators.dominates(birth, loop.header)


def phi_under(meanings: Meanings, phis: dict[Term, Operation], value: Term) -> Term | None:
    """The phi function that a value is a few steps from."""
    for _ in range(_LONGEST_CHAIN):
        if value in phis:
            return value
        term = meanings.opened(value)
        value = term.args[0] if term.op == "add" else term if term.op == "temp" else value
    return None


class DerivedVariable:
    """For the values of one index in one loop: the addresses that they lead to, plus a bias."""

    def __init__(
        self, graph: FunctionGraph, meanings: Meanings, phis: dict[Term, Operation], array: Array, bias: Term
    ) -> None:
        self._graph, self._meanings, self._array, self.bias = graph, meanings, array, bias
        self._inside = {phi: each for phi, each in phis.items() if graph.loops.contains(array.loop, graph.births[phi])}
        self.phis: dict[Term, Term] = {}
        """The derived phi function of each of the index's."""
        self._unfinished: list[Term] = []

    def at(self, value: Term, user: Operation) -> Term:
        graph, (_, base, scale) = self._graph, self._array
        if value in self._inside:
            return self._derived_phi(value)
        if not phi_under(self._meanings, self._inside, value):
            offset = apply("shl", self._meanings.constant(value), scale)
            start = flattened(graph, simplify(apply("add", apply("add", base, offset), self.bias)), user)
            return start if start.op == "temp" else graph.value_before(start, user)
        step = self._meanings.opened(value)
        if step.op == "temp":
            return self.at(step, user)
        # Beside each computation of the index, so that either can serve.
        for computation in list(graph.computations[value]):
            stepped = apply("add", self.at(step.args[0], computation), simplify(apply("shl", step.args[1], scale)))
            derived = as_value(graph, stepped, computation)
        if scale.value == 0:
            back = simplify(apply("sub", apply("sub", derived, base), self.bias))
            graph.equate(value, flattened(graph, back, computation))
        return derived

    def finish(self) -> None:
        """Give the new phi functions their operands."""
        graph = self._graph
        while self._unfinished:
            phi = self._unfinished.pop()
            for each in [each for each in graph.operations if each.edge and each.edge.phi is phi]:
                label, gap, _ = each.home
                end = Operation(Point(label, graph.exit_gap(label), (len(graph.operations), 0)))
                operand = self.at(each.variants[0].args[0].args[1], end)
                edge = Edge(graph.births[phi], self.phis[phi])
                home = Point(label, gap, (len(graph.operations), 0))
                graph.add(Operation(home, variants=[assign(edge.phi, operand)], edge=edge))
                step_back(graph, edge.phi, operand, self._meanings)

    def _derived_phi(self, phi: Term) -> Term:
        if phi not in self.phis:
            graph, derived = self._graph, self._graph.procedure.new_temp(phi.width)
            home = Point(graph.births[phi], ENTRY_GAP, (len(graph.operations), 0))
            graph.add(Operation(home, hammock=self._inside[phi].hammock, phi=derived))
            self.phis[phi] = derived
            self._unfinished.append(phi)
        return self.phis[phi]
