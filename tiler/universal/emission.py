"""Writing a solution out as a procedure, which has the machine invariant again.

Each selected definition gets a temporary, and a use takes the nearest one that dominates it. A phi function
becomes a copy to a carrier in each predecessor and a copy from it in the join; most of those are then coalesced.
"""

from collections import defaultdict
from dataclasses import replace

from tiler.analysis.effects import with_exit_rtl
from tiler.optimize.coalescing import coalesce_copies
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, assign, effect, parallel, substitute_reads
from tiler.rtl.usage import usage
from tiler.universal.graph.function_graph import LAST, FunctionGraph
from tiler.universal.matching.placements import Placement
from tiler.universal.model.constraints import Solution


def write_procedure(graph: FunctionGraph, solution: Solution) -> Procedure:
    writer = _Writer(graph)
    selected: dict[str, list[Placement]] = defaultdict(list)
    for each in sorted(solution.placements, key=lambda each: each.point):
        selected[each.point.block].append(each)
    for label in graph.dominators.order:
        writer.write_block(label, selected[label])
    for hammock in solution.spanned:
        writer.procedure.blocks[hammock.head].exit = Goto(hammock.join)
    procedure = writer.procedure
    procedure.blocks = {label: procedure.blocks[label] for label in solution.order} | procedure.blocks
    coalesce_copies(procedure, [copy for _, copy in sorted(writer.copies, key=lambda each: -each[0])], keep_first=True)
    simplify_cfg(procedure, graph.backend)
    return procedure


class _Writer:
    def __init__(self, graph: FunctionGraph) -> None:
        self._graph = graph
        blocks = {label: Block(label, [], block.exit) for label, block in graph.procedure.blocks.items()}
        self.procedure = replace(graph.procedure, blocks=blocks)
        self.copies: list[tuple[float, Term]] = []
        """Those that stand for phi functions, with how often they run."""
        self._names: dict[str, dict[Term, Term]] = {}
        self._carriers: dict[Term, Term] = {}

    def write_block(self, label: str, placements: list[Placement]) -> None:
        graph, block = self._graph, self.procedure.blocks[label]
        parent = graph.dominators.parent.get(label)
        names = self._names[label] = dict(self._names[parent] if parent else graph.registers)
        for match, point, _, spanned, _ in placements:
            operation = match.covers[-1]
            if operation.phi and not spanned:
                names[operation.phi] = self._fresh(operation.phi)
                self._copy(block, names[operation.phi], self._carrier(operation.phi))
            elif operation.edge:
                for value in match.uses:
                    self._copy(block, self._carrier(operation.edge.phi), names[value])
            elif point[1:] == (graph.exit_gap(label), LAST):
                for step in match.steps:
                    block.exit = with_exit_rtl(block.exit, substitute_reads(step, names))
            else:
                block.body += [self._named(step, names) for step in match.steps]

    def _named(self, step: Term, names: dict[Term, Term]) -> Term:
        step = substitute_reads(step, names)
        for value in usage(step).temps_written:
            names[value] = self._graph.registers.get(value) or self._fresh(value)
        return parallel(effect(names[e.args[0]], e.args[1]) if e.args[0].op == "temp" else e for e in step.args)

    def _fresh(self, value: Term) -> Term:
        return self.procedure.new_temp(value.width, value.bank)

    def _carrier(self, phi: Term) -> Term:
        if phi not in self._carriers:
            self._carriers[phi] = self._fresh(phi)
        return self._carriers[phi]

    def _copy(self, block: Block, destination: Term, source: Term) -> None:
        block.body.append(assign(destination, source))
        self.copies.append((self._graph.loops.frequency[block.label], block.body[-1]))
