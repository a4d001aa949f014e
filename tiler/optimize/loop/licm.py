"""Loop-invariant code motion (LICM).

Requires SSA form, or tiled code with its conventions applied, and keeps either. It runs in both, since the
loads of constants and addresses show only after tiling. A value that leaves a loop takes a register
throughout it, so when those run out, a value leaves only if fetching it from the frame would be cheaper.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tiler.analysis.aliases import is_always_valid, is_read_only
from tiler.analysis.costs import operator_cost, register_counts, tile_cost
from tiler.analysis.effects import sole_assignment
from tiler.analysis.liveness import always_live, exit_usage, liveness, written_temps
from tiler.analysis.loops import Loop
from tiler.analysis.pressure import Pressure
from tiler.analysis.side_effects import disturbances, exiting_blocks, may_trap, references
from tiler.optimize.edges import has_cycle, loops_with_preheaders, preheader
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import rename_block, renamed
from tiler.rtl.terms import Term, leaves
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units

_MOST_HOMES = 64
"""A temporary that is set in more places is taken to vary in every loop, to save looking through them for each."""
_MOST_HOISTED = 64
"""From one loop. Each is live in all of its blocks, so without a limit liveness could be quadratic."""


def licm(procedure: Procedure, backend: Backend) -> None:
    if has_cycle(procedure):
        _Hoister(procedure, backend, is_tiled=False).run()


def machine_licm(procedure: Procedure, backend: Backend) -> None:
    if has_cycle(procedure):
        _Hoister(procedure, backend, is_tiled=True).run()
        simplify_cfg(procedure, backend)


@dataclass
class _Invariant:
    rtl: Term
    operands: list[Term]
    """Those that are computed in the loop too."""
    cost: float
    """With its operands'."""
    is_constant: bool
    runs: float = 0
    names: list[Term] = field(default_factory=list)
    """Every temporary that the loop sets to this value."""


