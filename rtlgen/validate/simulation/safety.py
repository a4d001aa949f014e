"""That the new side cannot fault where the old one does not, and makes the same volatile accesses."""

from collections.abc import Iterable
from functools import cache, partial

from rtlgen.validate.deciding.prover import Context, Prover
from rtlgen.validate.deciding.samples import samples
from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.symbolic.algebra import conjoin, disjoin, plus
from rtlgen.validate.symbolic.conditions import conjuncts, implies
from rtlgen.validate.symbolic.formulas import Formula
from rtlgen.validate.symbolic.machine import Access
from rtlgen.validate.symbolic.regions import Region, Side


def check_safety(side: Side, old: Region, new: Region, context: Context, prover: Prover) -> None:
    """A fault may come early, if the old side is bound to meet it before it calls anything or loops."""

    @cache
    def foreseen() -> tuple[Context, list[Access]]:
        facts, accesses = [], []
        for stop in (each for each in old.stops if not each.is_exit):
            ahead = side.run(stop.label, stop.state, (), may_loop=False)
            facts += [implies(conjoin(stop.reach, reach), needed) for reach, needed in ahead.requirements]
            accesses += [each._replace(condition=conjoin(stop.reach, each.condition)) for each in ahead.accesses]
        return context.given(*facts), [*old.accesses, *accesses]

    required = set(old.requirements)
    for reach, needed in new.requirements:
        if (reach, needed) in required or any(
            prover.refines(context, ours, needed) and prover.holds(context.given(reach), where)
            for where, ours in old.requirements
        ):
            continue
        if not prover.holds(context.given(reach), needed) and not prover.holds(foreseen()[0].given(reach), needed):
            raise UnprovedError("the new code may divide by zero, or depend on an undefined value")

    made = set(old.accesses)
    for access in new.accesses:
        if access in made or (side.machine.addresses.exists(access.place) and not access.is_store):
            continue
        past = (each for link in context.chain() for each in link.accesses)
        is_covered = partial(_is_covered, access, context, prover)
        if not (is_covered(old.accesses) or is_covered(past) or is_covered(foreseen()[1])):
            raise UnprovedError(f"the new code may {'store' if access.is_store else 'load'} where the old does not")


def _is_covered(access: Access, context: Context, prover: Prover, others: Iterable[Access]) -> bool:
    place, there = access.place, context.given(access.condition)
    conditions: list[list[Formula]] = [[] for _ in range(place.width // 8)]
    for other in others:
        if other.epoch is not access.epoch or access.is_store > other.is_store:
            continue
        distance = place.offset - other.place.offset
        if other.place.base is not place.base:
            ours, theirs = samples(other.place.address)[0], samples(place.address)[0]
            distance = 0 if ours is None or theirs is None else theirs - ours
            if not 0 <= distance < other.place.width // 8:
                continue
            if not prover.refines(there, plus(other.place.address, distance), place.address):
                continue
        for index, each in enumerate(conditions):
            each += [other.condition] * (0 <= distance + index < other.place.width // 8)
        if set(conjuncts(other.condition)) <= set(conjuncts(access.condition)) and all(
            other.condition in each for each in conditions
        ):
            return True
    return all(each and prover.holds(there, disjoin(*each)) for each in conditions)


def check_volatile(old: Region, new: Region, context: Context, prover: Prover) -> None:
    """The regions lie between the two barriers of one access."""
    is_same = len(old.accesses) == len(new.accesses) and all(
        (ours.condition, ours.is_store, ours.place.width) == (theirs.condition, theirs.is_store, theirs.place.width)
        and prover.refines(context, ours.place.address, theirs.place.address)
        for ours, theirs in zip(old.accesses, new.accesses)
    )
    if not is_same:
        raise UnprovedError("a volatile access may differ")
