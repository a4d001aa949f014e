"""The interval, of signed numbers, in which each word lies.

Requires SSA form. Intervals start empty and grow, and round a loop they widen in a few large steps. A branch
narrows what it compares, in the blocks that only one of its edges leads to. So a counter that is tested
against a bound is known not to wrap round.
"""

from collections import Counter, defaultdict, deque
from typing import NamedTuple

from tiler.analysis.dominators import dominators_of
from tiler.analysis.effects import condition_toward
from tiler.analysis.liveness import parameter_temps
from tiler.analysis.ssa import Definitions, statements
from tiler.rtl.exits import Branch, Exit
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import MIRRORED, SIGNED
from tiler.rtl.terms import INTEGER, Op, Term, mask, signed
from tiler.rtl.usage import usage
from tiler.target.shapes import SHIFTS

_MOST_FACTS = 6
_MOST_CHANGES = 16
"""A temporary that changes more often is taken to fill the word. These two limits keep the analysis linear."""
_HIGH_STEPS = (2**8 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_LOW_STEPS = (0, -(2**7), -(2**15), -(2**31))
_BINARY = frozenset({"select", "and", "or", "xor", "add", "sub", "mul", "divu", "modu", "quot", "rem", *SHIFTS})


class Interval(NamedTuple):
    low: int
    high: int

    @classmethod
    def of_signed(cls, width: int) -> "Interval":
        return cls(-(1 << width - 1), mask(width - 1))

    def holds(self, other: "Interval") -> bool:
        return self.low <= other.low and other.high <= self.high

    def union(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))

    @property
    def precision(self) -> int:
        """The bits that a member needs, apart from a sign."""
        return max(self.high, ~self.low).bit_length()


class _Fact(NamedTuple):
    """In the blocks that `label` dominates, a temporary compares so with `bound`."""

    label: str
    op: Op
    bound: Term


class Intervals:
    def __init__(self, procedure: Procedure, word: int) -> None:
        self._word, self._full = word, Interval.of_signed(word)
        self._tree = dominators_of(procedure)
        self._facts: dict[Term, list[_Fact]] = defaultdict(list)
        self._known: dict[Term, Interval] = {}
        for label in self._tree.order:
            self._known |= dict.fromkeys(parameter_temps(procedure.blocks[label]), self._full)
            if len(sources := self._tree.predecessors[label]) == 1 and label != procedure.entry.label:
                self._learn(procedure.blocks[sources[0]].exit, label)
        self._solve(procedure)

    def of(self, term: Term, label: str) -> Interval:
        """In that block."""
        return self._at(term, label) or self._full

    def _learn(self, leaving: Exit, label: str) -> None:
        if isinstance(leaving, Branch) and leaving.if_true != leaving.if_false:
            fact = condition_toward(leaving, label)
            if fact.op in MIRRORED:
                for op, (subject, bound) in ((fact.op, fact.args), (MIRRORED[fact.op], fact.args[::-1])):
                    if subject.op == "temp" and not bound.args and len(self._facts[subject]) < _MOST_FACTS:
                        self._facts[subject].append(_Fact(label, op, bound))

    def _solve(self, procedure: Procedure) -> None:
        carried = Definitions(procedure).carried
        definitions = [
            (location, value, label)
            for label in self._tree.order
            for location, value in statements(procedure.blocks[label])
            if self._is_word(location)
        ]
        readers: dict[Term, list[int]] = defaultdict(list)
        for index, (_, value, _) in enumerate(definitions):
            for temp in usage(value).temps_read:
                for each in (temp, *(fact.bound for fact in self._facts.get(temp, ()))):
                    readers[each].append(index)
        waiting, is_waiting = deque(range(len(definitions))), [True] * len(definitions)
        changes: Counter[Term] = Counter()
        while waiting:
            index = waiting.popleft()
            is_waiting[index] = False
            temp, value, label = definitions[index]
            before, found = self._known.get(temp), self._at(value, label)
            if found is None or (before and before.holds(found)):
                continue
            changes[temp] += 1
            arrivals = len(carried.get(temp, ()))
            if changes[temp] > _MOST_CHANGES + arrivals:
                found = self._full
            elif before and 0 < arrivals < changes[temp]:
                found = self._widened(before, found, self._narrowed(value, self._full, label) or self._full)
            self._known[temp] = before.union(found) if before else found
            for reader in readers.get(temp, ()):
                if not is_waiting[reader]:
                    is_waiting[reader] = True
                    waiting.append(reader)

    def _widened(self, before: Interval, found: Interval, limits: Interval) -> Interval:
        """Move each end that grows to the next step, or to where a branch stops it."""
        lows = (each for each in (*_LOW_STEPS, limits.low) if self._full.low <= each <= found.low)
        highs = (each for each in (*_HIGH_STEPS, limits.high) if found.high <= each <= self._full.high)
        return Interval(
            max(lows, default=self._full.low) if found.low < before.low else before.low,
            min(highs, default=self._full.high) if found.high > before.high else before.high,
        )

    def _is_word(self, term: Term) -> bool:
        return term.op == "temp" and term.bank == INTEGER

    def _at(self, term: Term, label: str) -> Interval | None:
        """None while no value is known to get here."""
        op, args = term.op, term.args
        if term.width != self._word:
            return self._full
        if op in ("temp", "number"):
            known = self._anywhere(term)
            return known and self._narrowed(term, known, label)
        if op == "zx":
            return Interval(0, mask(args[0].width))
        if op == "sx":
            fitting = Interval.of_signed(args[0].width)
            whole = self._at(args[0].args[0], label) if args[0].op == "lobits" else fitting
            return whole and (whole if fitting.holds(whole) else fitting)
        if op not in _BINARY:
            return self._full
        x, y = self._at(args[-2], label), self._at(args[-1], label)
        if x is None or y is None:
            return (x or y) if op == "select" else None
        result = _apply(op, x, y, self._word)
        return result if result and self._full.holds(result) else self._full

    def _anywhere(self, atom: Term) -> Interval | None:
        if atom.op == "number":
            value = signed(atom.value, self._word)
            return Interval(value, value)
        return self._known.get(atom) if self._is_word(atom) else self._full

    def _narrowed(self, temp: Term, known: Interval, label: str) -> Interval | None:
        for fact in self._facts.get(temp, ()):
            if self._tree.dominates(fact.label, label):
                bound = self._anywhere(fact.bound)
                if bound is None:
                    return None
                known = _given(known, fact.op, bound)
        return known if known.low <= known.high else None


