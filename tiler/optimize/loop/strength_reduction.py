"""Strength reduction of induction variables, and replacement of the tests that end loops.

Requires numbered values with invariants hoisted, and keeps them. A stream of accesses is indexed by its
variable if the machine has such a mode, and otherwise gets a pointer, stepped where an access can step it.
A variable that then only counts is made to count to zero, or hands its test to a pointer.
"""

from dataclasses import replace

from tiler.analysis.addressing import Addressing
from tiler.analysis.costs import operator_cost, register_counts, tile_cost
from tiler.analysis.induction import Induction, Linear
from tiler.analysis.loops import Loops
from tiler.analysis.side_effects import exiting_blocks, runs_other_code
from tiler.analysis.ssa import Definitions
from tiler.analysis.trip_counts import Count, count_of
from tiler.optimize.edges import has_cycle, preheader
from tiler.optimize.loop.induction_rewriting import Stepping
from tiler.optimize.loop.induction_uses import Access, Stream, Uses, reading_blocks
from tiler.optimize.scalar.forward_substitution import remove_unused
from tiler.optimize.scalar.gvn import gvn
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import INTEGER, Term, number, signed
from tiler.target.backend import Backend

_LONGEST_STRIDE = 4096
"""Accesses this close together cannot go round the address space without a fault."""


def reduce_strength(procedure: Procedure, backend: Backend) -> None:
    if not has_cycle(procedure):
        return
    remove_unused(procedure)
    loops, definitions, readers = Loops(procedure), Definitions(procedure), reading_blocks(procedure)
    exiting = exiting_blocks(procedure, loops)
    changed = False
    for loop in reversed(loops.all):
        if len(loop.latches) == 1 and (before := preheader(procedure, loops, loop)):
            induction = Induction(procedure, backend, loops, loop, before, definitions)
            if induction.variables:
                stepping = Stepping(induction, readers)
                count = count_of(induction, exiting[loop])
                _Reducer(backend, induction, stepping).run(Uses(induction, count, readers, Addressing(backend)), count)
                changed |= stepping.finish()
    if changed:
        remove_unused(procedure)
        gvn(procedure, backend)


