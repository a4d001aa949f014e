"""Building the universal function graph.

Requires the machine invariant, and conventions applied. Each instruction is taken apart into operations of one
operator, so that it is only one of the ways to cover them. It is remembered as part of the incumbent cover.
"""

from tiler.analysis.hammocks import Hammock, hammock_at
from tiler.analysis.side_effects import FLOAT_RESULTS, LAZY, may_trap
from tiler.optimize.edges import add_block, redirect
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Goto, Transfer
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import FLOAT, INTEGER, Term, assign, effect_parts, leaves, parallel, with_args
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.recognizer import is_clobber
from tiler.universal.graph.bundles import summary
from tiler.universal.graph.frequencies import loops_knowing
from tiler.universal.graph.function_graph import (
    ENTRY_GAP,
    LAST,
    Edge,
    FunctionGraph,
    Instruction,
    Operation,
    Point,
    Reading,
    UnsuitableError,
)
from tiler.universal.graph.ssa import name_values
from tiler.universal.graph.state import States


def build_graph(procedure: Procedure, backend: Backend, frequency: dict[str, float]) -> tuple[FunctionGraph, States]:
    """The graph takes the procedure over, so give it a copy."""
    simplify_cfg(procedure, backend)
    hammocks = _find_hammocks(procedure)
    graph = FunctionGraph(procedure, backend, loops_knowing(procedure, frequency))
    graph.hammocks = hammocks
    builder = _Builder(graph)
    builder.build()
    return graph, builder.states


def may_fault(term: Term) -> bool:
    return usage(term).loads or may_trap(term)


def _find_hammocks(procedure: Procedure) -> dict[str, Hammock]:
    """Gives each a join of its own."""
    predecessors, found = procedure.predecessors(), {}
    for head in procedure.reverse_postorder():
        if hammock := hammock_at(head, procedure, predecessors):
            join = hammock.join
            if len(predecessors[join]) > 2:
                join = add_block(procedure, [], Goto(join)).label
                for label in (head.label, *hammock.arms):
                    redirect(procedure.blocks[label], hammock.join, join)
            found[head.label] = hammock._replace(join=join)
    return found


