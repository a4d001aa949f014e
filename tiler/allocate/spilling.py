"""Spill code.

A spilled temporary lives in a slot or is made again by its remat. It becomes an operand where the
instruction can take one; elsewhere a new temporary, which lives for an instruction or two, stands in.
"""

from tiler.allocate.rematerialization import Remat
from tiler.analysis.effects import exit_rtl, is_marker, sole_assignment, with_exit_rtl
from tiler.analysis.liveness import always_live, exit_usage, units_after_each, units_before
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned, renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.target.backend import Backend


class Spiller:
    def __init__(
        self, procedure: Procedure, backend: Backend, homes: dict[Term, Term], remats: dict[Term, Remat]
    ) -> None:
        """Every temporary in `homes` or `remats` is spilled."""
        self._procedure, self._backend, self._homes, self._remats = procedure, backend, homes, remats
        self._spilled = {*homes, *remats}
        self._operands = homes | {temp: remat.value for temp, remat in remats.items() if remat.value}
        self._expander = Expander(procedure, backend)
        self._always = always_live(backend)
        self._code: list[Term] = []
        self._just_stored: dict[Term, Term] = {}

    def rewrite(self, units_out: dict[str, int]) -> None:
        for label, block in self._procedure.blocks.items():
            self._rewrite_block(block, units_out[label])

    def _rewrite_block(self, block: Block, units_out: int) -> None:
        self._code, self._just_stored = [], {}
        for rtl, live in zip(block.body, units_after_each(block, units_out, self._always)):
            if self._spilled.isdisjoint(mentioned(rtl)):
                self._code.append(rtl)
                self._just_stored = {}
            elif not self._vanishes(rtl):
                self._rewrite_rtl(rtl, live)
        last = exit_rtl(block.exit, self._backend.storage.word)
        if last and not self._spilled.isdisjoint(mentioned(last)):
            last = self._folded(last, -1)
            live = units_before(exit_usage(block.exit), units_out, self._always)
            block.exit = with_exit_rtl(block.exit, renamed(last, self._reload(last, live)))
        block.body = self._code

    def _vanishes(self, rtl: Term) -> bool:
        parts = sole_assignment(rtl)
        if parts is None or parts[0] not in self._spilled:
            return False
        return parts[0] in self._remats or self._homes[parts[0]] is self._homes.get(parts[1]) or is_marker(rtl)

    def _rewrite_rtl(self, rtl: Term, live: int) -> None:
        rtl = self._folded(rtl, live)
        names = self._reload(rtl, units_before(usage(rtl), live, self._always))
        written = [temp for temp in usage(rtl).temps_written if temp in self._spilled]
        for temp in written:
            if temp not in names:
                names[temp] = self._like(temp)
        self._code.append(renamed(rtl, names))
        self._just_stored = {self._homes[temp]: names[temp] for temp in written}
        for temp in written:
            self._code += self._expander.expand(assign(self._homes[temp], names[temp]), live)

    def _folded(self, rtl: Term, live: int) -> Term:
        """The instruction with as many spilled temporaries as it can take replaced by their homes."""
        groups: dict[Term, dict[Term, Term]] = {}
        for temp in mentioned(rtl):
            if operand := self._operands.get(temp):
                groups.setdefault(operand, {})[temp] = operand
        for operand, group in groups.items():
            folded = renamed(rtl, group)
            match = self._backend.recognizer.select(folded, live)
            if match and (operand.op == "memory" or simplify(folded) is folded):
                rtl = match.rtl
        return rtl

    def _reload(self, rtl: Term, live: int) -> dict[Term, Term]:
        """Put the spilled temporaries that an RTL reads into new ones."""
        names: dict[Term, Term] = {}
        wanted = [temp for temp in usage(rtl).temps_read if temp in self._spilled]
        # What was just stored is still in a register. Take it first, so that it need not stay there long.
        for temp in sorted(wanted, key=lambda each: self._homes.get(each) not in self._just_stored):
            if temp in self._remats:
                steps = self._remats[temp].steps
                fresh = {each: self._like(each) for step in steps for each in usage(step).temps_written}
                self._code += [renamed(step, fresh) for step in steps]
                names[temp] = list(fresh.values())[-1]
            else:
                home, names[temp] = self._homes[temp], self._like(temp)
                self._code += self._expander.expand(assign(names[temp], self._just_stored.get(home, home)), live)
        return names

    def _like(self, temp: Term) -> Term:
        return self._procedure.new_temp(temp.width, temp.bank)
