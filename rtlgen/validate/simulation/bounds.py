"""Facts about the variables of a claim: guesses at their bounds, and the one assumption about loops."""

from collections.abc import Hashable, Iterator
from functools import cached_property

from rtlgen.validate.simulation.claims import OLD, Claim
from rtlgen.validate.simulation.inference import Group, Inference
from rtlgen.validate.symbolic.algebra import invert, plus, sign, subtract
from rtlgen.validate.symbolic.conditions import conjuncts, less
from rtlgen.validate.symbolic.formulas import FALSE, Formula, fresh, number
from rtlgen.validate.symbolic.memory import Substitution
from rtlgen.validate.symbolic.regions import Side
from tiler.analysis.intervals import Interval, Intervals
from tiler.rtl.exits import Branch
from tiler.rtl.operators import MIRRORED
from tiler.rtl.terms import Term, signed
from tiler.rtl.usage import usage

_LONGEST_STRIDE = 4096
"""In bytes. Accesses this close together cannot go round the address space without a fault."""

Guess = tuple[Hashable, Formula]


class Bounds:
    def __init__(self, old: Side) -> None:
        self._old, self._word = old, old.machine.word

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self._old.graph.procedure, self._word)

    def by_intervals(self, inference: Inference, label: str) -> Iterator[Guess]:
        """What the compiler's own analysis believes."""
        whole = Interval.of_signed(self._word)
        for group in inference.groups:
            for (side, key), width, _, _ in group.columns:
                if side == OLD and isinstance(key, Term) and key.op == "temp" and width == self._word:
                    (low, high), value = self._intervals.of(key, label), inference.claim.states[OLD][key]
                    if low > whole.low:
                        yield (key, "low"), invert(less("lt", value, number(low, width)))
                    if high < whole.high:
                        yield (key, "high"), invert(less("lt", number(high, width), value))

    def by_tests(self, inference: Inference, label: str, only_starts: bool) -> Iterator[Guess]:
        """That a variable which steps has not passed its start, nor what a test in the loop compares with."""
        loop, state = self._old.graph.loops.innermost.get(label), inference.claim.states[OLD]
        exits = (self._old.graph.blocks[each].exit for each in (loop.blocks() if loop else ()))
        inside = set(loop.blocks() if loop else ())
        branches = (each for each in exits if isinstance(each, Branch) and not inside.issuperset(each.successors()))
        tests = [each.condition for each in branches if each.condition.op in MIRRORED]
        limits: dict[tuple[str, Term], Formula] = {}
        for test in tests:
            for operand in test.args:
                if not usage(operand).loads and all(each in state for each in usage(operand).temps_read):
                    self._old.machine.state = state
                    if (limit := self._old.machine.value(operand)).newest < inference.claim.birth:
                        limits["ltu" if test.op.endswith("u") else "lt", operand] = limit
        for group, step in inference.steps.items():
            if OLD in group.sides and step.op == "number":
                yield from _ordered(group, sign(step) is FALSE, limits, only_starts)

    def by_last_trip(self, inference: Inference, label: str) -> Iterator[Guess]:
        """That the trip before this one stayed in the loop, and that the loop ends before an address comes round.

        The second is the assumption. Its premises are checked here, on the old side alone: the condition for another
        trip depends only on the counter, and each such trip makes an access one stride on from the last.
        """
        claim, counter, loop = inference.claim, inference.counter, self._old.graph.loops.innermost.get(label)
        if not counter or not loop or loop.header != label:
            return
        counted = {key: value for key, value in claim.states[OLD].items() if _is_function_of(counter, value, claim)}
        unknown = {key: value if value.op == "blur" else fresh(value.width) for key, value in claim.states[OLD].items()}
        following, preceding = (Substitution({counter: plus(counter, each)}) for each in (1, -1))
        while True:
            accesses, back = self._old.trip(label, unknown | counted)
            if not back:
                return
            kept = {key: value for key, value in counted.items() if back.state.get(key) is following(value)}
            if len(kept) == len(counted):
                break
            counted = kept
        for index, test in enumerate(conjuncts(back.reach)):
            if _is_function_of(counter, test, claim):
                yield ("stayed", index), preceding(test)
        addresses = (
            each.place.address for each in accesses if set(conjuncts(each.condition)) <= set(conjuncts(back.reach))
        )
        strides = (subtract(following(each), each) for each in addresses if _is_function_of(counter, each, claim))
        sizes = (abs(signed(each.value, self._word)) for each in strides if each.op == "number")
        stride = max((each for each in sizes if each <= _LONGEST_STRIDE), default=0)
        if stride and _is_function_of(counter, back.reach, claim):
            last = fresh(self._word)
            most = number(((1 << self._word) - 1) // stride, self._word)
            claim.assumed += (less("ltu", last, most), invert(Substitution({counter: last})(back.reach)))
            yield "ends", invert(less("ltu", last, counter))


def _is_function_of(counter: Formula, value: Formula, claim: Claim) -> bool:
    return Substitution({counter: number(1, counter.width)})(value).newest < claim.birth and (
        value.newest < claim.birth or value.newest == counter.serial
    )


def _ordered(group: Group, rises: bool, limits: dict[tuple[str, Term], Formula], only_starts: bool) -> Iterator[Guess]:
    def before(op: str, x: Formula, y: Formula) -> Formula:
        return less(op, x, y) if rises else less(op, y, x)

    value, column = group.formula, group.columns[0]
    assert value
    for (op, term), limit in limits.items():
        yield (column, op), invert(before(op, value, group.values[0]))
        if limit.width == value.width and not only_starts:
            yield (column, op, term, "before"), before(op, value, limit)
            yield (column, op, term, "at"), invert(before(op, limit, value))
