"""Frame slots for spilled temporaries.

Those joined by a move share a slot if they can, which deletes the move. The rest share to keep the frame small.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from tiler.allocate.interference import Graph
from tiler.analysis.dataflow import solve_backward
from tiler.optimize.coalescing import coalesce
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, leaves
from tiler.rtl.usage import usage
from tiler.select.tiling.writer import is_frame_address
from tiler.target.frame_operands import unknowns

_MOST_FOLLOWED = 1000
"""Dead stores are sought in only so many slots, since each takes a bit for every instruction."""


def trimmed(spilled: list[Term], graph: Graph, brief: set[Term]) -> list[Term]:
    """Leave out brief temporaries that lost their register only by being coalesced with a longer-lived one.

    One that lies between two others stays, so that the whole chain can work in their slot.
    """
    links: dict[int, list[int]] = {graph.nodes[temp]: [] for temp in spilled}
    for move in graph.moves:
        if move.node in links and move.partner in links and move.node != move.partner:
            links[move.node].append(move.partner)
            links[move.partner].append(move.node)
    waiting = list(links)
    while waiting:
        node = waiting.pop()
        if len(links.get(node, ())) == 1 and graph.temps[node] in brief:
            (other,) = links.pop(node)
            links[other].remove(node)
            waiting.append(other)
    return [graph.temps[node] for node in links]


def share_homes(procedure: Procedure, spilled: Iterable[Term], graph: Graph, word: int) -> dict[Term, Term]:
    nodes = dict.fromkeys(graph.nodes[temp] for temp in spilled)
    moves = sorted(graph.moves, key=lambda move: -move.weight)
    pairs = [(move.node, move.partner) for move in moves if move.node in nodes and move.partner in nodes]
    homes: dict[int, Term] = {}
    made: dict[int, list[Term]] = {}
    for group in coalesce(pairs, {node: list(graph.neighbours[node]) for pair in pairs for node in pair}).groups(nodes):
        taken = {homes.get(other) for member in group for other in graph.neighbours[member]}
        # The graph has no edges between banks, so each kind keeps to slots of its own.
        ours = made.setdefault(graph.kinds[group[0]], [])
        home = next((each for each in ours if each not in taken), None)
        if home is None:
            home = procedure.new_home(graph.temps[group[0]].width, word)
            ours.append(home)
        homes.update(dict.fromkeys(group, home))
    return {graph.temps[node]: home for node, home in homes.items()}


def escaped_slots(procedure: Procedure) -> set[str]:
    """Those whose address is put in a register, as it must be where an instruction cannot reach the frame."""

    def named(term: Term) -> Iterator[str]:
        if term.op == "late":
            yield term.name
        elif unknowns(term) and not (term.op == "memory" and is_frame_address(term.args[0])):
            yield from (name for each in term.args for name in named(each))

    return {name for term in procedure.terms() for name in named(term)}


def remove_dead_spills(procedure: Procedure, spill_slots: Iterable[str]) -> None:
    """Delete the stores that nothing reloads, because the value turned out to stay in its register."""
    bits = {name: 1 << index for index, name in enumerate(list(spill_slots)[-_MOST_FOLLOWED:])}
    live_in = dict.fromkeys(procedure.blocks, 0)
    bodies: dict[str, list[Term]] = {}

    @cache
    def slots_in(term: Term) -> int:
        return sum(bits.get(each.name, 0) for each in leaves(term, "late"))

    def visit(block: Block) -> bool:
        live = 0
        for label in block.exit.successors():
            live |= live_in[label]
        for operand in block.exit.operands():
            live |= slots_in(operand)
        kept = bodies[block.label] = []
        for rtl in reversed(block.body):
            used = usage(rtl)
            if used.stores and not used.loads and len(rtl.args) == 1:
                slot = slots_in(rtl)
                if slot and not slot & live:
                    continue
                live &= ~slot
            else:
                live |= slots_in(rtl)
            kept.append(rtl)
        before, live_in[block.label] = live_in[block.label], live
        return live != before

    solve_backward(procedure, visit)
    for label, kept in bodies.items():
        procedure.blocks[label].body = kept[::-1]
