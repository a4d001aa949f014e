"""Public memory: the bytes that pointers and callees can reach, as a history of stores.

Accesses that share a base address are told apart by their positions, in bits, so byte order matters only to `locate`.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from rtlgen.validate.symbolic.algebra import concat, extract, linear, plus, select
from rtlgen.validate.symbolic.formulas import MEMORY, Formula, Position, memoized, node
from rtlgen.validate.symbolic.operators import with_operands
from tiler.rtl.terms import signed


class Place(NamedTuple):
    base: Formula
    position: Position
    width: int

    @property
    def start(self) -> int:
        return self.position.bit

    @property
    def end(self) -> int:
        return self.position.bit + self.width

    @property
    def offset(self) -> int:
        """Of its first byte from the base."""
        return (self.start if self.position.direction > 0 else -self.end) // 8

    @property
    def address(self) -> Formula:
        return plus(self.base, self.offset)

    def part(self, start: int, end: int) -> "Place":
        return Place(self.base, Position(start, self.position.direction), end - start)

    def covers(self, other: "Place") -> bool:
        return self.base is other.base and self.start <= other.start and other.end <= self.end

    @property
    def is_in_object(self) -> bool:
        """Whether it lies among the bytes that its symbol is known to have."""
        return self.base.op == "symbol" and 0 <= self.offset <= self.base.value.size - (self.width + 7) // 8


@memoized
def split(address: Formula) -> tuple[Formula, int]:
    """A base, and an offset so small that the distance between two of them cannot wrap round."""
    offset = signed(linear(address)[0], address.width)
    return (address, 0) if abs(offset) >> (address.width - 2) else (plus(address, -offset), offset)


@memoized
def locate(address: Formula, width: int, direction: int) -> Place:
    base, offset = split(address)
    return Place(base, Position(8 * offset if direction > 0 else -8 * offset - width, direction), width)


def place_of(access: Formula) -> Place:
    return Place(access.args[1], access.value, (access.args[2] if access.op == "store" else access).width)


def are_apart(one: Place, other: Place) -> bool:
    if one.base is other.base:
        return one.end <= other.start or other.end <= one.start
    if not one.base.op == other.base.op == "symbol":
        return False
    return one.base.value.is_in_stack or other.base.value.is_in_stack or (one.is_in_object and other.is_in_object)


@memoized
def load(memory: Formula, place: Place) -> Formula:
    while True:
        if memory.op == "select":
            return select(memory.args[0], load(memory.args[1], place), load(memory.args[2], place))
        if memory.op == "store" and not are_apart(written := place_of(memory), place):
            if written.base is not place.base:
                break
            start, end = max(place.start, written.start), min(place.end, written.end)
            below = [load(memory.args[0], place.part(place.start, start))] if place.start < start else []
            above = [load(memory.args[0], place.part(end, place.end))] if end < place.end else []
            return concat(*below, extract(memory.args[2], start - written.start, end - start), *above)
        if memory.op != "store" and not (memory.op == "blur" and all(are_apart(each, place) for each in memory.value)):
            break
        memory = memory.args[0]
    return node("load", place.width, (memory, place.base), place.position)


@memoized
def store(memory: Formula, place: Place, value: Formula) -> Formula:
    """Successive stores with one base are kept in order of position, and those that touch are joined."""
    later: list[Formula] = []
    while memory.op == "store" and memory.args[1] is place.base and (last := place_of(memory)).end >= place.start:
        if last.start > place.end:
            later.append(memory)
        else:
            old, start, end = memory.args[2], min(last.start, place.start), max(last.end, place.end)
            below = [extract(old, 0, place.start - start)] if start < place.start else []
            above = [extract(old, place.end - last.start, end - place.end)] if place.end < end else []
            place, value = place.part(start, end), concat(*below, value, *above)
        memory = memory.args[0]
    memory = node("store", MEMORY, (memory, place.base, value), place.position)
    for each in reversed(later):
        memory = node("store", MEMORY, (memory, *each.args[1:]), each.value)
    return memory


def blur(memory: Formula, unknown: Formula, places: frozenset[Place]) -> Formula:
    """What `unknown` holds at these places, and what `memory` holds elsewhere."""
    return node("blur", MEMORY, (memory, unknown), places)


def history(memory: Formula) -> Iterator[Formula]:
    """It and some of the memories that it was made from, newest first."""
    yield memory
    while memory.op in ("store", "blur", "select"):
        memory = memory.args[memory.op == "select"]
        yield memory


def changes(memory: Formula, since: Formula) -> set[Place] | None:
    """All the places where a memory may differ from an earlier one, if it was made from that."""
    found, waiting, seen = set[Place](), [memory], {since}
    for each in waiting:
        if each in seen:
            continue
        seen.add(each)
        if each.op == "select":
            waiting += each.args[1:]
        elif each.op in ("store", "blur"):
            found.update(each.value if each.op == "blur" else (place_of(each),))
            waiting.append(each.args[0])
        else:
            return None
    return found


class Substitution:
    """Replaces subformulas all at once, and normalizes again."""

    def __init__(self, replacements: Mapping[Formula, Formula]) -> None:
        self._done = dict(replacements)
        self._oldest = min((each.serial for each in replacements), default=0)
        self._oldest_variable = min((each.newest for each in replacements), default=0)

    def __call__(self, x: Formula) -> Formula:
        if not self._oldest or x.serial < self._oldest or x.newest < self._oldest_variable:
            return x
        found = self._done.get(x)
        if found is None:
            args = tuple(map(self, x.args))
            found = self._done[x] = x if args == x.args else self._rebuilt(x, args)
        return found

    def _rebuilt(self, x: Formula, args: tuple[Formula, ...]) -> Formula:
        if x.op == "blur":
            return blur(args[0], args[1], x.value)
        if x.op not in ("load", "store"):
            return with_operands(x, args)
        (base, offset), (bit, direction) = split(args[1]), x.value
        place = Place(base, Position(bit + 8 * offset * direction, direction), place_of(x).width)
        return load(args[0], place) if x.op == "load" else store(args[0], place, args[2])
