"""The pool of entries, indexed for establishment, and the data-movement graph that its moves form."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator

from rtlgen.search.entries import Entry, place_of
from tiler.rtl.terms import INTEGER, Term, assign, effect_parts, temp
from tiler.target.conventions import Conventions

Route = tuple[Entry, ...]


def key_of(rtl: Term) -> tuple[Term | str, str]:
    """What an entry and a goal must share for the entry to be worth trying."""
    location, value, guard = effect_parts(rtl.args[0])
    if location.op in ("memory", "pc"):
        return location.op, guard.op
    return place_of(location), "constant" if value.op in ("number", "parameter") else value.op


def is_move(entry: Entry) -> bool:
    is_location = (each.op in ("temp", "register") for each in (entry.destination, entry.value))
    return all(is_location) and not entry.companions


class Pool:
    def __init__(self, word: int, conventions: Conventions) -> None:
        self.word, self._conventions = word, conventions
        self._entries: dict[Term, Entry] = {}
        self._index: dict[tuple[Term | str, str], dict[Term, Entry]] = defaultdict(dict)
        self._destinations: set[Term] = set()
        self._routes: dict[Term, dict[Term, Route]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def add(self, entries: Iterable[Entry]) -> list[Entry]:
        """Keep the cheapest entry for each RTL, and return those kept."""
        added: dict[Term, Entry] = {}
        for entry in entries:
            rival = self._entries.get(entry.rtl)
            if rival is None or entry.cost < rival.cost:
                added[entry.rtl] = self._entries[entry.rtl] = entry
                if is_move(entry):
                    self._routes.clear()
                else:
                    self._index[key_of(entry.rtl)][entry.rtl] = entry
                    self._destinations.add(entry.destination)
        return list(added.values())

    def matching(self, key: tuple[Term | str, str]) -> Iterable[Entry]:
        return self._index[key].values() if key in self._index else ()

    def is_disposable(self, place: Term) -> bool:
        """Whether a tile may use this place for its own ends."""
        conventions = self._conventions
        return place.op == "temp" or place in conventions.scratch or place in conventions.allocatable.get(INTEGER, ())

    def can_compute_in(self, register: Term, is_wanted: bool) -> bool:
        """Whether any entry computes into this register, which a tile either wants set or may use."""
        return register in self._destinations and (is_wanted or self.is_disposable(register))

    def moves(self) -> list[Entry]:
        """The edges of the data-movement graph. A move within the integer bank serves its fixed registers too."""
        edges = [entry for entry in self if is_move(entry)]
        result, source = temp(0, self.word), temp(1, self.word)
        if move := self._entries.get(assign(result, source)):
            for each in self._conventions.allocatable.get(INTEGER, ()):
                edges += move.renamed({result: each}), move.renamed({source: each})
        return edges

    def move_within(self, place: Term, source: Term) -> Entry | None:
        """The bank's move or, while there is none, one from this very register."""
        general = assign(place, temp(1, place.width, place.bank))
        return self._entries.get(general) or self._entries.get(assign(place, source))

    def routes_to(self, place: Term) -> dict[Term, Route]:
        """The cheapest moves from each place from which a value can reach this one."""
        if place not in self._routes:
            edges = [each for each in self.moves() if each.destination is place or self.is_disposable(each.destination)]
            routes = self._routes[place] = {}
            frontier: list[tuple[int, int, Term, Route]] = [(0, 0, place, ())]
            while frontier:
                cost, _, reached, route = heapq.heappop(frontier)
                if routes.setdefault(reached, route) is route:
                    for index, edge in enumerate(edges, len(routes) * len(edges)):
                        if edge.destination is reached and place_of(edge.value) not in routes:
                            heapq.heappush(frontier, (cost + edge.cost, index, place_of(edge.value), (edge, *route)))
        return self._routes[place]
