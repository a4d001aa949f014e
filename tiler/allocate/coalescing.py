"""Taking the graph apart, by George and Appel's "Iterated Register Coalescing".

A node's squeeze is the most registers that its neighbours can deny it, and it is easy if it is allowed
more than that. Easy nodes are removed, moves are coalesced when that keeps the graph as colourable as it
was, and when neither is possible the cheapest node is removed in the hope that it will find a register.
"""

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import chain
from math import inf

from tiler.allocate.interference import Graph

# These two bound the work on a node with very many neighbours and moves.
_RETRIES = 4
_MOST_NEIGHBOURS = 400

_WORTH_KEEPING_APART = 4
"""How many times a move's cost a node's own must be, for the move to stay and shield it from being spilled."""


class Reduction:
    def __init__(self, graph: Graph, spill_cost: Callable[[int], float]) -> None:
        self.graph, self._spill_cost = graph, spill_cost
        count = len(graph.temps)
        self.removed: list[int] = []
        """In order. Colour them in reverse."""
        self.neighbours = [set(each) for each in graph.neighbours]
        """For a node that was removed, those that it had then."""
        self.allowed = list(graph.allowed)
        self._merged_into = list(range(count))
        self._members: dict[int, list[int]] = {}
        self._sums: dict[int, tuple[int, float]] = {}
        """How many of a node's first members have had their costs added up, and the sum."""
        self._inner_copies = [0.0] * count
        self._present = [True] * count
        self._blocked = [graph.file.blocked[kind] for kind in graph.kinds]
        kinds = set(graph.kinds)
        self._uniform = all(graph.file.blocked[a][b] <= 1 for a in kinds for b in kinds)
        self._slack = [self.allowed[node].bit_count() - self._squeeze(node) for node in range(count)]
        self._moves = sorted(graph.moves, key=lambda move: -move.weight)
        self._open_moves: list[set[int]] = [set() for _ in range(count)]
        for index, move in enumerate(self._moves):
            self._open_moves[move.node].add(index)
            if move.partner >= 0:
                self._open_moves[move.partner].add(index)
        self._ready = list(range(len(self._moves)))
        self._is_ready = [True] * len(self._moves)
        self._tries = [0] * len(self._moves)
        self._parked: dict[int, list[int]] = {}
        self._easy: list[int] = []
        self._freezable: list[tuple[int, int]] = []
        self._candidates: list[tuple[float, int]] | None = None
        for node in range(count):
            self._consider(node)
        self._run()

    def find(self, node: int) -> int:
        """The node that this one became, or the complement of the register that it was merged with."""
        # Not `UnionFind`: this is the allocator's inner loop, and a list is quicker than a dict.
        merged_into = self._merged_into
        while node >= 0 and (parent := merged_into[node]) != node:
            merged_into[node] = node = merged_into[parent] if parent >= 0 else parent
        return node

    def members(self, node: int) -> list[int]:
        return self._members.get(node) or [node]

    def cost(self, node: int) -> float:
        """Of spilling all the members that can be spilled; infinite if none can."""
        # Merged nodes can be as large as the procedure, so a member is added to the sum only once.
        members = self.members(node)
        counted, total = self._sums.get(node, (0, inf))
        for cost in map(self._spill_cost, members[counted:]):
            if cost < inf:
                total = total + cost if total < inf else cost
        self._sums[node] = len(members), total
        return total - 2 * self._inner_copies[node]

    def _run(self) -> None:
        easy, present = self._easy, self._present
        while True:
            if easy:
                node = easy.pop()
                if present[node]:
                    self._remove(node)
            elif self._ready:
                self._coalesce(heappop(self._ready))
            elif self._freezable:
                node = heappop(self._freezable)[1]
                if present[node] and self._slack[node] > 0:
                    self._give_up(node)
            elif (cheapest := self._cheapest()) is not None:
                self._give_up(cheapest)
            else:
                return

    def _squeeze(self, node: int) -> int:
        if self._uniform:
            return len(self.neighbours[node])
        kind, blocked = self.graph.kinds[node], self._blocked
        return sum([blocked[other][kind] for other in self.neighbours[node]])

    def _consider(self, node: int) -> None:
        if node >= 0 and self._slack[node] > 0:
            moves = self._open_moves[node]
            if not moves:
                self._easy.append(node)
            else:
                # Moves are numbered heaviest first, and the node with the least to lose is frozen first.
                heappush(self._freezable, (-min(moves) if len(moves) < _MOST_NEIGHBOURS else 0, node))

    def _remove(self, node: int) -> None:
        self.removed.append(node)
        self._present[node] = False
        neighbours, slack, blocked, kinds = self.neighbours, self._slack, self._blocked[node], self.graph.kinds
        for other in neighbours[node]:
            neighbours[other].remove(node)
            before = slack[other]
            slack[other] = after = before + blocked[kinds[other]]
            if before <= 0 < after:
                self._became_easy(other)

    def _became_easy(self, node: int) -> None:
        self._consider(node)
        if self._parked:
            for each in (node, *self.neighbours[node]):
                self._retry(each)

    def _retry(self, node: int) -> None:
        for index in self._parked.pop(node, ()):
            if not self._is_ready[index]:
                self._is_ready[index] = True
                heappush(self._ready, index)

    def _give_up(self, node: int) -> None:
        """Remove a node without coalescing its moves. Colouring may still honour them."""
        for index in list(self._open_moves[node]):
            self._close(index)
        self._remove(node)

    def _close(self, index: int) -> None:
        move = self._moves[index]
        for end in (self.find(move.node), self.find(move.partner)):
            if end >= 0:
                self._open_moves[end].discard(index)
                if not self._open_moves[end] and self._slack[end] > 0:
                    self._easy.append(end)

    def _coalesce(self, index: int) -> None:
        self._is_ready[index] = False
        move = self._moves[index]
        node, partner = self.find(move.node), self.find(move.partner)
        if node < 0 or (partner >= 0 and len(self.neighbours[node]) > len(self.neighbours[partner])):
            node, partner = partner, node
        if node < 0 or index not in self._open_moves[node]:
            return
        if node == partner:
            self._inner_copies[node] += move.weight * move.is_copy
        elif self._may_share(node, partner):
            if not self._is_safe(node, partner, move.weight):
                self._park(index, node, partner)
                return
            if partner < 0:
                self._fix(node, ~partner)
            else:
                self._merge(node, partner)
                self._inner_copies[partner] += move.weight * move.is_copy
        self._close(index)

    def _park(self, index: int, *ends: int) -> None:
        self._tries[index] += 1
        if self._tries[index] <= _RETRIES:
            for end in ends:
                if end >= 0:
                    self._parked.setdefault(end, []).append(index)

    def _may_share(self, node: int, partner: int) -> bool:
        if partner < 0:
            return bool(self.allowed[node] >> ~partner & 1)
        return partner not in self.neighbours[node] and bool(self.allowed[node] & self.allowed[partner])

    def _is_safe(self, node: int, partner: int, weight: float) -> bool:
        neighbours, slack, allowed = self.neighbours, self._slack, self.allowed
        if partner < 0:
            taken = self.graph.file.aliases[~partner]
            return all(slack[other] > 0 or not allowed[other] & taken for other in neighbours[node])
        theirs, both = neighbours[partner], allowed[node] & allowed[partner]
        if both == allowed[partner] and all(slack[other] > 0 or other in theirs for other in neighbours[node]):
            # George's test. But the node will share a hard partner's fate, so it must have little to lose.
            return slack[partner] > 0 or not _WORTH_KEEPING_APART * weight < self.cost(node) < inf
        if len(theirs) > _MOST_NEIGHBOURS:
            return False
        kind, blocked, room = self.graph.kinds[node], self._blocked, both.bit_count()
        for other in chain(theirs, neighbours[node] - theirs):  # Briggs's test.
            if slack[other] <= 0 and (room := room - blocked[other][kind]) <= 0:
                return False
        return True

    def _merge(self, node: int, into: int) -> None:
        neighbours, slack, kinds = self.neighbours, self._slack, self.graph.kinds
        self._present[node], self._merged_into[node] = False, into
        self._join_members(node, into)
        self._inner_copies[into] += self._inner_copies[node]
        few, many = sorted((self._open_moves[node], self._open_moves[into]), key=len)
        many |= few
        self._open_moves[into] = many
        slack[into] -= (self.allowed[into] & ~self.allowed[node]).bit_count()
        self.allowed[into] &= self.allowed[node]
        for other in neighbours[node]:
            neighbours[other].remove(node)
            if other in neighbours[into]:
                self._relax(other, self._blocked[node][kinds[other]])
            else:
                neighbours[other].add(into)
                neighbours[into].add(other)
                slack[into] -= self._blocked[other][kinds[into]]
        self._retry(node)
        if self._candidates is not None:
            heappush(self._candidates, (-inf, into))

    def _join_members(self, node: int, into: int) -> None:
        few, many = (node, into) if len(self.members(node)) < len(self.members(into)) else (into, node)
        members = self.members(many)
        members += self.members(few)
        self._members.pop(node, None)
        self._members[into], self._sums[into] = members, self._sums.get(many, (0, inf))

    def _fix(self, node: int, register: int) -> None:
        """Merge a node with a hardware register."""
        self._present[node], self._merged_into[node] = False, ~register
        taken = self.graph.file.aliases[register]
        for other in self.neighbours[node]:
            self.neighbours[other].remove(node)
            lost = (self.allowed[other] & taken).bit_count()
            self.allowed[other] &= ~taken
            self._relax(other, self._blocked[node][self.graph.kinds[other]] - lost)
        self._retry(node)

    def _relax(self, node: int, amount: int) -> None:
        self._slack[node] += amount
        if 0 < self._slack[node] <= amount:
            self._became_easy(node)

    def _cheapest(self) -> int | None:
        """The node to remove optimistically. A priority only rises as neighbours go, so it is checked late."""
        if self._candidates is None:
            self._candidates = [(self._priority(node), node) for node, here in enumerate(self._present) if here]
            heapify(self._candidates)
        while self._candidates:
            promised, node = heappop(self._candidates)
            if self._present[node]:
                priority = self._priority(node)
                if priority <= promised:
                    return node
                heappush(self._candidates, (priority, node))
        return None

    def _priority(self, node: int) -> float:
        return self.cost(node) / (len(self.neighbours[node]) + 1)
