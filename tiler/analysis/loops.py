"""Natural loops, how they nest, and how often each block is likely to run.

A cycle with several entries is not a loop here, so use loops to judge profit and never to rule out a cycle.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from tiler.analysis.dominators import Dominators, dominators_of
from tiler.rtl.exits import Goto, Transfer, Unreachable, call_of
from tiler.rtl.graph import Procedure
from tiler.support.union_find import UnionFind

TRIPS = 8.0
"""How many times a loop is assumed to go round."""
_ENTERING = 4.0
"""The odds that the test in front of a loop lets control in."""
_RAREST = 1 / 32
"""No block is assumed to run less often than this, for each trip of its loop."""
_DOOMED = 1 / 1024
"""The odds of a branch to where the program gives up."""
_FURTHEST_DOOM = 3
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
        self.dominators = dominators_of(procedure)
        innermost, loops = _natural_loops(self.dominators)
        self.innermost = innermost
        """For each block that is in a loop."""
        self.all = loops
        """Each loop comes before those that it contains."""
        self._guesses = procedure.odds
        self._exits = {label: block.exit for label, block in procedure.blocks.items()}
        """As they are now. Frequencies are estimated on demand, perhaps after the procedure has changed."""

    @cached_property
    def frequency(self) -> dict[str, float]:
        """How many times each block runs for each call of the procedure."""
        return dict.fromkeys(self._exits, _RAREST) | self._estimate()

    @cached_property
    def chance(self) -> dict[tuple[str, str], float]:
        """How likely control is to take each edge, once it is in the edge's source."""
        chance = {}
        for label in self.dominators.order:
            leaving = self._exits[label]
            successors = leaving.successors()
            if len(successors) == 1:
                chance[label, successors[0]] = 1.0
                continue
            loop = self.innermost.get(label)
            odds = {each: self._odds(loop, each) for each in successors}
            if isinstance(leaving, Transfer) and leaving.call:
                odds |= dict.fromkeys(list(odds)[1:], _RAREST)
            total = sum(odds.values())
            chance.update(((label, each), weight / total) for each, weight in odds.items())
        return chance

    def depth(self, label: str) -> int:
        loop = self.innermost.get(label)
        return loop.depth if loop else 0

    def contains(self, loop: Loop, label: str) -> bool:
        inner = self.innermost.get(label)
        while inner and inner.depth > loop.depth:
            inner = inner.parent
        return inner is loop

    def _estimate(self) -> dict[str, float]:
        """Unless a front end knows better, branches enter loops and stay there, and otherwise go either way equally."""
        rank, chance = self.dominators.rank, self.chance
        arriving = dict.fromkeys(rank, 0.0)
        arriving[self.dominators.order[0]] = 1.0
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
            for successor in dict.fromkeys(self._exits[label].successors()):
                if rank[successor] > rank[label]:
                    arriving[successor] += runs * chance[label, successor]
        return frequency

    def _odds(self, loop: Loop | None, successor: str) -> float:
        if self.is_doomed(successor):
            return _DOOMED
        guess = self._guesses.get(successor, 1.0)
        if loop and not self.contains(loop, successor):
            return min(guess, 1 / (TRIPS - 1))
        if loop and successor == loop.header:
            return 1.0
        leaving = self._exits[successor]
        entered = self.innermost.get(leaving.target if isinstance(leaving, Goto) else successor)
        return guess * (_ENTERING if entered and entered is not loop and entered.parent is loop else 1.0)

    def is_doomed(self, label: str) -> bool:
        """Whether the block leads straight to a call that never returns."""
        for _ in range(_FURTHEST_DOOM):
            successors = (leaving := self._exits[label]).successors()
            if len(successors) != 1:
                return not successors and bool(call_of(leaving) or isinstance(leaving, Unreachable))
            (label,) = successors
        return False


@lru_cache(maxsize=2)
def _natural_loops(tree: Dominators) -> tuple[dict[str, Loop], list[Loop]]:
    innermost: dict[str, Loop] = {}
    loops, rank = [], tree.rank
    enclosing = UnionFind[str]()  # Leads from a block to the header of the largest loop found around it.
    for header in reversed(tree.order):
        latches = [
            each for each in tree.predecessors[header] if rank[each] >= rank[header] and tree.dominates(header, each)
        ]
        if not latches:
            continue
        loop = innermost[header] = Loop(header, latches)
        loops.append(loop)
        stack = list(latches)
        while stack:
            label = enclosing.find(stack.pop())
            if label != header:
                enclosing.union(label, header)
                if (inner := innermost.setdefault(label, loop)) is not loop:
                    inner.parent = loop
                stack.extend(tree.predecessors[label])
    loops.reverse()
    for loop in loops:
        if loop.parent:
            loop.depth = loop.parent.depth + 1
            loop.parent.children.append(loop)
    for label in tree.order:
        if label in innermost:
            innermost[label].own_blocks.append(label)
    return innermost, loops
