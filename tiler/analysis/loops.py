"""Natural loops, how they nest, and how often each block is likely to run.

A cycle with several entries is not a loop here, so use loops to judge profit and never to rule out a cycle.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from tiler.analysis.dominators import Dominators
from tiler.rtl.graph import Goto, Procedure, Transfer
from tiler.support.union_find import UnionFind

TRIPS = 8.0
"""How many times a loop is assumed to go round."""
_ENTERING = 4.0
"""The odds that the test in front of a loop lets control in."""
_RAREST = 1 / 32
"""No block is assumed to run less often than this, for each trip of its loop."""
_DEEPEST = 12
"""Nesting beyond this adds nothing to a frequency."""


@dataclass(eq=False)
class Loop:
    header: str
    latches: list[str]
    """The blocks that go back to the header."""
    parent: "Loop | None" = None
    children: "list[Loop]" = field(default_factory=list)
    own_blocks: list[str] = field(default_factory=list)
    """Those in no inner loop, in reverse postorder."""
    depth: int = 1

    def blocks(self) -> Iterator[str]:
        """All of its blocks, inner loops included, the header first."""
        stack = [self]
        while stack:
            loop = stack.pop()
            yield from loop.own_blocks
            stack.extend(reversed(loop.children))


class Loops:
    def __init__(self, procedure: Procedure) -> None:
        self.dominators = Dominators(procedure)
        self.innermost: dict[str, Loop] = {}
        """For each block that is in a loop."""
        self.all: list[Loop] = []
        """Each loop comes before those that it contains."""
        self._find()
        self.chance: dict[tuple[str, str], float] = {}
        """How likely control is to take each edge, once it is in the edge's source."""
        self.frequency = dict.fromkeys(procedure.blocks, _RAREST) | self._estimate(procedure)
        """How many times each block runs for each call of the procedure."""

    def depth(self, label: str) -> int:
        loop = self.innermost.get(label)
        return loop.depth if loop else 0

    def contains(self, loop: Loop, label: str) -> bool:
        inner = self.innermost.get(label)
        while inner and inner.depth > loop.depth:
            inner = inner.parent
        return inner is loop

    def _find(self) -> None:
        tree = self.dominators
        enclosing = UnionFind[str]()  # Leads from a block to the header of the largest loop found around it.
        for header in reversed(tree.order):
            latches = [each for each in tree.predecessors[header] if tree.dominates(header, each)]
            if not latches:
                continue
            loop = self.innermost[header] = Loop(header, latches)
            self.all.append(loop)
            stack = list(latches)
            while stack:
                label = enclosing.find(stack.pop())
                if label != header:
                    enclosing.union(label, header)
                    if (inner := self.innermost.setdefault(label, loop)) is not loop:
                        inner.parent = loop
                    stack.extend(tree.predecessors[label])
        self.all.reverse()
        for loop in self.all:
            if loop.parent:
                loop.depth = loop.parent.depth + 1
                loop.parent.children.append(loop)
        for label in tree.order:
            if label in self.innermost:
                self.innermost[label].own_blocks.append(label)

    def _estimate(self, procedure: Procedure) -> dict[str, float]:
        """Branches go either way equally, except that they enter loops and stay there, and calls return normally."""
        rank = self.dominators.rank
        arriving = dict.fromkeys(rank, 0.0)
        arriving[procedure.entry.label] = 1.0
        frequency: dict[str, float] = {}
        for label in self.dominators.order:
            loop = self.innermost.get(label)
            is_header = loop is not None and loop.header == label
            around = loop.parent if loop and is_header else loop
            ceiling = frequency[around.header] if around else 1.0
            runs = min(ceiling, max(ceiling * _RAREST, arriving[label]))
            if is_header and self.depth(label) <= _DEEPEST:
                runs *= TRIPS
            frequency[label] = runs
            leaving = procedure.blocks[label].exit
            successors = list(dict.fromkeys(leaving.successors()))
            odds = [self._odds(procedure, loop, each) for each in successors]
            if isinstance(leaving, Transfer) and leaving.call:
                odds[1:] = [_RAREST] * len(odds[1:])
            total = sum(odds)
            for successor, weight in zip(successors, odds):
                self.chance[label, successor] = weight / total
                if rank[successor] > rank[label]:
                    arriving[successor] += runs * weight / total
        return frequency

    def _odds(self, procedure: Procedure, loop: Loop | None, successor: str) -> float:
        if loop and not self.contains(loop, successor):
            return 1 / (TRIPS - 1)
        if loop and successor == loop.header:
            return 1.0
        leaving = procedure.blocks[successor].exit
        entered = self.innermost.get(leaving.target if isinstance(leaving, Goto) else successor)
        return _ENTERING if entered and entered is not loop and entered.parent is loop else 1.0
