"""The interference graph.

Nodes are temporaries, by number. Hardware registers are not nodes: one that interferes with a temporary
is struck from the registers that the temporary is allowed.
"""

from typing import NamedTuple

from tiler.allocate.constraints import Demand, Demands
from tiler.analysis.effects import exit_rtl
from tiler.analysis.liveness import Liveness, exit_usage
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term, Usage
from tiler.rtl.usage import usage

_NO_DEMAND = Demand([])


class Move(NamedTuple):
    """A reason to give two things one register."""

    weight: float
    node: int
    partner: int
    """Another node, or the complement of a register's number."""
    is_copy: bool
    """Otherwise it is the tie of a two-address instruction."""


class Graph:
    def __init__(
        self, procedure: Procedure, live: Liveness, frequency: dict[str, float], demands: Demands, word: int
    ) -> None:
        self.file = file = demands.file
        steps = {label: _steps(block, demands, word) for label, block in procedure.blocks.items()}
        found = [temp for each in steps.values() for used, _ in each for temp in used.temps_written + used.temps_read]
        self.temps = list(dict.fromkeys(found))
        self.nodes = {temp: node for node, temp in enumerate(self.temps)}
        self.kinds = [file.kind_of(temp) for temp in self.temps]
        self.allowed = [file.of_kind[kind] for kind in self.kinds]
        self.neighbours: list[set[int]] = [set() for _ in self.temps]
        self.moves: list[Move] = []
        self.units_written = 0
        """Those that the code changes whatever the allocation."""
        for label, backward in steps.items():
            temps = set(sorted([self.nodes[temp] for temp in live.temps_out[label]]))  # noqa: C414
            self._add_block(backward, temps, live.units_out[label], frequency[label])
        self._complete()

    def _add_block(self, backward: list[tuple[Usage, Demand]], live: set[int], units: int, weight: float) -> None:
        nodes, allowed, neighbours, file = self.nodes, self.allowed, self.neighbours, self.file
        allocatable = file.units
        for used, (classes, copy, ties, apart, _) in backward:
            temps_read, units_read, _, temps_written, units_written, _, _ = used
            for temp, registers in classes:
                allowed[nodes[temp]] &= registers
            for first, second in apart:
                neighbours[nodes[first]].add(nodes[second])
            for result, operand in ties:
                self._add_move(weight / len(ties), result, operand, False)
            if copy:
                # Just after a copy the two hold the same value, so they may share a register.
                self._add_move(weight, *copy, True)
                units &= ~units_read
                for temp in temps_read:
                    live.discard(nodes[temp])
            for temp in temps_written:
                live.add(nodes[temp])
            for temp in temps_written:
                node = nodes[temp]
                neighbours[node] |= live
                if units & allocatable:
                    allowed[node] &= ~file.overlapping(units & allocatable)
            if units_written & allocatable:
                self.units_written |= units_written
                spared = ~file.overlapping(units_written)
                for node in live:
                    allowed[node] &= spared
            for temp in temps_written:
                live.discard(nodes[temp])
            for temp in temps_read:
                live.add(nodes[temp])
            units = units & ~units_written | units_read

    def _add_move(self, weight: float, first: Term, second: Term, is_copy: bool) -> None:
        if first.op != "temp":
            first, second = second, first
        if second.op == "temp":
            self.moves.append(Move(weight, self.nodes[first], self.nodes[second], is_copy))
        elif second in self.file.numbers:
            self.moves.append(Move(weight, self.nodes[first], ~self.file.numbers[second], is_copy))

    def _complete(self) -> None:
        """Make edges go both ways, and drop those between kinds that share no storage."""
        neighbours, present = self.neighbours, set(self.kinds)
        if len(present) > 1:
            rivals = {
                kind: {node for node, other in enumerate(self.kinds) if self.file.blocked[kind][other]}
                for kind in present
            }
            for node, kind in enumerate(self.kinds):
                neighbours[node] &= rivals[kind]
        for node, others in enumerate(neighbours):
            others.discard(node)
            for other in others:
                neighbours[other].add(node)


def _steps(block: Block, demands: Demands, word: int) -> list[tuple[Usage, Demand]]:
    """The exit and then the body, backwards."""
    last = exit_rtl(block.exit, word)
    leaving = exit_usage(block.exit), demands[last] if last and mentioned(last) else _NO_DEMAND
    return [leaving, *[(usage(rtl), demands[rtl]) for rtl in reversed(block.body)]]
