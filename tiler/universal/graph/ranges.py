"""The intervals in which the graph's values lie, from the optimizer's analysis of the code that we were given."""

from dataclasses import replace
from functools import cached_property

from tiler.analysis.intervals import Interval, Intervals
from tiler.optimize.edges import split_edge
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import negate
from tiler.rtl.terms import Term, assign, effect_parts, parallel, undefined
from tiler.rtl.usage import usage
from tiler.universal.graph.function_graph import FunctionGraph
from tiler.universal.graph.meanings import Meanings

_DEEPEST = 4


class Ranges:
    def __init__(self, graph: FunctionGraph, meanings: Meanings) -> None:
        self._graph, self._meanings = graph, meanings
        self._given = list(graph.operations)
        self._phis = {each.phi for each in graph.operations if each.phi}

    def in_block(self, value: Term, label: str) -> Interval:
        """Knows the branches that lead there, so it holds only for what cannot move."""
        return self._intervals.of(value, label)

    def anywhere(self, value: Term) -> Interval:
        """Holds wherever the value might be computed."""
        return self._intervals.of(self._unfolded(value, _DEEPEST), self._graph.procedure.entry.label)

    def _unfolded(self, term: Term, depth: int) -> Term:
        """Over phi functions alone. They never move, so what the branches say of them stays true."""
        definitions = self._graph.definitions
        return renamed(
            term,
            {
                each: self._unfolded(definitions[each][0], depth - 1)
                if depth and each in self._graph.computations
                else undefined(each.width)
                for each in usage(term).temps_read
                if each not in self._phis
            },
        )

    @cached_property
    def _intervals(self) -> Intervals:
        """The graph is written out in the optimizer's SSA form, with comparisons in place of tests of flags."""
        graph = self._graph
        blocks = {label: Block(label, [], block.exit) for label, block in graph.procedure.blocks.items()}
        procedure = replace(graph.procedure, blocks=blocks)
        for steps, covers, point, _ in graph.incumbent:
            block = blocks[point.block]
            for each in usage(parallel(steps)).temps_written:
                if each not in graph.computations and each not in self._phis:
                    block.body.append(assign(each, undefined(each.width)))
            if isinstance(block.exit, Branch) and point.gap == graph.exit_gap(point.block) and not covers[0].edge:
                block.exit = replace(block.exit, condition=self._asked(effect_parts(steps[0].args[0])[2]))
        between: dict[tuple[str, str], Block] = {}
        for operation in self._given:
            block = blocks[operation.home.block]
            if operation.value:
                block.body.append(assign(operation.value, graph.definitions[operation.value][0]))
            elif operation.edge:
                edge = block.label, operation.edge.join
                if edge not in between:
                    between[edge] = split_edge(procedure, block, edge[1]) if isinstance(block.exit, Branch) else block
                between[edge].body.append(operation.variants[0])
        return Intervals(procedure, graph.backend.storage.word)

    def _asked(self, condition: Term) -> Term:
        if condition.op == "not":
            return negate(self._asked(condition.args[0]))
        return self._meanings.comparison(condition) or condition
