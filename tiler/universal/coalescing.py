"""Joining the two sides of copies that need not be there. Unlike the allocator's, this does not fear a spill."""

from collections import defaultdict
from itertools import permutations

from tiler.analysis.liveness import exit_usage, live_temps
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import rename_block
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage


def coalesce(procedure: Procedure, copies: list[Term]) -> None:
    """The copies are in order of worth."""
    pairs = [copy.args[0].args for copy in copies]
    members = {temp: [temp] for pair in pairs for temp in pair}
    conflicts = _conflicts(procedure, set(members), set(copies))
    for first, second in pairs:
        one, other = members[first], members[second]
        if one is not other and all(conflicts[temp].isdisjoint(other) for temp in one):
            one += other
            members.update(dict.fromkeys(other, one))
    names = {temp: group[0] for temp, group in members.items()}
    for block in procedure.blocks.values():
        rename_block(block, names)
        block.body = [rtl for rtl in block.body if len(rtl.args) > 1 or rtl.args[0].args[0] is not rtl.args[0].args[1]]


def _conflicts(procedure: Procedure, temps: set[Term], copies: set[Term]) -> dict[Term, set[Term]]:
    found: dict[Term, set[Term]] = defaultdict(set)
    _, live_out = live_temps(procedure)
    for label, block in procedure.blocks.items():
        after = {*live_out[label], *exit_usage(block.exit).temps_read}
        for rtl in reversed(block.body):
            used = usage(rtl)
            pairs = [
                (written, other)
                for written in temps.intersection(used.temps_written)
                for other in temps & after
                if rtl not in copies or other not in used.temps_read
            ]
            if len(rtl.args) > 1:  # An instruction with several results may need its operands in different registers.
                pairs += [*permutations(used.temps_read, 2), *permutations(used.temps_written, 2)]
            for one, other in pairs:
                found[one].add(other)
                found[other].add(one)
            after.difference_update(used.temps_written)
            after.update(used.temps_read)
    return found