def _given(x: Interval, op: Op, y: Interval) -> Interval:
    """The members of x that compare so with some member of y."""
    low, high = x
    if op in ("ltu", "leu") and y.low >= 0:
        low, op = max(low, 0), SIGNED[op]
    elif op in ("gtu", "geu") and low >= 0:
        op = SIGNED[op]
    if op in ("lt", "le", "eq"):
        high = min(high, y.high - (op == "lt"))
    if op in ("gt", "ge", "eq"):
        low = max(low, y.low + (op == "gt"))
    if op == "ne" and y.low == y.high:
        low, high = low + (low == y.low), high - (high == y.low)
    return Interval(low, high)


def _apply(op: Op, x: Interval, y: Interval, word: int) -> Interval | None:
    """The exact results, which may not fit the word. None if nothing is known of them."""
    match op:
        case "select":
            return x.union(y)
        case "add":
            return Interval(x.low + y.low, x.high + y.high)
        case "sub":
            return Interval(x.low - y.high, x.high - y.low)
        case "mul":
            corners = [a * b for a in x for b in y]
            return Interval(min(corners), max(corners))
        case "and" if x.low >= 0 or y.low >= 0:
            # A mask that changes nothing keeps the lower bound too.
            if x.low >= 0 and y.low == y.high and mask(x.precision) & ~y.low == 0:
                return x
            return Interval(0, min(each.high for each in (x, y) if each.low >= 0))
        case "and" | "or" | "xor":
            both = x.union(y)
            return Interval(0 if both.low >= 0 else -(1 << both.precision), mask(both.precision))
        case "divu" | "modu" if y.low > 0:
            most = x.high if x.low >= 0 else mask(word)
            return Interval(0, most // y.low if op == "divu" else min(most, y.high - 1))
        case "divu" | "modu":
            return Interval(0, x.high) if x.low >= 0 else None
        case "quot":
            return Interval(min(x.low, 0), max(x.high, 0)) if y.low >= 0 else None
        case "rem":
            most = max(-y.low, y.high, 1) - 1
            return Interval(max(min(x.low, 0), -most), min(max(x.high, 0), most))
    least, most = y if y.low >= 0 and y.high < word else (0, word - 1)
    if op == "shl":
        return _apply("mul", x, Interval(1 << least, 1 << most), word)
    if op == "shrl" and x.low < 0:
        return Interval(0, mask(word - least))
    return Interval(min(x.low >> least, x.low >> most), max(x.high >> least, x.high >> most))
