"""Out-of-SSA translation.

Requires SSA form, which already runs as it stands, so all that is left is to coalesce copies. Temporaries that a
carrier connects become one unless they are live at once, the busiest copy first. Leaves blocks in reverse postorder.
"""

from collections import Counter, defaultdict
from itertools import takewhile

from tiler.analysis.liveness import exit_usage, live_temps, parameter_temps
from tiler.analysis.loops import Loops
from tiler.analysis.ssa import Definitions, can_replace, is_atom, statements
from tiler.optimize.scalar.simplify_cfg import clean_flow
from tiler.rtl.graph import Block, Branch, Procedure
from tiler.rtl.renaming import mentioned, rename_block
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_OPENING = 16
_ALONE = 2
"""Copies that are alone in a block cost a jump as well."""


def leave_ssa(procedure: Procedure, backend: Backend) -> None:
    definitions = Definitions(procedure)
    arrivals = {temp: carrier for temp, carrier in definitions.value.items() if carrier in definitions.carried}
    for block in procedure.blocks.values():
        _order_hand_overs(block, arrivals, definitions)
    if copies := _copies(procedure, arrivals):
        families = _Partition()
        for pair in copies:
            families.join(*pair)
        conflicts = _conflicts(procedure, {temp: families.find(temp) for pair in copies for temp in pair})
        merged, apart = _Partition(), set[tuple[Term, Term]]()
        for pair in copies:
            first, second = sorted(map(merged.find, pair), key=lambda each: len(conflicts[each]))
            if first is second or (first, second) in apart:
                continue
            if any(merged.find(each) is second for each in conflicts[first]):
                apart.add((first, second))
            else:
                merged.join(first, second)
                conflicts[second] += conflicts.pop(first)
        names = {temp: merged.find(temp) for pair in copies for temp in pair}
        for block in procedure.blocks.values():
            rename_block(block, names)
            block.body = [rtl for rtl in block.body if rtl.args[0].args[0] is not rtl.args[0].args[1]]
    _lift_common_settings(procedure)
    clean_flow(procedure, backend)
    procedure.blocks = {block.label: block for block in procedure.reverse_postorder()} | procedure.blocks


def _order_hand_overs(block: Block, arrivals: dict[Term, Term], definitions: Definitions) -> None:
    """Where variables take each other's values, set each carrier only when its old value has been passed on."""
    last = list(takewhile(lambda rtl: rtl.args[0].args[0] in definitions.carried, reversed(block.body)))[::-1]
    settings = {rtl.args[0].args[0]: rtl for rtl in last}
    sources = {
        carrier: [arrivals[temp] for temp in usage(rtl).temps_read if arrivals.get(temp, carrier) is not carrier]
        for carrier, rtl in settings.items()
    }
    readers = Counter(each for found in sources.values() for each in found)
    if readers:
        ready = [carrier for carrier in settings if not readers[carrier]]
        for carrier in ready:
            for source in sources[carrier]:
                readers[source] -= 1
                if not readers[source] and source in settings:
                    ready.append(source)
        block.body[-len(last) :] = [settings[carrier] for carrier in dict.fromkeys((*ready, *settings))]


def _lift_common_settings(procedure: Procedure) -> None:
    """Propagation leaves `sum := 0` on both sides of the test in front of a loop, where one before it will do."""
    predecessors = procedure.predecessors()
    for block in procedure.blocks.values():
        if isinstance(block.exit, Branch) and all(len(predecessors[each]) == 1 for each in block.exit.successors()):
            first, second = (procedure.blocks[label] for label in block.exit.successors())
            tested, others = usage(block.exit.condition).temps_read, _opening_settings(second)
            shared = [rtl for rtl in _opening_settings(first) if rtl in others and mentioned(rtl)[-1] not in tested]
            if shared and first is not second:
                block.body += shared
                for rtl in shared:
                    first.body.remove(rtl)
                    second.body.remove(rtl)


def _opening_settings(block: Block) -> list[Term]:
    """The assignments of atoms that could come first in a block."""
    found, seen, written = [], set[Term](), set[Term]()
    for rtl in block.body[:_OPENING]:
        location, value = rtl.args[0].args
        if location.op == "temp" and is_atom(value) and location not in seen and value not in written:
            found.append(rtl)
        seen.update(mentioned(rtl))
        written.add(location)
    return found


class _Partition:
    def __init__(self) -> None:
        self._parents: dict[Term, Term] = {}

    def find(self, temp: Term) -> Term:
        parents = self._parents
        while (parent := parents.get(temp)) is not None:
            parents[temp] = temp = parents.get(parent, parent)
        return temp

    def join(self, first: Term, second: Term) -> None:
        first, second = self.find(first), self.find(second)
        if first is not second:
            self._parents[first] = second


def _is_copy(location: Term, value: Term) -> bool:
    return location.op == value.op == "temp" and can_replace(value, location.bank)


def _copies(procedure: Procedure, arrivals: dict[Term, Term]) -> list[tuple[Term, ...]]:
    found = {
        label: copies
        for label, block in procedure.blocks.items()
        if (copies := [pair for pair in statements(block) if _is_copy(*pair)])
    }
    if not found:
        return []
    frequency = Loops(procedure).frequency

    def weight(label: str) -> float:
        copies = found[label]
        may_vanish = len(copies) == len(procedure.blocks[label].body) and all(
            each[1] not in arrivals for each in copies
        )
        return frequency[label] * (_ALONE if may_vanish else 1)

    return [pair for label in sorted(found, key=weight, reverse=True) for pair in found[label]]


def _conflicts(procedure: Procedure, family: dict[Term, Term]) -> dict[Term, list[Term]]:
    """For each temporary, those of its own family that are live when it is set, and the reverse."""
    conflicts: dict[Term, list[Term]] = defaultdict(list)
    _, live_out = live_temps(procedure)
    for label, block in procedure.blocks.items():
        parameters = [each for each in parameter_temps(block) if each in family]
        written = {family[location] for location, _ in statements(block) if location in family}
        written.update(family[each] for each in parameters)
        if not written:
            continue
        live: dict[Term | None, set[Term]] = defaultdict(set)
        for temp in (*live_out[label], *exit_usage(block.exit).temps_read):
            if family.get(temp) in written:
                live[family[temp]].add(temp)
        pairs = []
        for rtl in reversed(block.body):
            location, value = rtl.args[0].args
            if location in family:
                live[family[location]].discard(location)
                pairs += [(location, other) for other in live[family[location]] if other is not value]
            for temp in usage(rtl).temps_read:
                live[family.get(temp)].add(temp)
        for temp in parameters:
            pairs += [(temp, other) for other in (*live[family[temp]], *parameters) if other is not temp]
        for one, other in pairs:
            conflicts[one].append(other)
            conflicts[other].append(one)
    return conflicts
