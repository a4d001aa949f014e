"""The dominator tree, by Lengauer and Tarjan's "A Fast Algorithm for Finding Dominators in a Flowgraph".

Only the blocks that the entry reaches are in it.
"""

from collections.abc import Iterator

from tiler.rtl.graph import Procedure


class Dominators:
    def __init__(self, procedure: Procedure) -> None:
        preorder, sources, postorder = _search(procedure)
        self.order = postorder[::-1]
        """Reverse postorder, in which a block follows its dominators."""
        self.rank = {label: index for index, label in enumerate(self.order)}
        self.predecessors = procedure.predecessors()
        if len(preorder) < len(self.predecessors):
            self.predecessors = {
                label: [each for each in others if each in preorder]
                for label, others in self.predecessors.items()
                if label in preorder
            }
        labels = list(preorder)
        parents = _parents(sources, [[preorder[each] for each in self.predecessors[label]] for label in labels])
        self.parent = {label: labels[parents[preorder[label]]] for label in self.order[1:]}
        """The immediate dominator of every block but the entry."""
        self.children: dict[str, list[str]] = {label: [] for label in self.order}
        for label, parent in self.parent.items():
            self.children[parent].append(label)
        self._spans = dict(zip(labels, _preorder_spans(parents)))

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


def _search(procedure: Procedure) -> tuple[dict[str, int], list[int], list[str]]:
    """Depth first: each block's number in preorder, the number of the block that led to each, and the postorder."""
    blocks, entry = procedure.blocks, procedure.entry
    preorder, sources, postorder = {entry.label: 0}, [0], []
    stack = [(entry.label, iter(entry.exit.successors()))]
    while stack:
        source, successors = stack[-1]
        for label in successors:
            if label not in preorder:
                preorder[label] = len(sources)
                sources.append(preorder[source])
                stack.append((label, iter(blocks[label].exit.successors())))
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