class _Builder:
    def __init__(self, graph: FunctionGraph) -> None:
        self._graph = graph
        self._named = name_values(graph)
        self.states = States(graph, self._named.code)
        self._values: dict[Term, Term] = {}
        """The value that each name has turned out to be."""
        self._constants: dict[Term, Term] = {}
        self._joins = {each.join: each for each in graph.hammocks.values()}

    def build(self) -> None:
        graph, named = self._graph, self._named
        for label in graph.dominators.order:
            for result, operands in named.phis.get(label, {}).items():
                self._add_phi(label, result, operands)
            for gap, steps in enumerate(named.code[label]):
                if steps:
                    self._add_instruction(steps, label, gap)
        for steps, _, point, _ in reversed(graph.incumbent):
            graph.births.update(dict.fromkeys(usage(parallel(steps)).temps_written, point.block))
        for join, phis in named.phis.items():
            for result, operands in phis.items():
                for label, operand in operands.items():
                    self._add_edge(label, Edge(join, result), self._values.get(operand, operand))

    def _point(self, label: str, gap: int) -> Point:
        return Point(label, gap, (len(self._graph.operations), 0))

    def _add_phi(self, label: str, result: Term, operands: dict[str, Term]) -> None:
        """At the end of a hammock, it is also a `select` in the head."""
        graph, point = self._graph, self._point(label, ENTRY_GAP)
        if not graph.backend.recognizer.match(assign(result, next(iter(operands.values()), result))):
            raise UnsuitableError("the machine cannot copy a register without changing another")
        phi = Operation(point, hammock=self._joins.get(label), phi=result)
        if phi.hammock and len(operands) == 2:
            head = phi.hammock.head
            condition = effect_parts(self._named.code[head][-1][0].args[0])[2]
            ways = graph.procedure.blocks[head].exit.successors()
            chosen, other = (operands[head if each == label else each] for each in ways)
            if not usage(condition).loads and not usage(condition).units_read:
                phi.home = self._point(head, graph.exit_gap(head))
                selections = (
                    apply("select", condition, chosen, other),
                    apply("select", negate(condition), other, chosen),
                )
                phi.variants = [renamed(assign(result, each), self._values) for each in selections]
        graph.incumbent.append(Instruction((assign(result, result),), (graph.add(phi),), point))

    def _add_edge(self, label: str, edge: Edge, value: Term) -> None:
        point, step = self._point(label, self._graph.exit_gap(label) + 1), assign(edge.phi, value)
        operation = Operation(point, variants=[step], edge=edge)
        self._graph.incumbent.append(Instruction((step,), (self._graph.add(operation),), point))

    def _add_instruction(self, steps: tuple[Term, ...], label: str, gap: int) -> None:
        graph, leaving = self._graph, self._graph.procedure.blocks[label].exit
        effects = summary(steps, graph) if len(steps) > 1 else [each for each in steps[0].args if not is_clobber(each)]
        assert effects is not None
        pure = [each for each in effects if each.args[0].op == "temp" and self._is_free(each.args[1])]
        others = [each for each in effects if each not in pure]
        start = len(graph.operations)
        is_exit = gap == graph.exit_gap(label)
        is_opaque = not effects or len(others) > 1 or any(each.args[0].op == "temp" for each in others)
        if is_opaque or (is_exit and isinstance(leaving, Transfer)):
            covers = [graph.add(Operation(Point(label, gap, LAST)))]
        else:
            covers = [self._compute(each.args[1], graph.location_set(each.args[0]), label, gap) for each in pure]
            self._values |= {each.args[0]: done.value for each, done in zip(pure, covers) if done.value}
            for each in others:
                variant = parallel([self._effect(each, label, gap)])
                hammock = graph.hammocks.get(label) if is_exit else None
                covers.append(graph.add(Operation(Point(label, gap, LAST), variants=[variant], hammock=hammock)))
        steps = tuple(renamed(step, self._values) for step in steps)
        reads = tuple(each.value for each in graph.operations[start:] if each.value and each.value in graph.readings)
        graph.incumbent.append(Instruction(steps, tuple(covers), covers[-1].home, reads))

    def _is_free(self, term: Term) -> bool:
        """Whether only its operands and its state tie a term to its place."""
        return term.op != "undefined" and not usage(term).units_read & ~self._graph.always

    def _effect(self, effect: Term, label: str, gap: int) -> Term:
        if effect.op == "when":
            return renamed(effect, self._values)
        location, value = effect.args
        return with_args(effect, (self._operands(location, label, gap), self._operand(value, INTEGER, label, gap)))

    def _compute(self, term: Term, location_set: Term | str, label: str, gap: int) -> Operation:
        graph, definition = self._graph, self._operands(term, label, gap)
        used = usage(definition)
        reading = Reading(term, self.states.at(term, label, gap)) if used.loads or used.units_read else None
        value = graph.numbered(definition, location_set, reading)
        if (folded := simplify(renamed(definition, self._constants))).op == "number":
            self._constants[value] = folded
            graph.equate(value, folded)
        return graph.add(Operation(self._point(label, gap), value))

    def _operands(self, term: Term, label: str, gap: int) -> Term:
        """The term, with a value for each largest part of it that a register could hold."""
        if not term.args or term.is_constant or (term.op in LAZY and may_fault(term)):
            return renamed(term, self._values)
        letters = OPERATORS[term.op].operands if term.op in OPERATORS else "n" * len(term.args)
        banks = (FLOAT if letter.isupper() else INTEGER for letter in letters)
        return with_args(term, tuple(self._operand(arg, bank, label, gap) for arg, bank in zip(term.args, banks)))

    def _operand(self, term: Term, bank: str, label: str, gap: int) -> Term:
        bank = FLOAT if term.op in FLOAT_RESULTS else bank
        fits = bank == FLOAT or term.width == self._graph.backend.storage.word
        if fits and term.args and not term.is_constant and self._is_free(term) and not leaves(term, "undefined"):
            value = self._compute(term, bank, label, gap).value
            assert value
            return value
        return self._operands(term, label, gap)
