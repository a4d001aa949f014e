"""Out-of-SSA translation.

Requires SSA form, which already runs as it stands, so all that is left is to coalesce copies. Temporaries that a
carrier connects become one unless they are live at once, the busiest copy first. Leaves blocks in reverse postorder.
"""

from collections import Counter
from itertools import takewhile

from tiler.analysis.loops import Loops
from tiler.analysis.ssa import Definitions, can_replace, is_atom
from tiler.optimize.coalescing import coalesce_copies
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_OPENING = 16
_ALONE = 2
"""Copies that are alone in a block cost a jump as well."""


def out_of_ssa(procedure: Procedure, backend: Backend) -> None:
    definitions = Definitions(procedure)
    arrivals = {temp: carrier for temp, carrier in definitions.value.items() if carrier in definitions.carried}
    for block in procedure.blocks.values():
        _order_hand_overs(block, arrivals, definitions)
    if copies := _copies(procedure, arrivals):
        coalesce_copies(procedure, copies)
    _lift_common_settings(procedure)
    simplify_cfg(procedure, backend)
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


def _is_copy(location: Term, value: Term) -> bool:
    return location.op == value.op == "temp" and can_replace(value, location.bank)


def _copies(procedure: Procedure, arrivals: dict[Term, Term]) -> list[Term]:
    found = {
        label: copies
        for label, block in procedure.blocks.items()
        if (copies := [rtl for rtl in block.body if _is_copy(*rtl.args[0].args)])
    }
    if not found:
        return []
    frequency = Loops(procedure).frequency

    def weight(label: str) -> float:
        copies = found[label]
        may_vanish = len(copies) == len(procedure.blocks[label].body) and all(
            each.args[0].args[1] not in arrivals for each in copies
        )
        return frequency[label] * (_ALONE if may_vanish else 1)

    return [copy for label in sorted(found, key=weight, reverse=True) for copy in found[label]]
