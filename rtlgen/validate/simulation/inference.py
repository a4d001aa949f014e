"""Guessing the claim at a join from the states that arrive there. Nothing here is trusted.

It is value numbering over both sides at once. A location keeps its formula if every arrival agrees, and locations that
are equal at every arrival share a variable. A loop starts with the claim that nothing changes, and each trip that
breaks the claim counts as one more arrival.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from rtlgen.validate.deciding.prover import Prover
from rtlgen.validate.deciding.samples import look_alike
from rtlgen.validate.simulation.claims import NEW, OLD, Arrival, Claim, Location
from rtlgen.validate.symbolic.algebra import (
    add,
    concat,
    extract,
    linear,
    multiply,
    plus,
    scale,
    sign_extend,
    subtract,
    zero_extend,
)
from rtlgen.validate.symbolic.formulas import MEMORY, Formula, fresh, number
from rtlgen.validate.symbolic.machine import PUBLIC, part_of
from rtlgen.validate.symbolic.memory import Place, blur, changes, history, load, locate, place_of
from tiler.rtl.terms import Term

_MOST_PLACES = 24
_SCALES = (1, 2, 4, 8)


class Column(NamedTuple):
    """At most a word of a location."""

    location: Location
    whole: int
    lowest: int
    width: int

    def at(self, arrival: Arrival) -> Formula:
        found = arrival.held(self.location, self.whole)
        return found if self.width == self.whole else part_of(found, self.lowest, self.width)


@dataclass
class Trips:
    """What the trips round one loop have shown."""

    arrivals: list[Arrival] = field(default_factory=list)
    varying: set[Location] = field(default_factory=set)
    steps: dict[Column, Formula | None] = field(default_factory=dict)
    """What each trip adds, if that is always the same."""
    rejected: set[Hashable] = field(default_factory=set)
    depth: int | None = None
    """Of the deepest context that all the trips extend."""
    is_specific: bool = False
    """Whether its guesses mention values from outside the loop, and so will not do when it is entered again."""

    since: int = 0
    """The serial number at which the loop was last entered."""
    places: frozenset[Place] | None = frozenset()
    """The fixed places that it stores to, unless it stores elsewhere too."""

    def entered_again(self) -> "Trips":
        if self.is_specific:
            return Trips(rejected=self.rejected)
        return Trips(self.arrivals, self.varying, rejected=self.rejected, since=fresh(1).serial, places=self.places)

    def learn(self, claim: Claim, arrival: Arrival, locations: list[Location], word: int) -> None:
        self.arrivals.append(arrival)
        self.varying.update(locations)
        for location in self.varying:
            claimed = claim.states[location[0]].get(location[1])
            for column in _columns(location, claimed.width, word) if claimed and claimed.width else ():
                assert claimed
                step = subtract(column.at(arrival), part_of(claimed, column.lowest, column.width))
                is_steady = step.newest < claim.birth and not step.marks and self.steps.get(column, step) is step
                self.steps[column] = step if is_steady else None


@dataclass(eq=False)
class Group:
    """Columns that are equal at every arrival. The first is the widest."""

    columns: list[Column]
    values: tuple[Formula, ...]
    formula: Formula | None = None

    @property
    def sides(self) -> set[int]:
        return {each.location[0] for each in self.columns}


def _columns(location: Location, width: int, word: int) -> list[Column]:
    """Flags go one by one, since some of them may be undefined."""
    key = location[1]
    size = 1 if isinstance(key, Term) and key.op != "temp" and width < 8 else word
    return [Column(location, width, at, min(size, width - at)) for at in range(0, width or 1, size)]


class Inference:
    def __init__(self, arrivals: Sequence[Arrival], trips: Trips, prover: Prover, word: int, is_thorough: bool) -> None:
        self._is_thorough = is_thorough
        self._entering, self._trips, self._prover, self._word = arrivals, trips, prover, word
        self._seen = [*arrivals, *trips.arrivals]
        basis = arrivals[0].context
        for each in arrivals[1:]:
            basis = basis.meet(each.context)
        self.claim = Claim(({}, {}), basis if trips.depth is None else basis.at_depth(trips.depth), fresh(1).serial)
        self.groups: list[Group] = []
        """Those that vary."""
        self.counter: Formula | None = None
        """How many trips have been made, if the claim says."""
        self.steps: dict[Group, Formula] = {}

        varying = [column for side in (NEW, OLD) for column in self._keep_steady(side)]
        grouped = self._group(varying)
        self._name_groups()
        parts: dict[Location, list[Formula]] = {}
        for column in varying:
            formula = grouped[column].formula
            assert formula
            parts.setdefault(column.location, []).append(extract(formula, 0, column.width))
        for (side, key), words in parts.items():
            self.claim.states[side][key] = concat(*words) if words[1:] else words[0]

    def _keep_steady(self, side: int) -> Iterator[Column]:
        """Claim the locations that do not vary, and give the columns of the others."""
        first, *others = [each.states[side] for each in self._entering]
        widths = {key: value.width for each in self._seen for key, value in each.states[side].items()}
        for key, width in widths.items():
            value = first.get(key)
            if value and (side, key) not in self._trips.varying and all(each.get(key) is value for each in others):
                self.claim.states[side][key] = value
                # One whose namesake on the new side varies may yet be equal to that.
                if key in self.claim.states[NEW] or key not in self._seen[0].states[NEW]:
                    continue
            yield from _columns((side, key), width, self._word)

    def _values(self, column: Column) -> tuple[Formula, ...]:
        return tuple([column.at(each) for each in self._seen])

    def _group(self, varying: list[Column]) -> dict[Column, Group]:
        by_values: dict[tuple[Formula, ...], Group] = {}
        grouped: dict[Column, Group] = {}
        for key, value in self.claim.states[NEW].items() if varying else ():
            for column in _columns((NEW, key), value.width, self._word) if value.op != "undefined" else ():
                values = self._values(column)
                kept = Group([column], values, part_of(value, column.lowest, column.width))
                grouped[column] = by_values.setdefault(values, kept)
        for column in varying:
            (side, key), values = column.location, self._values(column)
            group = by_values.get(values)
            if not group and side == OLD:
                namesake = grouped.get(column._replace(location=(NEW, key)))
                others = sorted(by_values.values(), key=lambda each: len(each.sides))
                group = self._partner(values, namesake, [each for each in others if NEW in each.sides])
            if not group and (steady := self.claim.states[side].get(key)):
                group = Group([], values, part_of(steady, column.lowest, column.width))
            if not group and side == OLD and len(known := {each for each in values if each.op != "undefined"}) == 1:
                group = Group([], values, *known) if not self._trips.arrivals else None
            if not group:
                group = by_values[values] = Group([], values)
                self.groups.append(group)
            group.columns.append(column)
            grouped[column] = group
        return grouped

    def _partner(self, olds: tuple[Formula, ...], namesake: Group | None, groups: list[Group]) -> Group | None:
        """One whose low bits refine these values."""
        width = olds[0].width

        def lows(group: Group) -> list[Formula]:
            return [extract(each, 0, width) for each in group.values]

        def fits(group: Group) -> bool:
            return group.values[0].width >= width and bool(width) == bool(group.values[0].width)

        def is_same(group: Group) -> bool:
            return all(new is old or old.op == "undefined" for old, new in zip(olds, lows(group)))

        def refines(group: Group) -> bool:
            contexts = (each.context for each in self._seen)
            return all(map(self._prover.refines, contexts, olds, lows(group)))

        groups = list(filter(fits, [namesake, *groups] if namesake else groups))
        alike = (each for each in groups if each is namesake or all(map(look_alike, olds, lows(each))))
        return next(filter(is_same, groups), None) or next(filter(refines, alike), None)

    def _name_groups(self) -> None:
        for group in self.groups:
            step = self._trips.steps.get(group.columns[0])
            # A first trip adds something to a sum too. Where both sides have the variable, a doubtful step is no use.
            is_useful = step and (
                self._is_thorough or len(group.sides) == 1 or all(not atom.args for atom, _ in linear(step)[1])
            )
            if step and is_useful and len(set(group.values[: len(self._entering)])) == 1 and not self._narrowest(group):
                self.steps[group] = step
        fetched = [each for each in self.groups if each.sides == {NEW} and _fetch_in(each.values[0])]
        is_counted = any(len(each.sides) == 1 and each not in fetched for each in self.steps) and len(self.steps) > 1
        if is_counted:
            counter = self.counter = fresh(self._word)
            self.claim.witnesses[counter] = lambda each: plus(counter, 1) if each.birth else number(0, self._word)
            self._trips.is_specific = True
        for group in sorted(self.groups, key=fetched.__contains__):
            group.formula = (group in fetched and self._as_load(group)) or self._formula(group)

    def _narrowest(self, group: Group) -> int:
        """The width of the old side's view, if that is narrower."""
        width = max((each.width for each in group.columns if each.location[0] == OLD), default=0)
        return width if width < group.columns[0].width else 0

    def _formula(self, group: Group) -> Formula:
        column = group.columns[0]
        if column.width == MEMORY:
            return self._memory(group)
        if self.counter and group in self.steps:
            return add(group.values[0], multiply(self.steps[group], extract(self.counter, 0, column.width)))
        narrow = self._narrowest(group)
        fits = [each for each in (zero_extend, sign_extend) if narrow and self._extends(group, narrow, each)]
        # A value that extends the narrow one in both ways has its top bit clear.
        width = narrow - (len(fits) == 2)
        return (
            fits[0](self._variable(column._replace(width=width)), column.width)
            if fits and width
            else self._variable(column)
        )

    def _extends(self, group: Group, narrow: int, extend: Callable[[Formula, int], Formula]) -> bool:
        extended = (extend(extract(each, 0, narrow), each.width) for each in group.values)
        return all(map(self._prover.refines, (each.context for each in self._seen), extended, group.values))

    def _variable(self, column: Column) -> Formula:
        made = fresh(column.width)
        self.claim.witnesses[made] = column.at
        return made

    def _memory(self, group: Group) -> Formula:
        """What the arrivals have in common, blurred where any of them has stored."""
        current = [each for each, arrival in zip(group.values, self._seen) if not arrival.birth]
        earlier = [set(history(each)) for each in current[1:]]
        root = next((each for each in history(current[0]) if all(each in past for past in earlier)), None)
        trips = self._trips
        recent = [each for each, arrival in zip(group.values, self._seen) if not 0 < arrival.birth < trips.since]
        changed = [trips.places, *(changes(each, root) if root else None for each in recent)]
        places = frozenset(place for each in changed for place in each or ())
        oldest = min((each.birth for each in trips.arrivals if each.birth > trips.since), default=self.claim.birth)
        if (
            not root
            or None in changed
            or len(places) > _MOST_PLACES
            or any(each.base.newest > oldest for each in places)
        ):
            trips.places = None
            return self._variable(group.columns[0])
        trips.places = frozenset(each for each in places if each.base.op == "symbol")
        made = blur(root, fresh(MEMORY), places)
        self.claim.witnesses[made] = group.columns[0].at
        return made

    def _as_load(self, group: Group) -> Formula | None:
        """A value that the new side carries round a loop, and the old side loads again."""
        first, fetch = group.values[0], _fetch_in(group.values[0])
        assert fetch
        extend = zero_extend if first is zero_extend(fetch, first.width) else sign_extend
        start = place_of(fetch).address

        def loaded(memory: Formula, address: Formula) -> Formula:
            return extend(load(memory, locate(address, fetch.width, fetch.value.direction)), first.width)

        def moved(other: Group, factor: int, value: Formula) -> Formula:
            return add(start, scale(subtract(value, other.values[0]), factor))

        memories = [each.states[NEW][PUBLIC] for each in self._seen]
        claimed = next((each.formula for each in self.groups if not each.columns[0].width), None)
        for other in (each for each in self.groups if each.formula and each.columns[0].width == self._word):
            for address in (partial(moved, other, factor) for factor in (0, *_SCALES)):
                if tuple(map(loaded, memories, map(address, other.values))) == group.values:
                    assert other.formula
                    self._trips.is_specific = True
                    return loaded(claimed or memories[0], address(other.formula))
        return None


def _fetch_in(value: Formula) -> Formula | None:
    found = value.args[0] if value.op == "concat" else value
    return found if found.op == "load" and not found.width % 8 and not found.value.bit % 8 else None
