"""The dominator tree, by Lengauer and Tarjan's "A Fast Algorithm for Finding Dominators in a Flowgraph".

Only the blocks that the entry reaches are in it.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

from tiler.rtl.graph import Procedure

Edges = tuple[tuple[str, tuple[str, ...]], ...]
"""Each label with its successors, the entry first."""


def dominators_of(procedure: Procedure) -> "Dominators":
    """Most passes leave the edges as they were, and then share one result, which none may change."""
    return _dominators(tuple([(label, block.exit.successors()) for label, block in procedure.blocks.items()]))


@lru_cache(maxsize=2)
def _dominators(edges: Edges) -> "Dominators":
    return Dominators(dict(edges))


class Dominators:
    """The tree is made on demand, since a data-flow analysis needs only the order and the predecessors."""

    def __init__(self, successors: dict[str, tuple[str, ...]]) -> None:
        self._preorder, self._sources, postorder = _search(successors)
        self.order = postorder[::-1]
        """Reverse postorder, in which a block follows its dominators."""
        self.rank = {label: index for index, label in enumerate(self.order)}
        self.predecessors: dict[str, list[str]] = {label: [] for label in successors if label in self.rank}
        for label in self.predecessors:
            for successor in successors[label]:
                if label not in (others := self.predecessors[successor])[-1:]:
                    others.append(label)

    @cached_property
    def parent(self) -> dict[str, str]:
        """The immediate dominator of every block but the entry."""
        labels = list(self._preorder)
        return {label: labels[self._parents[self._preorder[label]]] for label in self.order[1:]}

    @cached_property
    def children(self) -> dict[str, list[str]]:
        children: dict[str, list[str]] = {label: [] for label in self.order}
        for label, parent in self.parent.items():
            children[parent].append(label)
        return children

    @cached_property
    def _parents(self) -> list[int]:
        preorder = self._preorder
        return _parents(self._sources, [[preorder[each] for each in self.predecessors[label]] for label in preorder])

    @cached_property
    def _spans(self) -> dict[str, range]:
        return dict(zip(self._preorder, _preorder_spans(self._parents)))

    def dominates(self, first: str, second: str) -> bool:
        """Whether every path to `second` goes through `first`. A block dominates itself."""
        return self._spans[second].start in self._spans[first]

    def frontiers(self) -> dict[str, list[str]]:
        """For each block, those where its dominance ends."""
        found: dict[str, list[str]] = {label: [] for label in self.order}
        for label, join in self.frontier_pairs():
            found[label].append(join)
        return found

    def frontier_pairs(self) -> Iterator[tuple[str, str]]:
        """By Cooper, Harvey and Kennedy's "A Simple, Fast Dominance Algorithm". There may be quadratically many."""
        for join, parent in self.parent.items():
            seen = {parent}
            for runner in self.predecessors[join]:
                while runner not in seen:
                    seen.add(runner)
                    yield runner, join
                    runner = self.parent[runner]


def _search(successors: dict[str, tuple[str, ...]]) -> tuple[dict[str, int], list[int], list[str]]:
    """Depth first: each block's number in preorder, the number of the block that led to each, and the postorder."""
    entry = next(iter(successors))
    preorder, sources, postorder = {entry: 0}, [0], []
    stack = [(entry, iter(successors[entry]))]
    while stack:
        source, remaining = stack[-1]
        for label in remaining:
            if label not in preorder:
                preorder[label] = len(sources)
                sources.append(preorder[source])
                stack.append((label, iter(successors[label])))
                break
        else:
            postorder.append(stack.pop()[0])
    return preorder, sources, postorder


def _parents(sources: list[int], predecessors: list[list[int]]) -> list[int]:
    """The immediate dominators of blocks that are numbered in preorder."""
    count = len(sources)
    semidominator, best, ancestor, parents = list(range(count)), list(range(count)), list(sources), [0] * count
    waiting: dict[int, list[int]] = {}

    def least(block: int, done: int) -> int:
        """The block with the least semidominator among this one and its ancestors after `done`. Shortens the path."""
        path, above = [], block
        while ancestor[above] > done:
            path.append(above)
            above = ancestor[above]
        for below in reversed(path):
            if semidominator[best[above]] < semidominator[best[below]]:
                best[below] = best[above]
            ancestor[below], above = ancestor[above], below
        return best[block]

    for block in reversed(range(count)):
        for each in waiting.pop(block, ()):
            other = least(each, block)
            parents[each] = other if semidominator[other] < block else block
        for each in predecessors[block]:
            candidate = each if each <= block else semidominator[least(each, block)]
            if candidate < semidominator[block]:
                semidominator[block] = candidate
        waiting.setdefault(semidominator[block], []).append(block)
    for block in range(1, count):
        if parents[block] != semidominator[block]:
            parents[block] = parents[parents[block]]
    return parents


def _preorder_spans(parents: list[int]) -> list[range]:
    """The preorder numbers of each subtree, given that parents come before their children."""
    sizes = [1] * len(parents)
    for block in range(len(parents) - 1, 0, -1):
        sizes[parents[block]] += sizes[block]
    spans = [range(sizes[0])]
    next_free = [1]
    for block in range(1, len(parents)):
        start = next_free[parents[block]]
        next_free[parents[block]] += sizes[block]
        spans.append(range(start, start + sizes[block]))
        next_free.append(start + 1)
    return spans
