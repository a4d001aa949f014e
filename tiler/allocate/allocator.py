"""Register allocation.

Requires the machine invariant, and conventions applied. Leaves no temporary and no move of a register to
itself, and keeps the invariant. Callee-saved registers are used freely: the frame pass saves them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from tiler.allocate.bundles import Bundler
from tiler.allocate.class_selection import select_classes
from tiler.allocate.colouring import Colouring, Uncolourable, precolour
from tiler.allocate.constraints import Demands
from tiler.allocate.interference import Graph
from tiler.allocate.prespilling import hopeless_temps
from tiler.allocate.redundancy import remove_redundant_moves
from tiler.allocate.rematerialization import Remat, find_rematerializable
from tiler.allocate.rewriting import assign_registers, separate_results
from tiler.allocate.slots import escaped_slots, remove_dead_spills, share_homes, trimmed
from tiler.allocate.spill_costs import SpillCosts
from tiler.allocate.spilling import Spiller
from tiler.allocate.splitting import Splitter, remove_empty_bridges
from tiler.analysis.liveness import Liveness, always_live, live_temps, live_units
from tiler.analysis.loops import Loops
from tiler.optimize.scalar.dead_code import remove_dead_code
from tiler.rtl.exits import C
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term
from tiler.select.tiling.instantiation import lacking
from tiler.target.backend import Backend
from tiler.target.conventions import units

_LARGEST_SPLIT = 10_000
"""Allocation is tried both with and without splitting only up to this many instructions."""
_WORTH_SPLITTING = 0.01
"""The share of a procedure's time that spill code must take."""
_LARGEST_RESTART = 1000
"""A longer procedure keeps its spill code from round to round: it needs more rounds, and they change little of it."""


def allocate(procedure: Procedure, backend: Backend, check: bool = False, split: bool = True) -> None:
    """With `check`, raise AllocationError unless the result provably computes what the input did.

    With `split`, if anything is spilled, try again with live ranges split at loops and keep the better.
    """
    bundles = Bundler(procedure, backend)
    result = _Allocator(procedure, backend, bundles.stand_ins).run(split)
    if check:
        from tiler.allocate.checker import check_allocation

        check_allocation(procedure, result, backend)
    remove_empty_bridges(result, bundles.bridges)
    vars(procedure).update(vars(result))


def allocate_quickly(procedure: Procedure, backend: Backend, check: bool = False) -> None:
    allocate(procedure, backend, check, split=False)


@dataclass
class _Draft:
    """A version of the procedure that still has temporaries, with its analyses."""

    procedure: Procedure
    frequency: dict[str, float]
    remats: dict[Term, Remat]
    backend: Backend
    demands: Demands
    pinned: set[Term]
    """The temporaries that cannot be spilled."""
    known_units: dict[str, int] | None = None
    """The units live out of each block. Spill code does not change them."""

    def __post_init__(self) -> None:
        units_out = self.known_units or live_units(self.procedure, self.backend)
        if self.demands.classes.are_nested:
            separate_results(self.procedure, self.backend, self.demands, units_out)
        else:
            select_classes(self.procedure, self.backend, self.demands, units_out, self.frequency)
        self.live = Liveness(*live_temps(self.procedure), units_out, always_live(self.backend))
        self.costs = SpillCosts(self.procedure, self.backend, self.frequency, self.remats, self.pinned)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.procedure, self.live, self.frequency, self.demands, self.backend.storage.word)

    def spill(self, temps: list[Term], share: bool) -> "_Draft":
        procedure, word = self.procedure.copy(), self.backend.storage.word
        remats = {temp: self.remats[temp] for temp in temps if temp in self.remats}
        stored = [temp for temp in temps if temp not in remats]
        if share:
            homes = share_homes(procedure, stored, self.graph, word)
        else:
            homes = {temp: procedure.new_home(temp.width, word) for temp in stored}
        Spiller(procedure, self.backend, homes, remats).rewrite(self.live.units_out)
        # Whatever such a temporary was made from may have no other use.
        if any(len(remat.steps) > 1 or remat.result is not temp for temp, remat in remats.items()):
            remove_dead_code(procedure, self.backend)
        return replace(self, procedure=procedure, known_units=self.live.units_out)


