"""The simulation proof: both sides run from one pair of blocks to the next, until every pair has a claim that holds.

They pause at each label that they share, at loops, and at exits. Each step runs at least one block of each, so one side
loops for ever only if the other does.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

from rtlgen.validate.deciding.prover import Context, Prover
from rtlgen.validate.deciding.samples import look_alike
from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.simulation.bounds import Bounds
from rtlgen.validate.simulation.claims import Arrival, Claim
from rtlgen.validate.simulation.hints import LoopHint
from rtlgen.validate.simulation.inference import Inference, Trips
from rtlgen.validate.simulation.safety import check_safety, check_volatile
from rtlgen.validate.simulation.transfers import Resumption, Transfers
from rtlgen.validate.symbolic.algebra import concat, conjoin, disjoin, invert, widened
from rtlgen.validate.symbolic.conditions import implies
from rtlgen.validate.symbolic.formulas import FALSE, TRUE, Formula, fresh
from rtlgen.validate.symbolic.regions import Graph, Region, Side, Stop
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage

Pair = tuple[str, str]

_EARLY_GUESSES, _MOST_GUESSES = 4, 24
"""For one loop, each time that it is entered."""
_STEPS_A_BLOCK = 150
_MOST_SKIPS = 12


class Effort(IntEnum):
    PLAIN = 0
    COUNTING = 1
    """Expect the two sides to have different induction variables."""
    HASTY = 2
    """Give up at the first temporary that the two sides compute differently, since that will need THOROUGH."""
    THOROUGH = 3
    """Also look for bounds on the variables at each join."""


class _Visit(NamedTuple):
    claim: Claim
    pending: dict[Pair, tuple[Arrival, ...]]
    """As it was just before, to start again from if the claim breaks."""


class Product:
    def __init__(
        self, old: Side, new: Side, transfers: Transfers, prover: Prover, effort: Effort, hints: Mapping[str, LoopHint]
    ) -> None:
        self._hints = hints
        self._old, self._new, self._transfers, self._prover = old, new, transfers, prover
        self._effort, self._bounds = effort, Bounds(old)
        self._shared = old.graph.blocks.keys() & new.graph.blocks.keys()
        self._cuts = self._shared | self._own_loops(old.graph) | self._own_loops(new.graph)
        gone = set(old.graph.procedure.terms()) - set(new.graph.procedure.terms()) if effort >= Effort.HASTY else ()
        self._redefined = {temp for rtl in gone for temp in usage(rtl).temps_written}
        self.is_vacuous = True
        """Whether the old side always becomes undefined, before it reaches any exit or goes round any loop."""
        self._pending: dict[Pair, tuple[Arrival, ...]] = {}
        self._visits: dict[Pair, _Visit] = {}
        self._trips: dict[Pair, tuple[tuple[Arrival, ...], Trips]] = {}

    def _own_loops(self, graph: Graph) -> set[str]:
        """The headers of the loops in which the other side shares no label."""
        loops = ((each, graph.loops.innermost.get(each)) for each in graph.headers - self._shared)
        return {header for header, loop in loops if not loop or self._shared.isdisjoint(loop.own_blocks)}

    def prove(self) -> None:
        """Raises UnprovedError."""
        start = self._transfers.enter()
        self._pending = {start.labels: (self._arrival(Context(None, ()), start),)}
        ranks = self._old.graph.rank, self._new.graph.rank
        for _ in range(_STEPS_A_BLOCK * (len(ranks[0]) + len(ranks[1]))):
            if not self._pending:
                return
            pair = min(self._pending, key=lambda each: (ranks[1].get(each[1], 0), ranks[0].get(each[0], 0)))
            try:
                self._visit(pair)
            except UnprovedError as failure:
                if not self._rehearse(pair):
                    failure.labels = failure.labels or pair
                    raise
        raise UnprovedError("the budget of steps is spent")

    def hints(self) -> dict[str, LoopHint]:
        """By the label of each loop of the new side."""
        return {new: LoopHint.of(trips) for (_, new), (_, trips) in self._trips.items()}

    def _arrival(self, context: Context, resumption: Resumption) -> Arrival:
        sides = zip((self._old, self._new), resumption.states, resumption.labels)
        old, new = (side.graph.pruned(state, label, side.machine.registers) for side, state, label in sides)
        return Arrival(context, (old, new), self._new.machine)

    def _visit(self, pair: Pair) -> None:
        earlier = dict(self._pending)
        claim = self._claim(pair, self._pending.pop(pair))
        self._visits[pair] = _Visit(claim, earlier)
        for context, resumption in list(self._step(pair, claim)):
            to, arrival = resumption.labels, self._arrival(context, resumption)
            if to not in self._visits:
                self._pending[to] = (*self._pending.get(to, ()), arrival)
            elif not self._comes_back(to, replace(arrival, birth=self._visits[to].claim.birth)):
                self._go_back(to)
                return

    def _go_back(self, pair: Pair) -> None:
        self._pending = self._visits[pair].pending
        while self._visits.popitem()[0] != pair:
            pass

    def _rehearse(self, pair: Pair) -> bool:
        """Guess anew at a loop whose first trip could not be matched, from a trip that each side makes alone."""
        loop = self._old.graph.loops.innermost.get(pair[0]) if self._old.graph.headers else None
        while loop and ((head := (loop.header, loop.header)) not in self._visits or head in self._trips):
            loop = loop.parent
        if not loop:
            return False
        (claim, earlier), sides = self._visits[head], (self._old, self._new)
        old, new = (side.trip(loop.header, state)[1] for side, state in zip(sides, claim.states))
        if old and new:
            arrival = self._arrival(claim.basis.given(old.reach), Resumption(head, (old.state, new.state)))
            self._comes_back(head, replace(arrival, birth=claim.birth))
        if head not in self._trips:
            written = {(index, key) for index, side in enumerate(sides) for key in side.written_in(loop.header)}
            self._trips[head] = earlier[head], Trips(varying=written)
        self._go_back(head)
        return True

    def _claim(self, pair: Pair, arrivals: tuple[Arrival, ...]) -> Claim:
        """One that holds at these arrivals."""
        trips = self._trips_so_far(pair, arrivals)
        if len(arrivals) == 1 and pair not in self._trips:
            return Claim(arrivals[0].states, arrivals[0].context, fresh(1).serial)
        inference = Inference(arrivals, trips, self._prover, self._old.machine.word, self._effort == Effort.THOROUGH)
        claim = inference.claim
        for name, fact in self._guesses(inference, pair[0], trips):
            if name not in trips.rejected:
                claim.facts[name] = fact
        for arrival in arrivals:
            locations, names = claim.breaches(arrival, self._prover)
            if locations:
                raise UnprovedError("no invariant was found for a join")
            for name in names:
                del claim.facts[name]
        return claim

    def _trips_so_far(self, pair: Pair, arrivals: tuple[Arrival, ...]) -> Trips:
        entering, trips = self._trips.get(pair) or ((), Trips())
        if entering == arrivals:
            return trips
        trips = trips.entered_again() if entering else trips
        hint = self._hints.get(pair[0]) if pair[0] == pair[1] and not trips.arrivals else None
        if hint:
            presumed = hint.trips(pair[0], arrivals[0], (self._old, self._new), self._effort == Effort.COUNTING)
            trips = replace(presumed, rejected=trips.rejected)
        if entering or hint:
            self._trips[pair] = arrivals, trips
        return trips

    def _guesses(self, inference: Inference, label: str, trips: Trips) -> Iterator[tuple[object, Formula]]:
        if self._effort == Effort.THOROUGH:
            yield from self._bounds.by_intervals(inference, label)
        if self._effort == Effort.THOROUGH or trips.is_specific:
            found = list(self._bounds.by_last_trip(inference, label))
            yield from found
            yield from self._bounds.by_tests(
                inference, label, only_starts=bool(found) and self._effort < Effort.THOROUGH
            )

    def _comes_back(self, pair: Pair, arrival: Arrival) -> bool:
        """Whether the claim holds again. If not, the next guess will be weaker."""
        claim, earlier = self._visits[pair]
        depth = claim.basis.meet(arrival.context).depth
        self.is_vacuous = False
        is_early = pair not in self._trips or len(self._trips[pair][1].arrivals) < _EARLY_GUESSES
        locations, names = claim.breaches(arrival, self._prover, is_early)
        if not locations and not names and depth == claim.basis.depth:
            return True
        trips = self._trips.setdefault(pair, (earlier[pair], Trips()))[1]
        trips.rejected.update(names)
        trips.depth = depth
        if locations:
            trips.learn(claim, arrival, locations, self._old.machine.word)
        if len(trips.arrivals) > _MOST_GUESSES:
            raise UnprovedError("no invariant was found for a loop")
        return False

    def _step(self, pair: Pair, claim: Claim) -> Iterator[tuple[Context, Resumption]]:
        cuts, known = self._cuts, claim.basis.given(*claim.assumed, *claim.facts.values())
        for _ in range(_MOST_SKIPS):
            old, new = self._run(pair, claim, cuts, known)
            facts = [*(implies(*each) for each in old.requirements), *self._new.machine.lemmas]
            context = Context(known, facts, old.accesses)
            if FALSE in context.facts:
                return
            matches, strays = self._match(context, old, new)
            if not strays:
                break
            if self._hints and {each.label for each in old.stops} == {each.label for each in new.stops}:
                raise UnprovedError("the two sides may take different paths")  # A hint is the likelier cause.
            cuts = cuts - strays
        else:
            raise UnprovedError("the two sides may take different paths")
        check_safety(self._old, old, new, context, self._prover)
        for ours, theirs, condition in matches:
            there = context.given(condition)
            if not ours.is_exit:
                yield there, Resumption((ours.label, theirs.label), (ours.state, theirs.state))
                continue
            self.is_vacuous = False
            yield from ((there, each) for each in self._transfers.meet(there, ours, theirs))
            signature = self._transfers.contract and self._transfers.contract.exits.get(theirs.label)
            if signature and signature.kind == "volatile":
                check_volatile(old, new, there, self._prover)

    def _run(self, pair: Pair, claim: Claim, cuts: set[str], context: Context) -> tuple[Region, Region]:
        assigned: dict[Term, Formula] = {}

        def record(temp: Term, value: Formula, reach: Formula) -> Formula:
            """An extension that changes nothing is dropped, as the new side may have dropped it."""
            if temp in self._redefined and value.op == "concat" and value.args[-1].op in ("number", "fill"):
                whole = widened(concat(*value.args[:-1]), value.width)
                known = context.given(reach, *self._old.machine.lemmas)
                if whole.op != "concat" and self._prover.refines(known, value, whole):
                    value = whole
            assigned[temp] = value
            return value

        def adopt(temp: Term, value: Formula, reach: Formula) -> Formula:
            """Taking the old side's formula for a value at once keeps all that is made from it the same."""
            old = assigned.get(temp, value)
            if old is value or not (self._effort >= Effort.HASTY or (old.args and look_alike(old, value))):
                return value
            if self._prover.refines(context.given(reach), old, value):
                return old
            if self._effort == Effort.HASTY:
                raise UnprovedError(f"{temp} may differ")
            return value

        machines = self._old.machine, self._new.machine
        machines[0].on_assignment, machines[1].on_assignment = record, adopt
        old, new = self._old.run(pair[0], claim.states[0], cuts), self._new.run(pair[1], claim.states[1], cuts)
        machines[0].on_assignment = machines[1].on_assignment = None
        if pair[0] != pair[1] and [each[:2] for each in new.stops] == [(pair[0], False)]:
            # The old side waits for the new to catch up. They then stand at one label, so it cannot wait twice running.
            return Region([Stop(pair[0], False, TRUE, claim.states[0])], [], []), new
        return old, new

    def _match(self, context: Context, old: Region, new: Region) -> tuple[list[tuple[Stop, Stop, Formula]], set[str]]:
        """Where the new side is whenever the old is at each stop, or else the labels at which not to pause."""
        matches, strays, prover = [], set[str](), self._prover
        for ours in old.stops:
            partners = [each for each in new.stops if self._are_partners(ours, each)]
            partners.sort(key=lambda each: (each.reach is not ours.reach, each.label != ours.label))
            there = context.given(ours.reach)
            if partner := next((each for each in partners if self._follows(context, ours.reach, each.reach)), None):
                matches.append((ours, partner, ours.reach))
            elif prover.holds(context, invert(ours.reach)):
                continue
            elif partners[1:] and prover.holds(there, disjoin(*(each.reach for each in partners))):
                cases = ((ours, each, conjoin(ours.reach, each.reach)) for each in partners)
                matches += (
                    each for each in cases if each[2] is not FALSE and not prover.holds(context, invert(each[2]))
                )
            elif not ours.is_exit:
                strays.add(ours.label)
            elif ahead := {each.label for each in new.stops if not each.is_exit} - {each.label for each in old.stops}:
                strays |= ahead
            else:
                raise UnprovedError("the two sides may take different paths")
        return matches, strays

    def _are_partners(self, ours: Stop, theirs: Stop) -> bool:
        if ours.is_exit or theirs.is_exit:
            return ours.is_exit and theirs.is_exit
        return ours.label == theirs.label or self._shared.isdisjoint((ours.label, theirs.label))

    def _follows(self, context: Context, ours: Formula, theirs: Formula) -> bool:
        return self._prover.refines(context, ours, theirs) or self._prover.holds(context.given(ours), theirs)
