"""Splitting temporaries into webs.

Requires nothing. Leaves two definitions of one temporary only where they reach a common use, so a
variable that is reused for unrelated values becomes several, most of them defined once.
"""

from collections import Counter

from tiler.analysis.liveness import live_temps, written_temps
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import in_order, renamed
from tiler.rtl.terms import Term, effect, parallel, substitute_reads
from tiler.rtl.usage import usage
from tiler.support.union_find import UnionFind
from tiler.target.backend import Backend

_MOST_LIVE = 40
"""With more temporaries than this live at the average block, only webs inside one block are split off."""

Crossing = tuple[str, Term]
"""A temporary as it enters a block."""


def split_webs(procedure: Procedure, backend: Backend) -> None:
    blocks = procedure.blocks.values()
    definitions = {block.label: written_temps(block) for block in blocks}
    counts = Counter(temp for each in definitions.values() for temp in each)
    reused = frozenset(temp for temp, count in counts.items() if count > 1)
    if not reused:
        return
    temps_in, temps_out = live_temps(procedure)
    crowded = sum(map(len, temps_in.values())) > _MOST_LIVE * len(blocks) + 10_000
    webs = _Webs(procedure)
    if not crowded:
        for block in blocks:
            webs.join_across(block, set(definitions[block.label]), reused, temps_in)
    for block in blocks:
        entering: dict[Term, Term] = {}
        leaving: dict[Term, Term] = {}
        if crowded:
            leaving = {temp: temp for temp in definitions[block.label] if temp in temps_out[block.label]}
        else:
            for temp in sorted(reused & temps_in[block.label], key=in_order):
                entering[temp] = webs.name((block.label, temp))
            for successor in block.exit.successors():
                for temp in sorted(reused & temps_in[successor].intersection(definitions[block.label]), key=in_order):
                    leaving[temp] = webs.name((successor, temp))
        _rename(block, Counter(each for each in definitions[block.label] if each in reused), entering, leaving, webs)


class _Webs:
    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure
        self._crossings = UnionFind[Crossing]()
        self._names: dict[Crossing, Term] = {}
        self._named: set[Term] = set()

    def join_across(
        self, block: Block, defined: set[Term], reused: frozenset[Term], temps_in: dict[str, frozenset[Term]]
    ) -> None:
        first: dict[Term, Crossing] = {}
        for successor in block.exit.successors():
            for temp in reused & temps_in[successor]:
                crossing = (successor, temp)
                source = first.setdefault(temp, crossing) if temp in defined else (block.label, temp)
                self._crossings.union(crossing, source)

    def name(self, crossing: Crossing) -> Term:
        """The first web of a temporary keeps its name, and so do the RTLs that mention it."""
        root, temp = self._crossings.find(crossing), crossing[1]
        if root not in self._names:
            self._names[root] = self.fresh(temp) if temp in self._named else temp
            self._named.add(temp)
        return self._names[root]

    def fresh(self, temp: Term) -> Term:
        return self._procedure.new_temp(temp.width, temp.bank)


def _rename(
    block: Block, remaining: Counter[Term], entering: dict[Term, Term], leaving: dict[Term, Term], webs: _Webs
) -> None:
    current = {old: new for old, new in entering.items() if old is not new}

    def define(location: Term) -> Term:
        if location not in remaining:
            return location
        remaining[location] -= 1
        new = (not remaining[location] and leaving.get(location)) or webs.fresh(location)
        if new is location:
            current.pop(location, None)
        else:
            current[location] = new
        return new

    block.parameters = tuple(each.rewritten(define) for each in block.parameters)
    for index, rtl in enumerate(block.body):
        used = usage(rtl)
        if not current.keys().isdisjoint(used.temps_read):
            rtl = substitute_reads(rtl, current)
        if not remaining.keys().isdisjoint(used.temps_written):
            rtl = parallel([effect(define(e.args[0]), e.args[1]) if e.op == "set" else e for e in rtl.args])
        block.body[index] = rtl
    if current:
        block.exit = block.exit.rewritten(lambda read: renamed(read, current))
