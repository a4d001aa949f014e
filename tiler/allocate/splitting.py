"""Live-range splitting at the borders of loops.

A temporary that crosses the border of a crowded loop gets a new name inside, with copies on the edges.
It can then have a register where it is busy and a slot where it is idle. Coalescing undoes the rest.
"""

from itertools import pairwise

from tiler.analysis.liveness import Liveness
from tiler.analysis.loops import TRIPS, Loop, Loops
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import in_order, mentioned, rename_block
from tiler.rtl.terms import Term, assign
from tiler.select.tiling.expander import Expander
from tiler.target.backend import Backend
from tiler.target.register_classes import register_classes

_DEEPEST = 6
"""Loops nested deeper than this share the names of the loop around them."""


class Splitter:
    def __init__(self, procedure: Procedure, backend: Backend, loops: Loops, live: Liveness) -> None:
        self._procedure, self._loops, self._live = procedure, loops, live
        self._expander = Expander(procedure, backend)
        self._clobbered = register_classes(backend.recognizer).move_clobbers
        self._predecessors = procedure.predecessors()
        self.origins: dict[Term, Term] = {}
        """The temporary that each new one is a piece of."""
        self.frequency = dict(loops.frequency)
        self.bridges: list[str] = []
        """The blocks made to hold an edge's copies."""

    def split(self, spilled: set[Term]) -> None:
        """Split at every loop in which one of these temporaries is live."""
        outside: dict[Term, Term] = {}
        names: dict[Loop | None, dict[Term, Term]] = {None: outside}
        for loop in self._loops.all:
            crossing = self._crossing(loop, spilled) if loop.depth <= _DEEPEST else []
            pieces = {temp: self._procedure.new_temp(temp.width, temp.bank) for temp in crossing}
            self.origins.update(zip(pieces.values(), pieces))
            names[loop] = names[loop.parent] | pieces if pieces else names[loop.parent]
        if not self.origins:
            return
        blocks = self._procedure.blocks
        names_in = {label: names[self._loops.innermost.get(label)] for label in blocks}
        edges = [(label, each) for label in self._loops.dominators.order for each in self._successors(label)]
        for label, block in blocks.items():
            if names_in[label]:
                rename_block(block, names_in[label])
        made: list[tuple[str, Block]] = []
        for source, target in edges:
            if names_in[source] is not names_in[target]:
                bridge = self._place(self._copies(source, target, names_in[source], names_in[target]), source, target)
                made += [(source, bridge)] if bridge else []
        self._lay_out(made)

    def _successors(self, label: str) -> list[str]:
        return list(dict.fromkeys(self._procedure.blocks[label].exit.successors()))

    def _crossing(self, loop: Loop, spilled: set[Term]) -> list[Term]:
        """The temporaries to split at a loop: none if it is not crowded, or if an edge can take no copies."""
        blocks, temps_in, inside = self._procedure.blocks, self._live.temps_in, set(loop.blocks())
        if spilled.isdisjoint(temps_in[loop.header]) and all(
            spilled.isdisjoint(mentioned(rtl)) for label in inside for rtl in blocks[label].body
        ):
            return []
        edges = [(each, loop.header) for each in self._predecessors[loop.header] if each not in inside]
        edges += [(label, each) for label in inside for each in self._successors(label) if each not in inside]
        if not all(isinstance(blocks[source].exit, Goto | Branch) for source, _ in edges):
            return []
        if any(self._live.units_out[source] & self._clobbered for source, _ in edges):
            return []
        return sorted({temp for _, target in edges for temp in temps_in[target]}, key=in_order)

    def _copies(self, source: str, target: str, before: dict[Term, Term], after: dict[Term, Term]) -> list[Term]:
        copies = []
        for temp in sorted(self._live.temps_in[target], key=in_order):
            old, new = before.get(temp, temp), after.get(temp, temp)
            if old is not new:
                copies += self._expander.expand(assign(new, old), self._live.units_out[source])
        return copies

    def _place(self, copies: list[Term], source: str, target: str) -> Block | None:
        """Put copies on an edge. Returns the new block, if they need one."""
        blocks = self._procedure.blocks
        if isinstance(blocks[source].exit, Goto):
            blocks[source].body += copies
        elif len(self._predecessors[target]) == 1:
            blocks[target].body[:0] = copies
        elif copies:
            bridge = Block(self._procedure.new_name(), copies, Goto(target))
            blocks[source].exit = blocks[source].exit.retargeted(lambda to: bridge.label if to == target else to)
            self.frequency[bridge.label] = min(self.frequency[source] / 2, self._entries(target))
            self.bridges.append(bridge.label)
            return bridge
        return None

    def _entries(self, label: str) -> float:
        """How often a block is reached other than round its own loop."""
        loop = self._loops.innermost.get(label)
        return self.frequency[label] / (TRIPS if loop and loop.header == label else 1)

    def _lay_out(self, made: list[tuple[str, Block]]) -> None:
        """A bridge on an edge that fell through goes between its ends; the others go last."""
        blocks, following = self._procedure.blocks, dict(pairwise(self._procedure.blocks))
        between = {source: bridge for source, bridge in made if bridge.exit.successors() == (following.get(source),)}
        order = [each for label, block in blocks.items() for each in (block, between.get(label)) if each]
        self._procedure.blocks = {block.label: block for block in order + [bridge for _, bridge in made]}


def remove_empty_bridges(procedure: Procedure, bridges: list[str]) -> None:
    empty = [procedure.blocks.pop(label) for label in bridges if not procedure.blocks[label].body]
    targets = {block.label: block.exit.successors()[0] for block in empty}
    if targets:
        for block in procedure.blocks.values():
            block.exit = block.exit.retargeted(lambda label: targets.get(label, label))