class _Hoister:
    def __init__(self, procedure: Procedure, backend: Backend, is_tiled: bool) -> None:
        self._procedure, self._backend, self._is_tiled = procedure, backend, is_tiled
        self._loops = loops = loops_with_preheaders(procedure)
        self._live = liveness(procedure, backend)
        self._disturbances = disturbances(procedure, backend, loops)
        self._exiting = exiting_blocks(procedure, loops)
        self._pressure = Pressure(procedure, loops, self._live)
        self._homes: dict[Term, list[str]] = defaultdict(list)
        for label, block in procedure.blocks.items():
            for temp in written_temps(block):
                self._homes[temp].append(label)
        self._duplicates: dict[Term, Term] = {}
        self._literal_addresses: set[Term] = set()
        """Where a load cannot name a literal, a temporary holds its address."""
        for rtl in procedure.terms() if procedure.literals else ():
            used = usage(rtl)
            if len(used.temps_written) == 1 == len(self._homes[used.temps_written[0]]) and not used.loads:
                for each in leaves(rtl, "symbol"):
                    if each.name in procedure.literals:
                        self._literal_addresses.add(used.temps_written[0])

    def run(self) -> None:
        for loop in reversed(self._loops.all):
            if before := preheader(self._procedure, self._loops, loop):
                invariants = self._find(loop, before)
                self._move(loop, before, invariants, self._choose(loop, before, invariants))
        if self._duplicates:
            for temp, first in reversed(self._duplicates.items()):
                self._duplicates[temp] = self._duplicates.get(first, first)
            for block in self._procedure.blocks.values():
                rename_block(block, self._duplicates)

    def _find(self, loop: Loop, before: Block) -> dict[Term, _Invariant]:
        """By the first temporary that holds each."""
        found: dict[Term, _Invariant] = {}
        first_with: dict[tuple[Term, str], Term] = {}
        names: dict[Term, Term] = {}
        varies: dict[Term, bool] = {}

        def is_variable(temp: Term) -> bool:
            if temp not in varies:
                homes = self._homes[temp]
                varies[temp] = len(homes) > _MOST_HOMES or any(self._loops.contains(loop, label) for label in homes)
            return varies[temp] and temp not in names

        for label in loop.own_blocks:
            for rtl in self._procedure.blocks[label].body:
                used = usage(rtl)
                if len(used.temps_written) != 1 or any(map(is_variable, used.temps_read)):
                    continue
                parts = sole_assignment(rtl)
                if parts is None or not self._may_move(rtl, parts[0], parts[1], label, loop, before):
                    continue
                temp, value = parts[0], renamed(parts[1], names)
                names[temp] = first = first_with.setdefault((value, temp.bank), temp)
                if first is temp:
                    operands = [each for each in usage(value).temps_read if each in found]
                    cost = self._cost(rtl, value) + sum(found[each].cost for each in operands)
                    constant = not used.loads and all(each in found and found[each].is_constant for each in operands)
                    constant = constant and len(operands) == len(usage(value).temps_read)
                    found[temp] = _Invariant(rtl, operands, cost, constant)
                found[first].names.append(temp)
                found[first].runs += self._loops.frequency[label]
        return found

    def _may_move(self, rtl: Term, temp: Term, value: Term, label: str, loop: Loop, before: Block) -> bool:
        used, disturbance = usage(rtl), self._disturbances[loop]
        if len(self._homes[temp]) > 1 or temp in self._live.temps_in[loop.header] or value.op == "undefined":
            return False
        if used.units_read & (disturbance.units | ~always_live(self._backend)):
            return False
        if used.units_written & self._live.units_out[before.label]:
            return False
        loads = [each for each in references(value) if each.args[0] not in self._literal_addresses]
        if not disturbance.spares([each for each in loads if not is_read_only(each, self._procedure)], self._backend):
            return False
        if may_trap(value) or not all(is_always_valid(each, self._procedure) for each in loads):
            ends = (*self._exiting[loop], *loop.latches)
            return not disturbance.all_memory and all(self._loops.dominators.dominates(label, each) for each in ends)
        return True

    def _cost(self, rtl: Term, value: Term) -> float:
        match = self._backend.recognizer.match(rtl) if self._is_tiled else None
        return float(match.cost if match else operator_cost(value, self._backend))

    def _choose(self, loop: Loop, before: Block, invariants: dict[Term, _Invariant]) -> set[Term]:
        if not invariants:
            return set()
        inner = {name for each in invariants.values() for name in each.names}
        wanted: Counter[Term] = Counter()
        for label in loop.own_blocks:
            block = self._procedure.blocks[label]
            wanted.update(exit_usage(block.exit).temps_read)
            for rtl in block.body:
                if inner.isdisjoint(usage(rtl).temps_written):
                    wanted.update(usage(rtl).temps_read)
        for child in loop.children:
            wanted.update(inner & self._pressure.mentioned[child])
        results = [temp for temp, each in invariants.items() if any(wanted[name] for name in each.names)]
        results.sort(key=lambda temp: -invariants[temp].runs * invariants[temp].cost)

        calls = self._disturbances[loop].calls
        preserved = units(*self._backend.conventions.calling["C"].preserved)
        room = register_counts(self._backend, preserved if calls else -1)
        busy = self._pressure.across_calls[loop] if calls else self._pressure.peak[loop]
        reload, entries = tile_cost("load", self._backend), self._loops.frequency[before.label]
        chosen = set()
        for temp in results[:_MOST_HOISTED]:
            each = invariants[temp]
            if each.runs <= entries:
                continue
            frees_operand = any(not wanted[read] and read not in inner for read in usage(each.rtl).temps_read)
            if busy[temp.bank] < room[temp.bank] or frees_operand or (each.cost > reload and not each.is_constant):
                chosen.add(temp)
                if not frees_operand:
                    self._pressure.add(loop, temp.bank)
        for temp in reversed(invariants):
            if temp in chosen:
                chosen.update(invariants[temp].operands)
        return chosen

    def _move(self, loop: Loop, before: Block, invariants: dict[Term, _Invariant], chosen: set[Term]) -> None:
        if not chosen:
            return
        duplicates = {name: temp for temp in invariants if temp in chosen for name in invariants[temp].names[1:]}
        self._duplicates |= duplicates
        for temp, each in invariants.items():
            if temp in chosen:
                before.body.append(renamed(each.rtl, duplicates))
                self._homes[temp] = [before.label]
        gone = chosen | duplicates.keys()
        for label in loop.own_blocks:
            block = self._procedure.blocks[label]
            block.body = [rtl for rtl in block.body if gone.isdisjoint(usage(rtl).temps_written)]
            if duplicates:
                rename_block(block, duplicates)
        for name in duplicates:
            self._homes[name] = [before.label, before.label]
