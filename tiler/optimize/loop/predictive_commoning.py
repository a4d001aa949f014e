"""Predictive commoning of loads that repeat the previous trip's.

Requires numbered values, and keeps them. A rotated loop often starts by fetching what its test has just
fetched, or what it last stored. Such a load moves back over the header, to the ends of the preheader and the
latch, and numbering then finds the second copy redundant.
"""

from collections.abc import Iterator
from itertools import islice

from tiler.analysis.aliases import may_alias
from tiler.analysis.liveness import exit_usage
from tiler.analysis.loops import Loops
from tiler.analysis.side_effects import references
from tiler.analysis.ssa import Definitions, statements
from tiler.optimize.edges import has_cycle, preheader
from tiler.optimize.scalar.gvn import gvn
from tiler.rtl.exits import Goto, call_of
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_WINDOW = 24
"""How many statements to look at, at each end of a loop."""
_DEEPEST = 4
_ARITHMETIC = frozenset({"add", "sub", "shl", "mul"})


def predictive_commoning(procedure: Procedure, backend: Backend) -> None:
    if not has_cycle(procedure):
        return
    loops, definitions = Loops(procedure), Definitions(procedure)
    changed = False
    for loop in loops.all:
        header, latch = procedure.blocks[loop.header], procedure.blocks[loop.latches[0]]
        before = preheader(procedure, loops, loop)
        if before and len(loop.latches) == 1 and isinstance(latch.exit, Goto):
            test = procedure.blocks[loops.dominators.predecessors[latch.label][0]].exit
            known = _known_at_end(_backward(procedure, loops, latch), exit_usage(test).temps_read, definitions, backend)
            changed |= _move_loads(procedure, header, [before, latch], known, definitions)
    if changed:
        gvn(procedure, backend)


def _backward(procedure: Procedure, loops: Loops, block: Block) -> Iterator[tuple[Term, ...]]:
    for _ in range(_WINDOW):
        yield from reversed(list(statements(block)))
        source, *others = loops.dominators.predecessors[block.label]
        block = procedure.blocks[source]
        if others or call_of(block.exit):
            return


def _opened(term: Term, definitions: Definitions) -> Term:
    """A form in which equal addresses are likely to look alike."""
    for _ in range(_DEEPEST):
        values = {each: definitions.value.get(each, each) for each in usage(term).temps_read}
        term = renamed(term, {each: value for each, value in values.items() if value.op in _ARITHMETIC})
    return simplify(term)


def _known_at_end(
    backward: Iterator[tuple[Term, ...]], tested: tuple[Term, ...], definitions: Definitions, backend: Backend
) -> set[Term]:
    """Another load would still be needed when its successor arrives, so a copy would cost what was saved."""
    known, stores = set(), list[Term]()
    for location, value in islice(backward, _WINDOW):
        access = location if location.op == "memory" else value
        loads = references(access) if access is location or location in tested else ()
        if loads and not any(may_alias(each, loads[0], backend.conventions.stack_pointer) for each in stores):
            known.add(_opened(access, definitions))
        if location.op == "memory":
            stores.append(location)
    return known


def _move_loads(
    procedure: Procedure, header: Block, sources: list[Block], known: set[Term], definitions: Definitions
) -> bool:
    earlier: list[dict[Term, Term]] = [{} for _ in sources]
    """What each temporary of the header would be at the end of each source."""
    opaque: set[Term] = set()
    moved = False
    for index, (location, value) in enumerate(islice(statements(header), _WINDOW)):
        used = usage(value)
        if location.op != "temp" or location in definitions.carried:
            break
        if value in definitions.carried:
            for source, values in zip(sources, earlier):
                values[location] = definitions.carried[value][source.label]
        elif used.units_read or not opaque.isdisjoint(used.temps_read):
            opaque.add(location)
        elif value.op in _ARITHMETIC and len(earlier[0]) < _WINDOW // 2:
            for values in earlier:
                values[location] = simplify(renamed(value, values))
        else:
            opaque.add(location)
            if used.loads and _opened(renamed(value, earlier[-1]), definitions) in known:
                carrier = procedure.new_temp(location.width, location.bank)
                for source, values in zip(sources, earlier):
                    source.body.append(assign(carrier, renamed(value, values)))
                header.body[index], moved = assign(location, carrier), True
    return moved