class _Reducer:
    def __init__(self, backend: Backend, induction: Induction, stepping: Stepping) -> None:
        self._backend, self._induction, self._stepping = backend, induction, stepping
        self._word = backend.storage.word
        self._zero, self._one = number(0, self._word), number(1, self._word)
        self._addressing = Addressing(backend)
        self._most_variables = register_counts(backend)[INTEGER] // 2

    def run(self, uses: Uses, count: Count | None) -> None:
        needed = {
            linear.variable
            for temp, linear in self._induction.values.items()
            if temp in uses.values and not self._reduce_product(temp, linear)
        }
        for stream in uses.streams:
            if count and stream.address.variable not in needed:
                stream.address = self._induction.in_terms_of(count.variable, stream.address)
        for variable in self._induction.variables:
            streams = [each for each in uses.streams if each.address.variable is variable]
            if count and count.variable is variable:
                if variable not in needed and (not count.may_be_endless or any(map(self._must_fault, streams))):
                    self._replace_test(count, streams)
                    continue
                needed.add(variable)
            as_pointers = variable not in needed and self._all_step(streams)
            for stream in streams:
                if as_pointers:
                    self._give_pointer(stream)
                else:
                    self._reach(stream, variable, self._zero)

    @property
    def _room(self) -> int:
        return self._most_variables - self._stepping.variables

    def _reduce_product(self, temp: Term, linear: Linear) -> bool:
        """Give a value a variable of its own, if that saves a multiplication in every trip."""
        is_shift = linear.scale.op == "number" and abs(signed(linear.scale.value, self._word)).bit_count() == 1
        if is_shift or self._room <= 0 or linear.cost < tile_cost("mul", self._backend):
            return False
        if not self._induction.runs_every_trip(self._induction.homes[temp]):
            return False
        self._stepping.redefine(temp, self._stepping.new_variable(linear)[0])
        return True

    def _must_fault(self, stream: Stream) -> bool:
        """Whether the stream would fault before its address came round again, so that no correct program gets there."""
        induction = self._induction
        stride = induction.stride(stream.address)
        if stride.op != "number" or not 0 < abs(signed(stride.value, self._word)) <= _LONGEST_STRIDE:
            return False
        if induction.loop.children or any(runs_other_code(block.exit, self._backend) for block in induction.blocks):
            return False
        return any(induction.runs_every_trip(each.block) for each in stream.accesses)

    def _replace_test(self, count: Count, streams: list[Stream]) -> None:
        # With flags, a step to zero needs no comparison. Without, the comparison is free and the step is not.
        branch = self._backend.tiles.get("branch.ne")
        has_flags = branch is not None and len(branch.steps) > 1
        as_pointers = self._all_step(streams) or (
            not has_flags and len(streams) <= self._room and not any(map(self._can_index, streams))
        )
        end = simplify(apply("add", count.last, self._induction.variables[count.variable].step))
        if as_pointers and (leader := next(filter(self._must_fault, streams), None)):
            address, stepped = self._give_pointer(leader, count.block)
            limit = self._stepping.invariant(address.at(end))
            for stream in streams:
                if stream is not leader:
                    self._give_pointer(stream)
        else:
            distance = Linear(count.variable, self._one, simplify(apply("neg", end)))
            (counter, stepped), limit = self._stepping.new_variable(distance, count.block), self._zero
            for stream in streams:
                self._reach(stream, counter, end)
        count.block.exit = Branch(apply("ne", stepped, limit), count.stays, count.leaves)

    def _all_step(self, streams: list[Stream]) -> bool:
        return len(streams) <= self._room and all(self._steps_first(each) is not None for each in streams)

    def _stepper(self, stream: Stream) -> Access | None:
        """The last access that is made in every trip."""
        return next((each for each in reversed(stream.accesses) if self._induction.runs_every_trip(each.block)), None)

    def _steps_first(self, stream: Stream) -> bool | None:
        """Whether an access would step the pointer before it (True) or after it (False), if one can."""
        last, stride = self._stepper(stream), self._induction.stride(stream.address)
        if last and (stride.op == "number" or last is stream.accesses[-1]):
            for first in (False, True) if stride.op == "number" or not stream.is_spread else (False,):
                if self._addressing.can_step(last.reference.width, stride, first):
                    return first
        return None

    def _can_index(self, stream: Stream) -> bool:
        offset = number(self._word // 8, self._word) if stream.is_spread else None
        widths = {each.reference.width for each in stream.accesses}
        return all(self._addressing.can_index(width, stream.address.scale, offset) for width in widths)

    def _indexing_cost(self, stream: Stream) -> float:
        """Of scaling the index, and of adding it to the base if an access cannot."""
        scale = stream.address.scale
        scaled = simplify(apply("mul", stream.address.variable, scale))
        scaling = operator_cost(scaled, self._backend) if scaled.args else 0
        return scaling + (not self._can_index(replace(stream, address=stream.address._replace(scale=self._one))))

    def _reach(self, stream: Stream, index: Term, shift: Term) -> None:
        """Address a stream in the cheapest way, given an index that is its variable less `shift`."""
        address, frequency = stream.address, self._induction.loops.frequency
        if index is address.variable and address.scale is self._one and address.offset is self._zero:
            return
        if self._room > 0 and not self._can_index(stream):
            trips = frequency[self._induction.loop.header]
            runs = min(trips, sum(frequency[label] for label in {each.block.label: 0 for each in stream.accesses}))
            if self._steps_first(stream) is not None or runs * self._indexing_cost(stream) > trips:
                self._give_pointer(stream)
                return
        variable = self._induction.variables[address.variable]
        if index is address.variable and all(self._follows(each, variable.following) for each in stream.accesses):
            index, shift = variable.following, apply("neg", variable.step)
        first = stream.accesses[0].displacement
        base = self._stepping.invariant(apply("add", address.at(shift), number(first, self._word)))
        self._stepping.readdress(stream.accesses, apply("add", base, apply("mul", index, address.scale)), first)

    def _follows(self, access: Access, temp: Term) -> bool:
        home = self._induction.homes.get(temp)
        if home is access.block:
            return self._induction.places[temp] < access.place
        return home is not None and self._induction.loops.dominators.dominates(home.label, access.block.label)

    def _give_pointer(self, stream: Stream, test: Block | None = None) -> tuple[Linear, Term]:
        """What the pointer holds, and the temporary of its next value, which is ready in time for the `test`."""
        last, stride = self._stepper(stream) or stream.accesses[-1], self._induction.stride(stream.address)
        dominates = self._induction.loops.dominators.dominates
        in_time = test is None or dominates(last.block.label, test.label)
        first = self._steps_first(stream) if in_time else None
        offset = apply("add", stream.address.offset, number(last.displacement, self._word))
        address = stream.address._replace(offset=simplify(apply("sub", offset, stride) if first else offset))
        if first is None:
            pointer, stepped = self._stepping.new_variable(address, test)
        else:
            pointer, stepped = self._stepping.new_variable(address, last.block, last.rtl)
        base = apply("add", pointer, self._stepping.invariant(stride)) if first else pointer
        self._stepping.readdress(stream.accesses, base, last.displacement)
        if first is not None:
            later = [each for each in stream.accesses if each.block is not last.block]
            later = [each for each in later if dominates(last.block.label, each.block.label)]
            self._stepping.readdress(
                later, stepped, last.displacement + (0 if first or not later else signed(stride.value, self._word))
            )
        return address, stepped
