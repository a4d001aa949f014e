"""How a loop uses its induction variables: in streams of accesses, and as plain values."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from tiler.analysis.addressing import Addressing
from tiler.analysis.induction import Induction, Linear
from tiler.analysis.liveness import exit_usage
from tiler.analysis.side_effects import references
from tiler.analysis.trip_counts import Count
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, number, signed, substitute, undefined, with_args
from tiler.rtl.usage import usage

_MOST_TRIED = 4

Readers = dict[Term, set[str]]
"""The blocks that read each temporary."""


class Access(NamedTuple):
    block: Block
    place: int
    rtl: Term
    reference: Term
    displacement: int


@dataclass
class Stream:
    """Accesses whose addresses differ by numbers that an instruction can add."""

    address: Linear
    accesses: list[Access] = field(default_factory=list)

    @property
    def is_spread(self) -> bool:
        return any(each.displacement != self.accesses[0].displacement for each in self.accesses)


def reading_blocks(procedure: Procedure) -> Readers:
    readers: Readers = defaultdict(set)
    for label, block in procedure.blocks.items():
        for term in block.terms():
            for temp in usage(term).temps_read:
                readers[temp].add(label)
    return readers


class Uses:
    def __init__(self, induction: Induction, count: Count | None, readers: Readers, addressing: Addressing) -> None:
        self.streams: list[Stream] = []
        self.values = {
            temp
            for temp in induction.values
            if any(induction.loops.innermost.get(label) is not induction.loop for label in readers[temp])
        }
        """What is read other than for an address, a step, the count or another linear value."""
        self._induction, self._addressing = induction, addressing
        self._by_base: dict[tuple[Term, ...], list[Stream]] = {}
        carriers = {each.carrier for each in induction.variables.values()}
        for block in induction.blocks:
            for place, rtl in enumerate(block.body):
                location = rtl.args[0].args[0]
                if location not in induction.values and location not in carriers:
                    self.values.update(usage(self._without_accesses(block, place)).temps_read)
            if not (count and count.block is block):
                self.values.update(exit_usage(block.exit).temps_read)

    def _without_accesses(self, block: Block, place: int) -> Term:
        rtl, hidden = block.body[place], {}
        for reference in references(rtl):
            if address := self._induction.linear(reference.args[0]):
                hidden[reference] = undefined(reference.width)
                self._add(address, block, place, reference)
        return substitute(rtl, hidden) if hidden else rtl

    def _add(self, address: Linear, block: Block, place: int, reference: Term) -> None:
        base, displacement = _split(address.offset)
        streams = self._by_base.setdefault((address.variable, address.scale, base), [])
        access = Access(block, place, block.body[place], reference, displacement)
        stream = next((each for each in streams[-_MOST_TRIED:] if self._is_near(each.accesses[0], access)), None)
        if stream is None:
            stream = Stream(address._replace(offset=base))
            streams.append(stream)
            self.streams.append(stream)
        stream.accesses.append(access)

    def _is_near(self, first: Access, other: Access) -> bool:
        distance = other.displacement - first.displacement
        return not distance or self._addressing.reaches(other.reference.width, 2 * distance)


def _split(offset: Term) -> tuple[Term, int]:
    """A term in normal form, as the rest and a number."""
    if offset.op == "number":
        return number(0, offset.width), signed(offset.value, offset.width)
    if offset.op != "add" or not offset.args[1].is_constant:
        return offset, 0
    rest, displacement = _split(offset.args[1])
    return offset.args[0] if rest.op == "number" else with_args(offset, (offset.args[0], rest)), displacement
