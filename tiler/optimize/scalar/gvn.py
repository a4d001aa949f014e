"""Global value numbering (GVN) over the dominator tree, after Briggs, Cooper and Simpson's "Value Numbering".

Requires and keeps SSA form. Propagates constants and copies, reuses values and loads, forwards stores to
loads, and folds the branches that constants or earlier branches decide. Leaves one operator a statement,
except that a load keeps the constant part of its address, and that what is neither a word nor a float,
such as a comparison, stays with its user.
"""

from tiler.analysis.loops import Loops
from tiler.analysis.side_effects import disturbances, runs_other_code
from tiler.analysis.ssa import Definitions, statements
from tiler.optimize.scalar.available_loads import Contents, common
from tiler.optimize.scalar.simplify_cfg import merge_blocks, remove_unreachable
from tiler.optimize.scalar.value_table import Values
from tiler.rtl.exits import Branch, Exit, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import Term, assign
from tiler.target.backend import Backend


def gvn(procedure: Procedure, backend: Backend) -> None:
    _Numbering(procedure, backend).run()
    remove_unreachable(procedure)
    merge_blocks(procedure)


class _Numbering:
    def __init__(self, procedure: Procedure, backend: Backend) -> None:
        self._procedure, self._backend = procedure, backend
        self._loops = Loops(procedure)
        self._tree = self._loops.dominators
        self._disturbances = disturbances(procedure, backend, self._loops)
        self._carried = Definitions(procedure).carried
        handed_on = {value for values in self._carried.values() for value in values.values()}
        self._values = Values(procedure, backend, self._tree, handed_on)
        self._leaving: dict[str, Contents] = {}
        self._dead: set[str] = set()
        self._closed: set[tuple[str, str]] = set()
        """The edges of folded branches."""

    def run(self) -> None:
        # Children are in reverse postorder, so a block comes after every predecessor but those of back edges.
        stack = [self._procedure.entry.label]
        while stack:
            label = stack.pop()
            stack += reversed(self._tree.children[label])
            sources = [
                each
                for each in self._tree.predecessors[label]
                if each not in self._dead and (each, label) not in self._closed
            ]
            if self._is_dead(label, sources):
                self._dead.add(label)
            else:
                self._visit(self._procedure.blocks[label], sources)

    def _is_dead(self, label: str, sources: list[str]) -> bool:
        parent = self._tree.parent.get(label)
        return bool(parent) and (parent in self._dead or all(self._tree.dominates(label, each) for each in sources))

    def _visit(self, block: Block, sources: list[str]) -> None:
        values = self._values
        body = values.start(block.label, self._arriving(block.label, sources))
        branch = self._procedure.blocks[sources[0]].exit if len(sources) == 1 and sources[0] in self._leaving else None
        if isinstance(branch, Branch) and branch.if_true != branch.if_false:
            values.assume(branch.condition, block.label == branch.if_true)
        for location, value in statements(block):
            if location in self._carried:
                value = self._carried[location][block.label] = values.atom(values.read(value), location.bank)
                body.append(assign(location, value))
            elif value in self._carried:
                self._join(location, value, sources)
            elif location.op == "temp":
                values.define(location, value)
            else:
                values.store(location, value)
        block.exit = self._exit(block)
        block.body = body
        self._leaving[block.label] = Contents() if runs_other_code(block.exit, self._backend) else values.contents

    def _arriving(self, label: str, sources: list[str]) -> Contents:
        loop = self._loops.innermost.get(label)
        if loop and loop.header != label:
            loop = None
        forward = [each for each in sources if not (loop and self._tree.dominates(label, each))]
        if not forward or not all(each in self._leaving for each in forward):
            return Contents()
        contents = common([self._leaving[each] for each in forward])
        return contents.throughout(self._disturbances[loop], self._backend) if loop else contents

    def _join(self, temp: Term, carrier: Term, sources: list[str]) -> None:
        carried = self._carried[carrier]
        arriving = tuple(
            carried[each] if each in self._leaving else self._values.read(carried[each]) for each in sources
        )
        # In a cycle with several entries, no source may have been visited, and then their values are not final.
        self._values.join(temp, carrier, arriving if any(each in self._leaving for each in sources) else (carrier,))

    def _exit(self, block: Block) -> Exit:
        leaving, values = block.exit, self._values
        if isinstance(leaving, Branch):
            condition = values.condition(leaving.condition)
            if condition.op != "number":
                return Branch(condition, leaving.if_true, leaving.if_false)
            taken, skipped = leaving.successors()[:: 1 if condition.value else -1]
            if skipped != taken:
                self._closed.add((block.label, skipped))
            return Goto(taken)
        return leaving.rewritten(lambda term: values.operand(values.read(term)))