class _Allocator:
    def __init__(self, procedure: Procedure, backend: Backend, pinned: set[Term]) -> None:
        self._procedure, self._backend, self._pinned = procedure, backend, pinned
        self._loops = Loops(procedure)
        self._demands = Demands(backend, procedure.frame.pointer)
        calling = backend.conventions.calling
        self._preserved = units(*calling.get(procedure.convention, calling[C]).preserved)

    def run(self, split: bool) -> Procedure:
        remats = find_rematerializable(self._procedure, self._backend)
        procedure = self._procedure.copy()
        frequency = dict.fromkeys(procedure.blocks, 1.0) if procedure.favours_size else self._loops.frequency
        split &= not procedure.favours_size
        draft = _Draft(procedure, frequency, remats, self._backend, self._demands, self._pinned)
        limit = 2 * max(registers.bit_count() for registers in self._demands.file.of_kind) + 24
        if hopeless := hopeless_temps(draft.procedure, draft.live, draft.costs, limit):
            draft = draft.spill(hopeless, share=False)
        colouring = self._colour(draft, draft.costs)
        if split and colouring.spilled and self._loops.all and _size(draft.procedure) <= _LARGEST_SPLIT:
            return self._try_splitting(draft, colouring)
        return self._finish(draft, colouring)

    def _try_splitting(self, whole: _Draft, colouring: Colouring) -> Procedure:
        """Go on with whichever version the first round of colouring suits better."""
        overhead, procedure = self._overhead(whole, colouring), whole.procedure.copy()
        work = sum(whole.frequency[label] * (len(block.body) + 1) for label, block in procedure.blocks.items())
        splitter = Splitter(procedure, self._backend, self._loops, whole.live)
        if sum(map(whole.costs.of, colouring.spilled)) > _WORTH_SPLITTING * work:
            splitter.split(set(colouring.spilled))
        if not splitter.origins or _size(procedure) > _LARGEST_SPLIT:
            return self._finish(whole, colouring)
        remats = {piece: whole.remats[temp] for piece, temp in splitter.origins.items() if temp in whole.remats}
        split = replace(
            whole, procedure=procedure, frequency=splitter.frequency, remats=whole.remats | remats, known_units=None
        )
        other = self._colour(split, split.costs)
        if self._overhead(split, other) >= overhead:
            return self._finish(whole, colouring)
        result = self._finish(split, other)
        remove_empty_bridges(result, splitter.bridges)
        return result

    def _overhead(self, draft: _Draft, colouring: Colouring) -> float:
        """The instructions that a colouring would run for spills, moves and saves."""
        graph, spilled = draft.graph, set(colouring.spilled)
        places = [None if temp in spilled else colouring.registers.get(temp) for temp in graph.temps]
        total = sum(map(draft.costs.of, colouring.spilled))
        for weight, node, partner, is_copy in graph.moves:
            one, other = places[node], places[partner] if partner >= 0 else graph.file.registers[~partner]
            if one and other:
                total += weight * (one is not other)
            elif not (one or other) and is_copy:  # They will share a slot, or both be rematerialized.
                total -= weight * (1 if graph.temps[node] in draft.remats else 2)
        return total + 2 * (units(*colouring.registers.values()) & self._preserved).bit_count()

    def _finish(self, base: _Draft, colouring: Colouring) -> Procedure:
        """The allocated procedure, given the first round's colouring.

        A round spills afresh from the base, so that slots and operands are chosen knowing all that is
        spilled. What spilling makes is not in the base and is never spilled, so the rounds come to an end.
        """
        draft, spilled = base, list[Term]()
        while colouring.spilled:
            latest = trimmed(colouring.spilled, draft.graph, base.costs.brief)
            spilled += latest
            restarts = _size(base.procedure) <= _LARGEST_RESTART
            draft = base.spill(spilled, share=True) if restarts else draft.spill(latest, share=True)
            colouring = self._colour(draft, base.costs)
        result = draft.procedure
        assign_registers(result, self._backend, self._demands, colouring.registers, draft.live.units_out)
        if spilled:
            others = escaped_slots(result).union(self._procedure.slots)
            slots = dict.fromkeys(name for name in result.slots if name not in others)
            remove_redundant_moves(result, self._backend, slots)
            remove_dead_spills(result, slots)
        return result

    def _colour(self, draft: _Draft, costs: SpillCosts) -> Colouring:
        graph, procedure = draft.graph, draft.procedure

        def cost(node: int) -> float:
            return costs.of(graph.temps[node])

        try:
            return Colouring(graph, cost, self._preserved)
        except Uncolourable as failure:
            if not precolour(graph, {node for node in range(len(graph.temps)) if cost(node) == inf}):
                (temp,) = failure.args
                rtl = next(each for each in reversed(list(procedure.terms())) if temp in mentioned(each))
                raise lacking(rtl, 0, procedure, self._backend, " with the registers that are free there") from None
        return Colouring(graph, cost, self._preserved)


def _size(procedure: Procedure) -> int:
    return sum(len(block.body) for block in procedure.blocks.values())
