"""Aggressive coalescing: whatever a copy connects becomes one, unless the two are live at once.

The allocator has a conservative coalescer instead, which also asks whether the result could be coloured.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import permutations
from typing import TypeVar

from tiler.analysis.liveness import exit_usage, live_temps, parameter_temps, written_temps
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import rename_block
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.support.union_find import UnionFind

_Node = TypeVar("_Node")


def coalesce(
    pairs: Iterable[tuple[_Node, _Node]], conflicts: dict[_Node, list[_Node]], keep_first: bool = False
) -> UnionFind[_Node]:
    """The pairs are in order of worth. Uses up `conflicts`.

    Of two sets, the one with more conflicts names both, which is quickest; with `keep_first`, the first does.
    """
    merged, apart = UnionFind[_Node](), set()
    for pair in pairs:
        ends = [merged.find(each) for each in pair]
        gone, kept = reversed(ends) if keep_first else sorted(ends, key=lambda each: len(conflicts[each]))
        if gone == kept or (gone, kept) in apart:
            continue
        if kept in map(merged.find, conflicts[gone]):
            apart.add((gone, kept))
        else:
            merged.union(gone, kept)
            conflicts[kept] += conflicts.pop(gone)
    return merged


def coalesce_copies(procedure: Procedure, copies: list[Term], keep_first: bool = False) -> None:
    pairs = [(copy.args[0].args[0], copy.args[0].args[1]) for copy in copies]
    temps, families = [temp for pair in pairs for temp in pair], UnionFind(pairs)
    conflicts = _conflicts(procedure, {temp: families.find(temp) for temp in temps}, set(copies))
    merged = coalesce(pairs, conflicts, keep_first)
    names = {temp: merged.find(temp) for temp in temps}
    for block in procedure.blocks.values():
        rename_block(block, names)
        block.body = [rtl for rtl in block.body if len(rtl.args) > 1 or rtl.args[0].args[0] is not rtl.args[0].args[1]]


def _conflicts(procedure: Procedure, family: dict[Term, Term], copies: set[Term]) -> dict[Term, list[Term]]:
    """For each temporary, those of its own family that are live when it is set, and the reverse."""
    conflicts: dict[Term, list[Term]] = defaultdict(list)
    _, live_out = live_temps(procedure)
    for label, block in procedure.blocks.items():
        pairs: list[tuple[Term, ...]] = []
        written = {family[each] for each in written_temps(block) if each in family}
        live: dict[Term | None, set[Term]] = defaultdict(set)
        for temp in (*live_out[label], *exit_usage(block.exit).temps_read) if written else ():
            if family.get(temp) in written:
                live[family[temp]].add(temp)
        for rtl in reversed(block.body):
            used = usage(rtl)
            for temp in used.temps_written:
                if temp in family:
                    live[family[temp]].discard(temp)
                    source = used.temps_read if rtl in copies else ()
                    pairs += [(temp, other) for other in live[family[temp]] if other not in source]
            if len(rtl.args) > 1:  # An instruction with several results may need its operands in different registers.
                pairs += [*permutations(used.temps_read, 2), *permutations(used.temps_written, 2)]
            for temp in used.temps_read:
                live[family.get(temp)].add(temp)
        parameters = [each for each in parameter_temps(block) if each in family]
        for temp in parameters:
            pairs += [(temp, other) for other in (*live[family[temp]], *parameters) if other is not temp]
        for one, other in pairs:
            conflicts[one].append(other)
            conflicts[other].append(one)
    return conflicts
