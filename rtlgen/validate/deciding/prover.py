"""Whether a value after a pass refines one before it: it is defined and equal wherever the old one is defined.

The methods, cheapest first: the two are one object; their operators are the same and their operands refine; the solver
proves it with their common parts hidden; it does so with the facts in force.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import accumulate, pairwise, permutations, product

from rtlgen.validate.deciding.samples import COUNT, look_alike, samples
from rtlgen.validate.deciding.solver import Solver, Way
from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.symbolic.algebra import conjoin, extract, invert, linear, pieces, plus, subtract, weighted_sum
from rtlgen.validate.symbolic.conditions import conjuncts, implies, less
from rtlgen.validate.symbolic.formulas import MEMORY, TRUE, Formula, by_age, memoized, node, number
from rtlgen.validate.symbolic.machine import Access
from rtlgen.validate.symbolic.memory import Substitution, load, place_of
from rtlgen.validate.symbolic.operators import DIVISIONS, DOMAIN, SHIFTS, defined
from tiler.rtl.operators import COMMUTATIVE

_MOST_SLICED = 30
_MOST_FACTS = 20
_MOST_QUESTIONS, _MOST_UNDECIDED = 4000, 60
_UNORDERED = COMMUTATIVE | {"product", "feq"}
_TRANSPARENT = ("concat", "slice", "fill", "not", "feq", "flt")
"""Operators that cost the solver little, and so are never hidden from it."""


class Context:
    """What is known at a point: a chain of the facts that hold, and of the accesses that the old side has made."""

    def __init__(self, parent: "Context | None", facts: Iterable[Formula], accesses: Sequence[Access] = ()) -> None:
        self.parent, self.accesses = parent, accesses
        self.facts = [each for fact in facts for each in conjuncts(fact)]
        self.depth: int = parent.depth + 1 if parent else 0

    def given(self, *facts: Formula) -> "Context":
        return self if all(each is TRUE for each in facts) else Context(self, facts)

    def chain(self) -> "Iterator[Context]":
        each: Context | None = self
        while each:
            yield each
            each = each.parent

    def at_depth(self, depth: int) -> "Context":
        return next(each for each in self.chain() if each.depth <= depth)

    def meet(self, other: "Context") -> "Context":
        ours, theirs = self.at_depth(other.depth), other.at_depth(self.depth)
        return next(one for one, another in zip(ours.chain(), theirs.chain()) if one is another)


class Prover:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._always: dict[tuple[Formula, Formula], bool] = {}
        self._answers: dict[tuple[Context, Formula, Formula], bool] = {}
        self._folded: dict[Formula, Formula] = {}
        self._most_undecided = solver.undecided + _MOST_UNDECIDED
        self._questions, self._is_sweeping = 0, False
        self.is_patient = False
        """Whether values that look alike get all the methods that a tile's proof does."""

    def holds(self, context: Context, claim: Formula) -> bool:
        if claim is TRUE:
            return True
        wanted = set(conjuncts(claim))
        for each in context.chain():
            wanted.difference_update(each.facts)
        return self.refines(context, TRUE, conjoin(*wanted))

    def refines(self, context: Context, old: Formula, new: Formula) -> bool:
        if old is new or old.op == "undefined" or self._always.get((old, new)):
            return old.width == new.width
        if old.op == "not" and old.width == 1:
            old, new = old.args[0], invert(new)
        key = context, old, new
        if key not in self._answers:
            self._answers[key] = False
            self._answers[key] = old.width == new.width and self._refines(context, old, new)
        return self._answers[key]

    def _refines(self, context: Context, old: Formula, new: Formula) -> bool:
        if old.width == MEMORY:
            return self._memory_refines(context, old, new)
        is_alike = look_alike(old, new)
        facts = [] if is_alike else _relevant(context, old, new)
        if not is_alike and _is_refuted(facts, old, new):
            return False
        if self._by_operands(context, old, new, is_alike):
            return True
        swept = new if self._is_sweeping or old.op == "number" else self._swept(context, old, new)
        if swept is old:
            return True
        goal = implies(defined(old), conjoin(defined(swept), swept if old is TRUE else node("eq", 1, (old, swept))))
        parts = _Parts(old, swept)
        hidden = parts.shared
        if is_alike and self._ask(goal, hidden, parts.wholes):
            self._always[old, swept] = True
            return True
        facts = facts or _relevant(context, old, new)
        goal_given_facts = implies(conjoin(*facts), goal)
        beside = _costly(goal_given_facts) - {*parts.old, *parts.new}
        if (facts or hidden) and self._ask(goal_given_facts, beside):
            return True
        if beside and (self.is_patient or not beside.isdisjoint(_costly(goal))) and self._ask(goal_given_facts):
            return True
        return is_alike and self.is_patient and self._solver.is_valid(goal, hidden, parts.wholes, Way.AS_FOR_TILES)

    def _ask(self, goal: Formula, hidden: Iterable[Formula] = (), wholes: Mapping[Formula, Formula] = {}) -> bool:
        self._questions += 1
        if self._questions > _MOST_QUESTIONS or self._solver.undecided > self._most_undecided:
            raise UnprovedError("the solver's budget is spent")
        return self._solver.is_valid(goal, set(hidden), wholes, Way.PATIENT if self.is_patient else Way.QUICK)

    def _by_operands(self, context: Context, old: Formula, new: Formula, is_alike: bool) -> bool:
        pairs = _operand_pairs(old, new)
        if pairs and old.op in SHIFTS:
            context, is_alike = context.given(less("ltu", old.args[1], number(old.width, old.width))), False
        if not pairs or (is_alike and not all(look_alike(*each) for each in pairs)):
            return False
        return all(self.refines(context, *each) for each in pairs)

    def _swept(self, context: Context, old: Formula, new: Formula) -> Formula:
        """`new`, with each part that refines a part of `old` replaced by that."""
        parts = _Parts(old, new)
        index: dict[object, list[Formula]] = {}
        for each in (*parts.old, *parts.shared):
            halves = (extract(each, at, each.width // 2) for at in (0, each.width // 2) if each.width >= 16)
            for part in (each, *halves):
                if part.args and len(set(samples(part))) > 1 + (part.width > 1):
                    index.setdefault((part.width, samples(part)), []).append(part)
        found: dict[Formula, Formula] = {}
        self._is_sweeping = True
        for each in sorted(parts.new, key=by_age):
            alike = index.get((each.width, samples(each)), ()) if each is not new and each.args else ()
            if alike:
                rebuilt = Substitution(found)(each)
                if match := next((part for part in alike[:2] if self.refines(context, part, rebuilt)), None):
                    found[each] = match
        self._is_sweeping = False
        return Substitution(found)(new)

    def _memory_refines(self, context: Context, old: Formula, new: Formula) -> bool:
        if old.op == new.op == "store" and self._same_place(context, old, new):
            return all(self.refines(context, old.args[index], new.args[index]) for index in (2, 0))
        if old.op == new.op == "select" and all(self.refines(context, *each) for each in zip(old.args, new.args)):
            return True
        for memory in (old, new):
            if memory.op == "select":
                return all(self._in_case(context, memory, arm, old, new) for arm in (1, 2))
        for memory in (new, old):
            if memory.op == "store" and load(memory.args[0], place_of(memory)) is memory.args[2]:
                return self.refines(context, *(each.args[0] if each is memory else each for each in (old, new)))
        if old.op == new.op == "store" and old.args[1] is not new.args[1]:
            # Stores are joined and ordered by their bases, so these must be written alike.
            base = next((each for each in _bases(old) if self._is_near(context, each, new.args[1])), None)
            if base and base is not new.args[1]:
                moved = Substitution({new.args[1]: plus(base, _distance(base, new.args[1]))})(new)
                return self.refines(context, old, moved)
        return False

    def _is_near(self, context: Context, old: Formula, new: Formula) -> bool:
        return self.refines(context, plus(old, _distance(old, new)), new)

    def _same_place(self, context: Context, old: Formula, new: Formula) -> bool:
        is_as_wide = old.args[2].width == new.args[2].width
        return is_as_wide and self.refines(context, place_of(old).address, place_of(new).address)

    def _in_case(self, context: Context, choice: Formula, arm: int, old: Formula, new: Formula) -> bool:
        case = choice.args[0] if arm == 1 else invert(choice.args[0])
        old, new = (choice.args[arm] if each is choice else each for each in (old, new))
        return self.holds(context, invert(case)) or self.refines(context.given(case), old, new)

    def _is_identity(self, x: Formula, y: Formula) -> bool:
        goal = node("eq", 1, (x, y))
        return any(self._solver.is_valid(goal, (), {}, way) for way in (Way.PATIENT, Way.AS_FOR_TILES))

    def folded(self, address: Formula) -> Formula:
        """A sum, with any relocations that add up to a symbol's address replaced by that."""
        atoms = [each for each in linear(address)[1] if not each[0].newest and each[0].args]
        if len(atoms) < 2:
            return address
        symbols = _leaves(atoms[0][0])
        parts = weighted_sum([each for each in atoms if _leaves(each[0]) == symbols], 0, address.width)
        if parts not in self._folded:
            ordered = sorted((each for each in symbols if each.width == address.width), key=by_age)
            starts = ordered if len(ordered) < 2 else [subtract(*each) for each in permutations(ordered, 2)]
            guesses = (plus(each, _distance(each, parts)) for each in starts)
            found = (each for each in guesses if look_alike(each, parts) and self._is_identity(each, parts))
            self._folded[parts] = next(found, parts)
        return subtract(address, subtract(parts, self._folded[parts]))


def _distance(old: Formula, new: Formula) -> int:
    return (samples(new)[0] or 0) - (samples(old)[0] or 0)


def _bases(memory: Formula) -> Iterator[Formula]:
    for _ in range(4):
        if memory.op == "store":
            yield memory.args[1]
            memory = memory.args[0]


def _operand_pairs(old: Formula, new: Formula) -> list[tuple[Formula, Formula]]:
    """If each of these refines, then so does the whole."""
    if old.op == new.op == "load":
        if old.value.bit % 8 != new.value.bit % 8:
            return []
        return [(place_of(old).address, place_of(new).address), (old.args[0], new.args[0])]
    if "concat" in (old.op, new.op):
        cuts = sorted({at for each in (old, new) for at in accumulate((x.width for x in pieces(each)), initial=0)})
        return [(extract(old, low, high - low), extract(new, low, high - low)) for low, high in pairwise(cuts)]
    if old.op != new.op or len(old.args) != len(new.args):
        return []
    if old.op == DOMAIN:
        return list(zip(old.args[0].args, new.args[0].args)) if _kind(old.args[0]) == _kind(new.args[0]) else []
    if old.op == "sum" and old.value[0] == new.value[0]:
        return _paired(list(zip(old.args, old.value[1])), list(zip(new.args, new.value[1])))
    if old.op in _UNORDERED:
        ordered = 2 if len(old.args) == 3 and old.op not in ("and", "xor", "product") else len(old.args)
        return _paired(*([(x, int(index >= ordered)) for index, x in enumerate(each.args)] for each in (old, new)))
    return list(zip(old.args, new.args)) if old.value == new.value else []


def _kind(x: Formula) -> tuple[str, int]:
    return x.op, x.width


def _paired(olds: list[tuple[Formula, int]], news: list[tuple[Formula, int]]) -> list[tuple[Formula, Formula]]:
    """Each operand with one of the same weight: itself, or else one that looks like it, or else any."""
    pairs = []
    for is_match in (Formula.__eq__, look_alike, lambda old, new: True):
        for old, weight in list(olds):
            partner = next((each for each in news if each[1] == weight and is_match(old, each[0]) is True), None)
            if partner:
                pairs.append((old, partner[0]))
                olds.remove((old, weight))
                news.remove(partner)
    return [] if olds else pairs


class _Parts:
    """The parts that only the old value has, those that only the new has, and the largest that they share."""

    def __init__(self, old: Formula, new: Formula) -> None:
        self.wholes: dict[Formula, Formula] = {}
        """For a part that is only the low bits of another part, that one."""
        seen = self._walk(old, new)
        sliced = [each for each in seen if each.op in ("sum", "product", "xor", "and", "select")][:_MOST_SLICED]
        for each, whole in product(sliced, sorted(sliced, key=lambda each: each.width)):
            if each.op == whole.op and each.width < whole.width and extract(whole, 0, each.width) is each:
                self.wholes[each] = whole
        if self.wholes:
            self._walk(old, new)

    def _walk(self, old: Formula, new: Formula) -> dict[Formula, int]:
        self.old, self.new, self.shared = list[Formula](), list[Formula](), list[Formula]()
        sides = {old: 1, new: 2}

        def rank(x: Formula) -> tuple[int, int, Formula]:
            """Each comes before its operands."""
            return -max(x.serial, self.wholes.get(x, x).serial), x.width << 32 | x.serial, x

        waiting = sorted(map(rank, sides))
        while waiting:
            _, _, each = heappop(waiting)
            side, args = sides[each], () if each.op == "load" else each.args
            if each in self.wholes:
                args = (self.wholes[each],)
            elif side == 3 and each.op not in _TRANSPARENT:
                self.shared += [each] if args else []
                continue
            if side != 3:
                (self.old if side == 1 else self.new).append(each)
            for arg in args:
                if arg not in sides:
                    heappush(waiting, rank(arg))
                sides[arg] = sides.get(arg, 0) | side
        return sides


@memoized
def _leaves(x: Formula) -> frozenset[Formula]:
    """What the solver takes for unknowns. A load goes by its base."""
    if x.op == "load":
        return frozenset((x.args[1],))
    return frozenset().union(*map(_leaves, x.args)) if x.args else frozenset((x,) * (x.op != "number"))


@memoized
def _costly(x: Formula) -> frozenset[Formula]:
    """The outermost products and quotients."""
    if x.op in ("product", "mulh", "mulhu") or x.op in DIVISIONS:
        return frozenset((x,))
    return frozenset().union(*map(_costly, x.args if x.op not in ("load", DOMAIN) else ()))


def _relevant(context: Context, old: Formula, new: Formula) -> list[Formula]:
    """The latest facts that mention the unknowns of two values, or those of such facts."""
    facts = [fact for each in context.chain() for fact in each.facts]
    unknowns, found = _leaves(old) | _leaves(new), dict[Formula, None]()
    for _ in range(2):
        found.update(dict.fromkeys(each for each in facts if not unknowns.isdisjoint(_leaves(each) or unknowns)))
        unknowns = unknowns.union(*map(_leaves, found))
    return list(found)[:_MOST_FACTS]


def _is_refuted(facts: list[Formula], old: Formula, new: Formula) -> bool:
    ours, theirs = samples(old), samples(new)
    differing = (index for index in range(COUNT) if ours[index] not in (None, theirs[index]))
    return any(all(samples(fact)[index] for fact in facts) for index in differing)
