"""A procedure's instructions as linked nodes, with the definitions and uses of each temporary."""

from collections.abc import Iterator
from itertools import pairwise

from tiler.analysis.effects import exit_rtl, sole_assignment, with_arms_swapped, with_exit_rtl
from tiler.analysis.liveness import always_live, exit_usage, live_units, units_after_each
from tiler.analysis.loops import Loops
from tiler.rtl.building import is_zero
from tiler.rtl.exits import Branch, Transfer
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, Usage, assign, parallel, with_args
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.recognizer import Match, without_clobbers

NOTHING = parallel(())


class Node:
    """An instruction, or a block's exit."""

    __slots__ = ("block", "live", "next", "place", "previous", "rtl", "used", "weight")

    def __init__(self, rtl: Term, used: Usage, block: Block, place: float, live: int, weight: float) -> None:
        self.rtl = rtl
        """NOTHING once it is deleted, and for an exit that may not be rewritten."""
        self.used = used
        self.block = block
        self.place = place
        """Rises through the block."""
        self.live = live
        """The units live afterwards, and perhaps more."""
        self.weight = weight
        self.previous: Node | None = None
        self.next: Node | None = None
        """None for the exit."""

    @property
    def is_call(self) -> bool:
        return self.next is None and isinstance(self.block.exit, Transfer) and self.block.exit.call is not None

    def following(self) -> "Iterator[Node]":
        node = self.next
        while node:
            yield node
            node = node.next

    def preceding(self) -> "Iterator[Node]":
        node = self.previous
        while node:
            yield node
            node = node.previous


class Code:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self.procedure, self.backend, self.recognizer = procedure, backend, backend.recognizer
        self.always = always_live(backend)
        loops = Loops(procedure)
        self.dominators = loops.dominators
        self.nodes: list[Node] = []
        """Each after those that dominate it, except those inserted later. Deleted ones stay here."""
        self.exits: dict[str, Node] = {}
        self.definitions: dict[Term, dict[Node, None]] = {}
        self.uses: dict[Term, dict[Node, None]] = {}
        units_out = live_units(procedure, backend)
        for label in self.dominators.order:
            self._add_block(procedure.blocks[label], units_out[label], loops.frequency[label])

    def _add_block(self, block: Block, units_out: int, weight: float) -> None:
        units_after = units_after_each(block, units_out, self.always)
        nodes = [Node(rtl, usage(rtl), block, at, units_after[at], weight) for at, rtl in enumerate(block.body)]
        last = exit_rtl(block.exit, self.backend.storage.word) or NOTHING
        nodes.append(Node(last, exit_usage(block.exit), block, len(nodes), units_out, weight))
        for before, after in pairwise(nodes):
            before.next, after.previous = after, before
        for node in nodes:
            self._enter(node)
        self.exits[block.label] = nodes[-1]
        self.nodes += nodes

    def _enter(self, node: Node) -> None:
        for temp in node.used.temps_read:
            self.uses.setdefault(temp, {})[node] = None
        for temp in node.used.temps_written:
            self.definitions.setdefault(temp, {})[node] = None

    def _withdraw(self, node: Node) -> None:
        for temp in node.used.temps_read:
            del self.uses[temp][node]
        for temp in node.used.temps_written:
            del self.definitions[temp][node]

    def sole_definition(self, temp: Term) -> Node | None:
        definitions = self.definitions.get(temp, ())
        return next(iter(definitions)) if len(definitions) == 1 else None

    def dominates(self, first: Node, second: Node) -> bool:
        if first.block is second.block:
            return first.place < second.place
        return self.dominators.dominates(first.block.label, second.block.label)

    def cost(self, node: Node) -> int:
        match = self.recognizer.match(node.rtl)
        return match.cost if match else 0

    def select(self, rtl: Term, node: Node) -> Match | None:
        """The instruction that could do this in a node's place."""
        if node.next is None:
            # An exit must remain the same kind of jump.
            fits = [each.op for each in rtl.args] == [each.op for each in node.rtl.args]
            return self.recognizer.match(rtl) if fits else None
        match = self.recognizer.select(rtl, node.live)
        if match is None and usage(rtl).units_read & ~self.always:
            match = next(filter(None, (self.recognizer.select(each, node.live) for each in _as_guarded(rtl))), None)
        if match and len(rtl.args) > 1 and len({operand for _, operand in match.ties}) < len(match.ties):
            return None  # The allocator could not tell which occurrence of the operand each result overwrites.
        return match

    def replace(self, node: Node, rtl: Term) -> None:
        self._withdraw(node)
        node.rtl, node.used = rtl, usage(rtl)
        if node.next is None:
            node.block.exit = with_exit_rtl(node.block.exit, rtl)
            node.used = node.used if isinstance(node.block.exit, Branch) else exit_usage(node.block.exit)
        self._enter(node)

    def insert_after(self, node: Node, rtl: Term) -> None:
        assert node.next
        new = Node(rtl, usage(rtl), node.block, (node.place + node.next.place) / 2, node.live, node.weight)
        new.previous, new.next = node, node.next
        node.next.previous = new
        node.next = new
        self._enter(new)
        self.nodes.append(new)

    def insert_before(self, node: Node, rtl: Term, live: int) -> None:
        before = node.previous
        place = (before.place + node.place) / 2 if before else node.place - 1
        new = node.previous = Node(rtl, usage(rtl), node.block, place, live, node.weight)
        new.previous, new.next = before, node
        if before:
            before.next = new
        self._enter(new)
        self.nodes.append(new)

    def delete(self, node: Node) -> None:
        assert node.next
        self._withdraw(node)
        node.rtl, node.used = NOTHING, usage(NOTHING)
        node.next.previous = node.previous
        if node.previous:
            node.previous.next = node.next

    def delete_unused(self, temps: tuple[Term, ...]) -> None:
        """Delete the definitions of those that nothing reads any more, and in turn what only they read."""
        waiting = list(temps)
        while waiting:
            temp = waiting.pop()
            if not self.uses.get(temp):
                for node in list(self.definitions.get(temp, ())):
                    used = usage(without_clobbers(node.rtl))
                    if not (
                        used.stores or used.units_written & node.live or any(map(self.uses.get, used.temps_written))
                    ):
                        waiting += used.temps_read
                        self.delete(node)

    def keep_live(self, units: int, start: Node, end: Node) -> None:
        """Note that some units are now live from one node until a later one in its block."""
        node: Node | None = start
        while node and node is not end:
            node.live |= units
            node = node.next

    def write_back(self) -> None:
        for last in self.exits.values():
            last.block.body = [node.rtl for node in last.preceding()][::-1]


def _as_guarded(rtl: Term) -> Iterator[Term]:
    """Other ways to write a selection, which an instruction with a condition may have."""
    if swapped := with_arms_swapped(rtl):
        yield swapped
    elif (parts := sole_assignment(rtl)) and (value := parts[1]).op in ("add", "sub", "or", "xor"):
        for x, y in (value.args, value.args[::-1])[: 1 if value.op == "sub" else 2]:
            if y.op == "select" and not x.args and any(map(is_zero, y.args[1:])):
                arms = (with_args(value, (x, arm)) for arm in y.args[1:])
                guarded = simplify(assign(parts[0], apply("select", y.args[0], *arms)))
                yield from filter(None, (guarded, with_arms_swapped(guarded)))
