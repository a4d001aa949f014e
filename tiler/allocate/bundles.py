"""Keeping spill code and moves away from the registers that they would destroy.

On some machines a move or a load sets the flags, or passes through an accumulator. The instructions during which
such a register is live form a *bundle*. Each temporary in it gets a stand-in, which is copied before or after the
bundle and is never spilled. Coalescing removes most of those copies.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

from tiler.analysis.effects import exit_rtl, is_marker, with_exit_rtl
from tiler.analysis.liveness import exit_usage, liveness, units_after_each, units_before
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import with_results_renamed
from tiler.rtl.terms import INTEGER, Term, assign, substitute_reads
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.target.backend import Backend
from tiler.target.conventions import units

Copies = list[tuple[Term, Term]]


class Bundler:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self._procedure, self._backend = procedure, backend
        self.stand_ins: set[Term] = set()
        self.bridges: list[str] = []
        """The blocks made to hold an edge's copies."""
        if backend.spill_clobbers:
            self._live, self._expander = liveness(procedure, backend), Expander(procedure, backend)
            blocks = [each for block in procedure.blocks.values() for each in (block, *self._rewrite(block))]
            procedure.blocks = {block.label: block for block in blocks}

    def _rewrite(self, block: Block) -> list[Block]:
        """Gives the blocks to put after this one."""
        fragile, always, units_out = self._backend.spill_clobbers, self._live.always, self._live.units_out[block.label]
        block.body = list(self._in_short_bundles(block, units_out))
        last = exit_rtl(block.exit, self._backend.storage.word)
        code = [*block.body, last] if last else list(block.body)
        uses = [*map(usage, block.body), exit_usage(block.exit)]
        before = [
            units_before(*each, always) for each in zip(uses, [*units_after_each(block, units_out, always), units_out])
        ]
        needed, passed, on_edges = set(self._live.temps_out[block.label]), len(uses), Copies()
        for is_bundle, run in groupby(reversed(range(len(uses))), lambda at: bool(before[at] & fragile)):
            if not is_bundle:
                continue
            places = list(run)
            first, end = max(places[-1] - 1, 0), places[0] + 1
            for used in reversed(uses[end:passed]):
                needed.difference_update(used.temps_written)
                needed.update(used.temps_read)
            passed, takes_exit = end, end == len(uses)
            can_follow = not takes_exit or (isinstance(block.exit, Branch) and not units_out & fragile)
            loads, bundle, stores = self._isolate(code[first:end], needed, places[-1] > 0, can_follow, takes_exit)
            if takes_exit:
                on_edges = stores
            else:
                bundle += self._copies(stores, before[end])
            code[first:end] = self._copies(loads, before[first]) + bundle
        if last:
            block.exit = with_exit_rtl(block.exit, code.pop())
        block.body = code
        bridges = (self._bridge(block, target, on_edges) for target in dict.fromkeys(block.exit.successors()[::-1]))
        return [each for each in bridges if each]

    def _in_short_bundles(self, block: Block, units_out: int) -> Iterator[Term]:
        """An accumulator is put aside and fetched again before the stand-ins leave no register to reload with."""
        registers, always = self._backend.conventions.allocatable[INTEGER], self._live.always
        accumulators, held = {units(each): each for each in registers}, 0
        for rtl, after in zip(block.body, units_after_each(block, units_out, always)):
            live, read = units_before(usage(rtl), after, always), len(usage(rtl).temps_read)
            fragile = live & self._backend.spill_clobbers
            if held and held + read > len(registers) - 2 and (accumulator := accumulators.get(fragile)):
                aside, held = self._procedure.new_temp(accumulator.width), 0
                yield from self._copies([(aside, accumulator), (accumulator, aside)], live & ~fragile)
            held = held + read if fragile else 0
            yield rtl

    def _isolate(
        self, code: list[Term], needed: set[Term], can_precede: bool, can_follow: bool, takes_exit: bool
    ) -> tuple[Copies, list[Term], Copies]:
        """The copies that go before a bundle, its new instructions, and the copies that go after."""
        loads = Copies()
        results: dict[Term, Term] = {}
        bundle = []
        for index, rtl in enumerate(code):
            used, is_inside = usage(rtl), index > 0 or not can_precede
            reads = {temp: results[temp] for temp in used.temps_read if temp in results}
            for temp in used.temps_read if is_inside and can_precede else ():
                if temp not in reads:
                    reads[temp] = self._stand_in(temp)
                    loads.insert(0, (reads[temp], temp))
            match = self._backend.recognizer.match(rtl) if is_inside and not is_marker(rtl) else None
            tied, later = dict(match.ties if match else ()), [usage(each).temps_read for each in code[index + 1 :]]
            writes = {}
            for temp in used.temps_written:
                operand = tied.get(temp, temp)
                is_shared = (
                    operand is not temp and operand in results and any(operand in each for each in (needed, *later))
                )
                if temp in needed and not can_follow:
                    writes[temp] = temp
                elif temp in tied and operand in reads and not is_shared:
                    writes[temp] = reads[operand]  # No move could make up for a tie here.
                elif takes_exit or later:
                    writes[temp] = self._stand_in(temp)
                else:
                    results.pop(temp, None)
            results |= writes
            bundle.append(with_results_renamed(substitute_reads(rtl, reads), writes))
        return loads, bundle, [(temp, name) for temp, name in results.items() if temp in needed and temp is not name]

    def _bridge(self, block: Block, target: str, copies: Copies) -> Block | None:
        wanted = [each for each in copies if each[0] in self._live.temps_in[target]]
        if not wanted:
            return None
        bridge = Block(
            self._procedure.new_name(), self._copies(wanted, self._live.units_out[block.label]), Goto(target)
        )
        block.exit = block.exit.retargeted(lambda to: bridge.label if to == target else to)
        self.bridges.append(bridge.label)
        return bridge

    def _copies(self, copies: Iterable[tuple[Term, Term]], live: int) -> list[Term]:
        return [step for each in copies for step in self._expander.expand(assign(*each), live)]

    def _stand_in(self, temp: Term) -> Term:
        self.stand_ins.add(new := self._procedure.new_temp(temp.width, temp.bank))
        return new
