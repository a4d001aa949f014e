"""Register classes that do not nest, and the moves between them.

The location sets cut the allocatable registers into *cells*, whose members no instruction tells apart. An RTL
over temporaries has *alternatives*: the instructions that it could be, each with a class for every temporary.
Classes and cells are sets of registers, as a `RegisterFile` numbers them.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, reduce
from itertools import combinations, product
from math import inf
from operator import and_, or_
from typing import NamedTuple
from weakref import WeakKeyDictionary

from tiler.rtl.terms import Term, assign, parallel
from tiler.target.conventions import units
from tiler.target.recognizer import Match, Recognizer, without_clobbers
from tiler.target.register_file import RegisterFile, members

Pair = tuple[Term, Term]

_ENOUGH_IN_COMMON = 4
"""If this many registers suit every operand, any instruction can be given its operands from those."""
THROUGH_MEMORY = 4
"""What a move is taken to cost if it needs a store and a load."""


class Alternative(NamedTuple):
    cost: int
    clobbers: tuple[Term, ...]
    """As effects."""
    classes: dict[Term, int]
    ties: tuple[Pair, ...] = ()
    distinct: tuple[Pair, ...] = ()
    commuted: tuple[Pair, ...] = ()
    """Ties that will do as well, since the instruction commutes."""

    @property
    def clobbered(self) -> int:
        return units(*(each.args[0] for each in self.clobbers))

    def renamed(self, names: Mapping[Term, Term]) -> "Alternative":
        """Temporaries that get one name must suit both classes."""
        classes: dict[Term, int] = {}
        for temp, registers in self.classes.items():
            classes[names[temp]] = classes.get(names[temp], -1) & registers
        ties, distinct, commuted = (
            tuple((names.get(a, a), names.get(b, b)) for a, b in pairs)
            for pairs in (self.ties, self.distinct, self.commuted)
        )
        ties = tuple(each for each in ties if each[0] is not each[1])
        return Alternative(self.cost, self.clobbers, classes, ties, distinct, commuted if ties else ())


class RegisterClasses:
    def __init__(self, recognizer: Recognizer, file: RegisterFile) -> None:
        self.file, self._recognizer = file, recognizer
        self._sets = sorted({file.among(tuple(each)) for each in recognizer.location_sets} - {0})
        self._alternatives: dict[Term, list[Alternative]] = {}

    @cached_property
    def are_nested(self) -> bool:
        """Whether the cheapest instruction will always do, whatever the other uses of its temporaries."""
        for kind in self.file.of_kind:
            common = reduce(and_, (each for each in self._sets if each & kind), kind)
            if common != kind and common.bit_count() < _ENOUGH_IN_COMMON:
                return False
        return all(self._moves.values())

    @cached_property
    def cells(self) -> list[int]:
        """A register that some move names outright, as it would an accumulator, is a cell by itself."""
        moves = (each.pattern[0] for each in self._recognizer.tables.forms if is_move(parallel(each.pattern)))
        named = [1 << self.file.numbers[each] for move in moves for each in move.args if each in self.file.numbers]
        cells = list(self.file.of_kind)
        for cut in (*self._sets, *named):
            cells = [part for cell in cells for part in (cell & cut, cell & ~cut) if part]
        return cells

    def registers(self, of: int) -> list[Term]:
        return [self.file.registers[number] for number in members(of)]

    def distance(self, source: int, destination: int) -> float:
        """The cost of the moves that bring a value from one class to another. It is 0 if they meet."""
        if source & destination:
            return 0
        routes = (cost for (start, end), cost in self._routes.items() if start & source and end & destination)
        return min(routes, default=inf)

    def moves_freely(self, within: int) -> bool:
        """Whether one instruction copies any register of the class to any other."""
        return all(found for (start, end), found in self._moves.items() if start & within and end & within)

    @cached_property
    def move_clobbers(self) -> int:
        """The units that some move between cells cannot spare."""
        return reduce(or_, (reduce(and_, (m.clobbers for m in each)) for each in self._moves.values() if each), 0)

    def possible(self, rtl: Term, live: int = 0) -> dict[Term, int]:
        """For each temporary, the registers that it has in any alternative that spares the `live` units."""
        found: dict[Term, int] = {}
        for each in self.alternatives(rtl):
            for temp, registers in each.classes.items() if not each.clobbered & live else ():
                found[temp] = found.get(temp, 0) | registers
        return found

    def alternatives(self, rtl: Term) -> list[Alternative]:
        """One whose class for some temporary is empty needs that temporary in two places at once."""
        found = self._alternatives.get(rtl)
        if found is None:
            effects = without_clobbers(rtl)
            if is_move(effects) and len({self._kind(each) for each in effects.args[0].args} - {0}) == 1:
                found = list(self._as_move(*effects.args[0].args))
            found = found or [self.alternative(each) for each in self._recognizer.exhaustive.matches(effects)]
            found = self._alternatives[rtl] = _with_unions(_with_commuted(found))
        return found

    def alternative(self, match: Match) -> Alternative:
        classes: dict[Term, int] = {}
        for temp, registers in match.classes:
            classes[temp] = classes.get(temp, -1) & self.file.among(registers)
        return Alternative(match.cost, match.clobber_effects, classes, match.ties, match.distinct)

    def _kind(self, location: Term) -> int:
        kind = self.file.kinds.get((self._recognizer.conventions.bank_of(location), location.width))
        return 0 if kind is None else self.file.of_kind[kind]

    def _are_alike(self, first: int, second: int) -> bool:
        return any(first & kind and second & kind for kind in self.file.of_kind)

    def _as_move(self, destination: Term, source: Term) -> Iterator[Alternative]:
        """Trying registers finds the moves that name one, which no temporary matches."""
        ends = [
            [cell for cell in self.cells if cell & self._kind(each)] if each.op == "temp" else [0]
            for each in (destination, source)
        ]
        for to, start in product(*ends):
            pairs = product(self.registers(to) or [destination], self.registers(start) or [source])
            example = next((assign(*each) for each in pairs if each[0] is not each[1]), None)
            classes = {each: cell for each, cell in ((destination, to), (source, start)) if cell}
            if example is None or (destination is source and to == start):
                yield Alternative(int(destination is not source), (), classes)
            elif destination is not source:
                for match in self._recognizer.matches(example):
                    yield Alternative(match.cost, match.clobber_effects, classes)

    @cached_property
    def _moves(self) -> dict[tuple[int, int], tuple[Match, ...]]:
        """The edges of the data-movement graph, by source and destination. A lone register needs none to itself."""
        found = {}
        for start, end in product(self.cells, repeat=2):
            if self._are_alike(start, end) and (source := self.registers(start)[-1]) is not self.registers(end)[0]:
                found[start, end] = self._recognizer.matches(assign(self.registers(end)[0], source))
        return found

    @cached_property
    def _routes(self) -> dict[tuple[int, int], float]:
        costs: dict[tuple[int, int], float] = {pair: max(1, each[0].cost) for pair, each in self._moves.items() if each}
        for by, start, end in product(self.cells, repeat=3):
            if (start, by) in costs and (by, end) in costs:
                costs[start, end] = min(costs.get((start, end), inf), costs[start, by] + costs[by, end])
        return costs


def is_move(rtl: Term) -> bool:
    places = ("temp", "register", "variable")
    return len(rtl.args) == 1 and rtl.args[0].op == "set" and all(each.op in places for each in rtl.args[0].args)


def _with_commuted(found: list[Alternative]) -> list[Alternative]:
    def twins(one: Alternative) -> Iterable[Pair]:
        alike = (other for other in found if other[:3] == one[:3] and other.ties != one.ties)
        return (other.ties[0] for other in alike if len(other.ties) == len(one.ties) == 1)

    return [each._replace(commuted=tuple(twins(each))) for each in found]


def _with_unions(found: list[Alternative]) -> list[Alternative]:
    """Two alternatives that differ in the class of one temporary make a third, which leaves the choice open."""
    known = {_key(each): each for each in reversed(found)}
    while True:
        before = len(known)
        for first, second in list(combinations(known.values(), 2)):
            if first[3:] == second[3:] and first.classes.keys() == second.classes.keys():
                classes = {temp: registers | second.classes[temp] for temp, registers in first.classes.items()}
                differing = [temp for temp in classes if first.classes[temp] != second.classes[temp]]
                if len(differing) == 1 and classes not in (first.classes, second.classes):
                    clobbers = tuple(dict.fromkeys(first.clobbers + second.clobbers))
                    union = first._replace(cost=max(first.cost, second.cost), clobbers=clobbers, classes=classes)
                    known.setdefault(_key(union), union)
        if len(known) == before:
            return list(reversed(known.values()))


def _key(alternative: Alternative) -> tuple[object, ...]:
    return alternative.cost, alternative.clobbered, frozenset(alternative.classes.items()), alternative.ties


_classes: WeakKeyDictionary[Recognizer, dict[Term | None, RegisterClasses]] = WeakKeyDictionary()


def register_classes(recognizer: Recognizer, reserved: Term | None = None) -> RegisterClasses:
    """`reserved` is a register that the allocator may not use after all."""
    known = _classes.setdefault(recognizer, {})
    if reserved not in known:
        known[reserved] = RegisterClasses(recognizer, RegisterFile(recognizer.conventions, reserved))
    return known[reserved]
