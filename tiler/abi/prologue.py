"""Chooses a frame's shape, and writes the code that makes it and takes it down.

From `frame` downward a frame holds the overhang, the pushed registers, the slots (largest first, so that
the many small ones are near the stack pointer), the stored registers and the outgoing area.
"""

from dataclasses import replace
from itertools import product

from tiler.abi.builtins import GUARD_SIZE
from tiler.abi.callee_saves import Saving, homes, load_all, store_all, ways_to_save
from tiler.abi.frame_offsets import Fitter
from tiler.abi.passing import plus
from tiler.abi.placement import round_up
from tiler.abi.protocol import link_units
from tiler.rtl.exits import Transfer
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term, assign, goto, memory, parallel
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units


class FramePlan:
    def __init__(self, procedure: Procedure, backend: Backend, written: int, slots: list[str], calls: bool) -> None:
        """`written` is the units that the code changes, and `slots` those that it uses."""
        self.procedure, self.layout, self.conventions = procedure, procedure.frame, backend.conventions
        self.fitter = Fitter(procedure, backend)
        self.link = self.conventions.return_address
        self.pushed_by_call = 0 if self.link else backend.storage.word // 8
        self.kept = self.layout.preserved | link_units(backend)
        self.slots = sorted(slots, key=lambda name: procedure.slots[name].size)
        self.calls = calls

        self.savings = min(product(*self._ways(written, backend)), key=self._cost)
        self.pushed = [each for each in self.savings if each.pushes]
        self.pushed_depth = self.layout.overhang + sum(each.size for each in self.pushed)
        self.layout.size, stored, offsets = self._arrange(self.savings)
        self.layout.offsets = {name: offset - self.layout.size for name, offset in offsets.items()}
        self.stored = [(each, plus(self.fitter.frame, offset - self.layout.size)) for each, offset in stored]
        self.layout.return_offset = self._return_offset(stored)
        self.saved = units(*(register for each in self.savings for register in each.registers))

    def can_open(self, live: int) -> bool:
        """Whether the prologue could run with these units live. It may need one register for itself."""
        return not self.stored or bool(self.fitter.spare(live | self.kept))

    def prologue(self, live: int) -> list[Term]:
        fitter, size = self.fitter, self.layout.size
        live |= self.kept
        code, depth = self._probes(live), self.pushed_by_call
        if self.pushed:
            code += fitter.move_stack(depth - self.layout.overhang, live)
            code += [push for each in self.pushed for push in each.pushes]
            depth = self.pushed_depth
        if self.conventions.back_chain and size > depth:
            code += fitter.grow_chained_stack(size - depth, live)
        else:
            code += fitter.move_stack(depth - size, live)
        for saving, address in self.stored:
            if at_once := fitter.one(fitter.resolved(parallel(store_all(saving.registers, address)), size), live):
                code += at_once
                continue
            for register, home in homes(saving.registers, address):
                carrier = self._carrier(register, live)
                code += fitter.set(carrier, register, live) + fitter.fit(assign(home, carrier), size, live)
        if self.layout.pointer:
            code += fitter.set(self.layout.pointer, fitter.stack, live)
        return code

    def _probes(self, live: int) -> list[Term]:
        """Touch each page of a large frame in turn, so that an overflow meets the guard page."""
        fitter, code = self.fitter, []
        for distance in range(GUARD_SIZE, self.layout.size if self.layout.is_probed else 0, GUARD_SIZE):
            probe = assign(memory(plus(fitter.frame, -distance), fitter.word), fitter.stack)
            code += fitter.fit(probe, self.pushed_by_call, live)
        return code

    def epilogue(self, leaving: Transfer) -> tuple[list[Term], Transfer]:
        """The code before a return or tail call, and what the transfer becomes."""
        assert leaving.leaves_at is not None
        fitter, depth = self.fitter, self.layout.size
        needed = leaving.units_read | usage(leaving.rtl).units_read & ~self.kept
        live = needed | self.kept & ~self.saved
        code = fitter.set(fitter.stack, self.layout.pointer, live) if self.layout.pointer else []
        for saving, address in self.stored:
            if at_once := fitter.one(fitter.resolved(parallel(load_all(saving.registers, address)), depth), live):
                code += at_once
                live |= units(*saving.registers)
                continue
            for register, home in homes(saving.registers, address):
                carrier = self._carrier(register, live)
                code += fitter.fit(assign(carrier, home), depth, live | units(carrier))
                code += fitter.set(register, carrier, live)
                live |= units(register)
        if self.pushed:
            code += fitter.move_stack(depth - self.pushed_depth, live)
            code += [pop for each in reversed(self.pushed) for pop in each.pops]
            depth = self.layout.overhang
            returning = self.pushed[0].pop_and_return
            if returning and self.link and leaving.rtl is goto(self.link) and depth + leaving.leaves_at == 0:
                restored = usage(returning).units_written | units(self.link)
                return code[:-1], replace(leaving, rtl=returning, units_read=needed | self.kept & ~restored)
        return code + self._release(leaving, depth), replace(leaving, units_read=leaving.units_read | self.kept)

    def frameless_epilogue(self, leaving: Transfer) -> tuple[list[Term], Transfer]:
        return self._release(leaving, self.pushed_by_call), replace(leaving, units_read=leaving.units_read | self.kept)

    def _release(self, leaving: Transfer, depth: int) -> list[Term]:
        assert leaving.leaves_at is not None
        live = leaving.units_read | usage(leaving.rtl).units_read | self.kept
        return self.fitter.move_stack(depth + leaving.leaves_at, live)

    def _carrier(self, register: Term, live: int) -> Term:
        """A return address outside the banks reaches memory through a spare register."""
        is_special = register is self.link and not self.conventions.bank_of(register)
        return self.fitter.spare(live)[0] if is_special else register

    def _ways(self, written: int, backend: Backend) -> list[list[Saving]]:
        """The ways to save each space's registers. The return address's space is first, to be popped last."""
        preserved = (each for calling in self.conventions.calling.values() for each in calling.preserved)
        spaces: dict[str, list[Term]] = {}
        for register in dict.fromkeys((*([self.link] if self.link else []), *preserved)):
            if units(register) & self.kept and register is not self.conventions.stack_pointer:
                spaces.setdefault(register.register.space, []).append(register)
        ways = []
        for savable in spaces.values():
            savable.sort(key=lambda register: register.register.cell)
            if needed := [each for each in savable if units(each) & written]:
                ways.append(ways_to_save(needed, savable, backend))
        return ways

    def _cost(self, savings: tuple[Saving, ...]) -> tuple[int, int, int]:
        """Saving one more register may leave the stack aligned, or let a pop return."""
        pushed = sum(each.size for each in savings if each.pushes)
        moves = 2 * (self._arrange(savings)[0] > self.layout.overhang + pushed)
        returns = any(each.pop_and_return for each in savings)
        cost = sum(each.cost for each in savings) + moves - returns
        return cost, sum(each.instructions for each in savings) + moves - returns, sum(each.size for each in savings)

    def _arrange(self, savings: tuple[Saving, ...]) -> tuple[int, list[tuple[Saving, int]], dict[str, int]]:
        """The frame's size, and how far above the stack pointer the stored registers and the slots lie."""
        alignment = self.conventions.stack_alignment
        top = max(self.layout.outgoing, self.conventions.linkage_area)
        stored, offsets = [], {}
        for each in savings:
            if not each.pushes:
                top = round_up(top, min(each.registers[0].width // 8, alignment))
                stored.append((each, top))
                top += each.size
        for name in self.slots:
            slot = self.procedure.slots[name]
            offsets[name] = round_up(top, slot.alignment)
            top = offsets[name] + slot.size
        above = self.layout.overhang + sum(each.size for each in savings if each.pushes)
        if self.calls or stored or offsets or self.layout.overhang > self.pushed_by_call:
            return round_up(top + above, alignment), stored, offsets
        return above, stored, offsets

    def _return_offset(self, stored: list[tuple[Saving, int]]) -> int | None:
        if self.link is None:
            return -self.pushed_by_call
        starts = [(each, offset - self.layout.size) for each, offset in stored]
        top = -self.layout.overhang
        for each in self.pushed:
            top -= each.size
            starts.append((each, top))
        for each, start in starts:
            if self.link in each.registers:
                return start + each.registers.index(self.link) * self.link.width // 8
        return None
