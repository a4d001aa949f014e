"""Block order with fall-through.

Only neighbours matter, so an order is a set of chains, and the solver's circuit constraint keeps them from
closing. A branch with neither successor next costs a jump on its less likely edge, which is the dissertation's
dual-target pattern. A jump from an empty block costs nothing unless control falls into that block.
"""

from collections.abc import Mapping

from tiler.analysis.effects import inverted
from tiler.analysis.hammocks import Hammock
from tiler.analysis.loops import Loops
from tiler.optimize.machine.block_placement import chained
from tiler.rtl.exits import Branch, Goto, call_of
from tiler.rtl.graph import Block, Procedure
from tiler.target.backend import Backend
from tiler.universal.graph.frequencies import block_weight, edge_weight
from tiler.universal.model.solver import Answer, Model, Variable


def next_blocks(block: Block, backend: Backend) -> tuple[str, ...]:
    """The successors that the block could fall through to."""
    leaving = block.exit
    if isinstance(leaving, Branch):
        return leaving.successors() if inverted(leaving, backend) else (leaving.if_false,)
    if isinstance(leaving, Goto):
        return (leaving.target,)
    call = call_of(leaving)
    return (call.returns_to,) if call and call.returns_to else ()


def jump_weight(block: Block, loops: Loops, backend: Backend) -> int:
    """How often a block would run a jump if it fell through to nothing."""
    if isinstance(block.exit, Branch):
        return min(edge_weight(loops, block.label, each) for each in next_blocks(block, backend))
    return block_weight(loops, block.label) if next_blocks(block, backend) else 0


class Order:
    def __init__(
        self,
        model: Model,
        procedure: Procedure,
        backend: Backend,
        loops: Loops,
        weights: Mapping[str, int],
        spanned: Mapping[Hammock, Variable],
        occupants: Mapping[str, list[Variable]],
    ) -> None:
        """`weights` are those of each block's jump. A block in `occupants` is empty if none of its own is true."""
        self._model, self._labels = model, list(weights)
        self.falls: dict[tuple[str, str], Variable] = {}
        self.costs: list[tuple[Variable, int]] = []
        heads = {hammock.head: hammock for hammock in spanned}
        arms = {arm: hammock for hammock in spanned for arm in hammock.arms}
        ways = {label: next_blocks(procedure.blocks[label], backend) for label in weights}
        for label, targets in ways.items():
            for target in dict.fromkeys((*targets, heads[label].join) if label in heads else targets):
                if target != label:
                    self.falls[label, target] = model.new_bool_var("")
        self._add_chains()
        jump, predecessors = backend.tiles["jump"].cost, procedure.predecessors()
        for label, targets in ways.items():
            hammock = heads.get(label) or arms.get(label)
            gone = [spanned[hammock]] if hammock else []
            saved = [self.falls[label, each] for each in targets if each != label] + gone
            if label in heads:
                self._add_spanned_head(heads[label], gone[0], targets, jump * block_weight(loops, label))
            if targets:
                jumps = model.new_bool_var("")
                self.costs.append((jumps, jump * weights[label]))
                entering = [self.falls[each, label] for each in predecessors[label] if (each, label) in self.falls]
                for reason in [*occupants[label], *entering] if label in occupants else [1]:
                    model.add(jumps + sum(saved) >= reason)

    def _add_chains(self) -> None:
        """Node 0 stands for wherever a chain begins and ends."""
        nodes = {label: index for index, label in enumerate(self._labels, 1)}
        arcs = [(nodes[source], nodes[target], falls) for (source, target), falls in self.falls.items()]
        for node in nodes.values():
            arcs += [(0, node, self._model.new_bool_var("")), (node, 0, self._model.new_bool_var(""))]
        self._model.add_multiple_circuit(arcs)

    def _add_spanned_head(self, hammock: Hammock, spanned: Variable, targets: tuple[str, ...], price: int) -> None:
        """When matches span a hammock, its arms are gone and its head goes straight to the join."""
        straight, jumps = self.falls[hammock.head, hammock.join], self._model.new_bool_var("")
        self._model.add(jumps + straight >= spanned)
        self.costs.append((jumps, price))
        if hammock.join not in targets:
            self._model.add(straight <= spanned)

    def chosen(self, answer: Answer) -> list[str]:
        following = {source: target for (source, target), falls in self.falls.items() if answer[falls]}
        return list(chained(self._labels, following))
