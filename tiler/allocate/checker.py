"""A symbolic check of one allocation, after the one in regalloc2.

It takes no hints from the allocator. Each block is run symbolically before and after allocation, and the
two must store the same values to the same addresses, branch on the same conditions and pass the same
values in registers. Between blocks, a forward analysis keeps the places that hold each live temporary.
"""

from collections.abc import Iterator
from itertools import pairwise

from tiler.allocate.symbolic import UNDEFINED, Machine, Numbering
from tiler.analysis.dataflow import solve
from tiler.analysis.effects import exit_rtl, is_marker
from tiler.analysis.liveness import liveness
from tiler.rtl.exits import Goto, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term, leaves, parallel
from tiler.support.union_find import UnionFind
from tiler.target.backend import Backend

Holders = dict[Term | int, frozenset[Term | int]]
"""For each live location of the original: the allocated places that equal it, and its number if it is constant.

A location that has no entry is undefined, so that anything will do for it. A constant's number is a key too,
for the places known to hold it.
"""


class AllocationError(Exception):
    """The allocated code does not do what the original did."""


def check_allocation(original: Procedure, allocated: Procedure, backend: Backend) -> None:
    for block in allocated.blocks.values():
        last = exit_rtl(block.exit, backend.storage.word)
        for rtl in [*block.body, last] if last else block.body:
            if mentioned(rtl):
                raise AllocationError(f"{block.label}: {rtl} still has a temporary")
            if not backend.recognizer.match(rtl) and not is_marker(rtl):
                raise AllocationError(f"{block.label}: {rtl} is not an instruction")
    _Checker(original, allocated, backend).run()


class _Checker:
    def __init__(self, original: Procedure, allocated: Procedure, backend: Backend) -> None:
        self._original, self._allocated, self._word = original, allocated, backend.storage.word
        self._live = liveness(original, backend)
        self._numbering = Numbering(original, allocated, backend)
        self._registers = leaves(parallel(dict.fromkeys(original.terms())), "register")
        """Those that the original names."""

    def run(self) -> None:
        order = self._original.reverse_postorder()
        arriving: dict[str, Holders] = {order[0].label: {each: frozenset({each}) for each in self._registers}}

        def visit(block: Block) -> Iterator[str]:
            for label, holders in self._run_block(block, arriving[block.label]):
                known = arriving.get(label)
                arriving[label] = holders if known is None else _meet(known, holders)
                if arriving[label] != known:
                    yield label

        solve(order, visit)

    def _run_block(self, block: Block, holders: Holders) -> list[tuple[str, Holders]]:
        allocated = self._allocated.blocks.get(block.label)
        if allocated is None or type(allocated.exit) is not type(block.exit):
            raise AllocationError(f"{block.label}: the block is missing, or leaves in another way")
        before, after = self._enter(holders)
        for machine, each in ((before, block), (after, allocated)):
            machine.run(each.body)
            if isinstance(each.exit, Transfer):
                machine.expose(self._registers, each.exit.units_read | self._live.always)
            if last := exit_rtl(each.exit, self._word):
                machine.run([last])
        _compare(block.label, before, after)
        if isinstance(block.exit, Transfer):
            changed = block.exit.units_written
            results = {each: self._numbering.fresh() for each in self._registers if each.register.units & changed}
            before.come_back(changed, results)
            after.come_back(changed, results)
        if len(block.exit.successors()) != len(allocated.exit.successors()):
            raise AllocationError(f"{block.label}: the successors have changed")
        edges = dict.fromkeys(zip(block.exit.successors(), allocated.exit.successors()))
        return [(label, self._leave(block, label, before, self._cross(label, first, after))) for label, first in edges]

    def _enter(self, holders: Holders) -> tuple[Machine, Machine]:
        """The two states, in which locations that share a holder share a value."""
        shared = UnionFind(pair for places in holders.values() for pair in pairwise(places))
        values: dict[Term | int, int] = {}
        for group in shared.groups(place for places in holders.values() for place in places):
            constants = [each for each in group if isinstance(each, int)]
            values.update(dict.fromkeys(group, min(constants) if constants else self._numbering.fresh()))
        memory = self._numbering.fresh()
        before = {
            at: values[next(iter(places))] if places else self._numbering.fresh()
            for at, places in holders.items()
            if isinstance(at, Term)
        }
        after = {place: value for place, value in values.items() if isinstance(place, Term)}
        return Machine(self._numbering, before, memory, True), Machine(self._numbering, after, memory, False)

    def _cross(self, target: str, label: str, after: Machine) -> Machine:
        """Run the block, if any, that allocation put on an edge."""
        if label == target:
            return after
        bridge = self._allocated.blocks[label]
        crossed = Machine(self._numbering, dict(after.values), after.memory, False)
        crossed.run(bridge.body)
        if label in self._original.blocks or bridge.exit != Goto(target) or crossed.events:
            raise AllocationError(f"{label}: this is not just a way to {target}")
        return crossed

    def _leave(self, block: Block, target: str, before: Machine, after: Machine) -> Holders:
        places: dict[int, list[Term | int]] = {}
        for place, value in after.values.items():
            places.setdefault(value, []).append(place)
        units = self._live.units_out[block.label]
        live = [*self._live.temps_in[target], *(each for each in self._registers if each.register.units & units)]
        holders: Holders = {}
        for location in live:
            value = before.values.get(location, UNDEFINED)
            if value != UNDEFINED:
                constant = [value] if value in self._numbering.constants else []
                holders[location] = frozenset([*places.get(value, ()), *constant])
        for value in self._numbering.constants.keys() & places:
            holders[value] = frozenset([value, *places[value]])
        return holders


def _meet(first: Holders, second: Holders) -> Holders:
    both = first | {at: places & first.get(at, places) for at, places in second.items()}
    return {at: places for at, places in both.items() if isinstance(at, Term) or (at in first and at in second)}


def _compare(label: str, before: Machine, after: Machine) -> None:
    for wanted, found in zip(before.events, after.events):
        agree = all(a in (b, UNDEFINED) for a, b in zip(wanted.values, found.values))
        if not agree or wanted.kind != found.kind:
            raise AllocationError(f"{label}: {found.cause} does not get the values of {wanted.cause}")
    if len(before.events) != len(after.events):
        raise AllocationError(f"{label}: a store has been added or lost")
