"""Putting the graph back together: a register for each node, or a verdict that it must be spilled."""

from collections.abc import Callable
from math import inf

from tiler.allocate.coalescing import Reduction
from tiler.allocate.interference import Graph
from tiler.rtl.terms import Term
from tiler.support.union_find import UnionFind
from tiler.target.register_file import lowest, members

_SAVE_AND_RESTORE = 0.6
"""What the first use of a callee-saved register costs: less than its save and restore, since others may share it."""
_MOST_PARTNERS = 16
"""How many move partners are consulted about a register that they might take later."""
_MOST_NEIGHBOURS = 200
"""A partner with more is not consulted, since it may have as many partners that would all ask."""
_MOST_BACKTRACKING = 100
"""Steps for each node."""


class Uncolourable(Exception):
    """No register was left for a temporary that cannot be spilled."""


class Colouring:
    def __init__(self, graph: Graph, spill_cost: Callable[[int], float], preserved: int) -> None:
        """`spill_cost` is infinite for a node that cannot be spilled. `preserved` units must be saved if used."""
        self._file = graph.file
        self._reduction = reduction = Reduction(graph, spill_cost)
        self._colours: dict[int, int] = {~number: number for number in range(len(graph.file.registers))}
        self._unpaid = preserved & ~graph.units_written
        self._losers: dict[int, None] = {}
        self._partners: dict[int, list[tuple[int, float]]] = {}
        for move in graph.moves:
            first, second = reduction.find(move.node), reduction.find(move.partner)
            if first != second:
                self._partners.setdefault(first, []).append((second, move.weight))
                self._partners.setdefault(second, []).append((first, move.weight))
        self._roots = [reduction.find(node) for node in range(len(graph.temps))]
        for node in reversed(reduction.removed):
            self._colour(node)
        self.spilled = [
            graph.temps[each] for node in self._losers for each in reduction.members(node) if spill_cost(each) < inf
        ]
        self.registers: dict[Term, Term] = {
            temp: graph.file.registers[self._colours[root]]
            for temp, root in zip(graph.temps, self._roots)
            if root in self._colours
        }

    def _colour(self, node: int) -> None:
        free = self._free(node) or self._evict_for(node)
        paid_for = free & ~self._file.overlapping(self._unpaid)
        if not free or (not paid_for and self._reduction.cost(node) < _SAVE_AND_RESTORE):
            self._losers[node] = None
            return
        choices = free
        if node in self._partners:
            choices = self._favourites(node, free)
        choices = choices & paid_for or choices
        if choices & (choices - 1):
            choices = choices & ~self._coveted(node) or choices
        colour = self._colours[node] = lowest(choices)
        self._unpaid &= ~self._file.registers[colour].register.units

    def _free(self, node: int) -> int:
        free, colours, roots, aliases = self._reduction.allowed[node], self._colours, self._roots, self._file.aliases
        for other in self._reduction.neighbours[node]:
            colour = colours.get(roots[other])
            if colour is not None:
                free &= ~aliases[colour]
        return free

    def _favourites(self, node: int, free: int) -> int:
        """The registers that save the most moves now and, among those, leave the most to be saved later."""
        saved: dict[int, float] = {}
        waiting = []
        for partner, weight in self._partners[node]:
            colour = self._colours.get(partner)
            if colour is None:
                if len(self._reduction.neighbours[partner]) <= _MOST_NEIGHBOURS:
                    waiting.append((partner, weight))
            elif free >> colour & 1:
                saved[colour] = saved.get(colour, 0.0) + weight
        for partner, weight in sorted(waiting, key=lambda each: -each[1])[:_MOST_PARTNERS]:
            if partner not in self._losers and not self._interfere(node, partner):
                wanted = self._wanted(partner)
                for colour in members(free & self._free(partner)):
                    saved[colour] = saved.get(colour, 0.0) + weight * (0.75 if wanted >> colour & 1 else 0.5)
        best = max(saved.values(), default=0.0)
        return sum(1 << colour for colour, weight in saved.items() if weight == best) or free

    def _interfere(self, node: int, later: int) -> bool:
        return any(self._roots[other] == node for other in self._reduction.neighbours[later])

    def _wanted(self, node: int) -> int:
        """The registers of a node's move partners."""
        wanted = 0
        for partner, _ in self._partners.get(node, ())[:_MOST_PARTNERS]:
            if partner in self._colours:
                wanted |= 1 << self._colours[partner]
        return wanted

    def _coveted(self, node: int) -> int:
        """The registers that neighbours still to be coloured would like."""
        neighbours, coveted = self._reduction.graph.neighbours[node], 0
        for other in neighbours:
            root = self._roots[other]
            if root in self._partners and root not in self._colours:
                coveted |= self._wanted(root)
        return coveted

    def _evict_for(self, node: int) -> int:
        """Free a register by spilling its holders, if they are cheaper than the node. Returns it, or 0."""
        reduction, aliases = self._reduction, self._file.aliases
        holders = [
            root for root in sorted({self._roots[n] for n in reduction.neighbours[node]}) if root in self._colours
        ]
        costs = {root: reduction.cost(root) if root >= 0 else inf for root in holders}
        best, least, victims = 0, reduction.cost(node), []
        for colour in members(reduction.allowed[node]):
            blocking = [root for root in holders if aliases[colour] >> self._colours[root] & 1]
            price = sum(costs[root] for root in blocking)
            if price < least:
                best, least, victims = 1 << colour, price, blocking
        if least == inf:
            raise Uncolourable(reduction.graph.temps[node])
        for root in victims:
            del self._colours[root]
            self._losers[root] = None
        return best


def precolour(graph: Graph, pinned: set[int]) -> bool:
    """Leave each pinned node one register, found by backtracking. A greedy choice can miss the only colouring."""
    steps = iter(range(_MOST_BACKTRACKING * len(pinned)))

    def colour_all(free: dict[int, int]) -> bool:
        if not free:
            return True
        node = min(free, key=lambda each: free[each].bit_count())
        for colour, _ in zip(members(free[node]), steps):
            taken, neighbours = graph.file.aliases[colour], graph.neighbours[node]
            if colour_all(
                {each: left & ~taken if each in neighbours else left for each, left in free.items() if each != node}
            ):
                graph.allowed[node] = 1 << colour
                return True
        return False

    components = UnionFind[int]()
    for node in pinned:
        for other in graph.neighbours[node] & pinned:
            components.union(node, other)
    return all(colour_all({each: graph.allowed[each] for each in group}) for group in components.groups(sorted(pinned)))
