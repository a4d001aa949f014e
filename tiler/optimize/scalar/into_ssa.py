"""SSA construction, after Cytron, Ferrante, Rosen, Wegman and Zadeck.

Requires a widened procedure. Leaves the form of `analysis/ssa.py`, with copies and constants propagated.
"""

from tiler.analysis.phi_placement import place_phis
from tiler.analysis.ssa import can_replace, statements
from tiler.optimize.edges import loops_with_preheaders, split_edge
from tiler.optimize.scalar.simplify_cfg import remove_unreachable
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, number
from tiler.rtl.usage import usage
from tiler.target.backend import Backend


def into_ssa(procedure: Procedure, backend: Backend) -> None:
    remove_unreachable(procedure)
    tree = loops_with_preheaders(procedure).dominators
    renamer = _Renamer(procedure, place_phis(procedure, tree))
    stack: list[str | list[tuple[Term, Term | None]]] = [procedure.entry.label]
    while stack:
        task = stack.pop()
        if isinstance(task, str):
            stack.append(renamer.rename(procedure.blocks[task]))
            stack += reversed(tree.children[task])
        else:
            renamer.restore(task)


class _Renamer:
    def __init__(self, procedure: Procedure, carriers: dict[str, dict[Term, Term]]) -> None:
        self._procedure, self._carriers = procedure, carriers
        self._current: dict[Term, Term] = {}
        self._named: set[Term] = set()
        self._undo: list[tuple[Term, Term | None]] = []

    def rename(self, block: Block) -> list[tuple[Term, Term | None]]:
        """Returns what `restore` needs when the walk leaves the block's subtree."""
        self._undo = []
        block.parameters = tuple(each.rewritten(self._define) for each in block.parameters)
        body = [assign(self._define(temp), carrier) for temp, carrier in self._carriers[block.label].items()]
        for location, value in statements(block):
            value = number(0, value.width) if value.op == "undefined" else self._read(value)
            if location.op != "temp":
                body.append(assign(self._read(location), value))
            elif can_replace(value, location.bank):
                self._bind(location, value)
            else:
                body.append(assign(self._define(location), value))
        block.body, block.exit = body, block.exit.rewritten(self._read)
        for join in dict.fromkeys(block.exit.successors()):
            if carriers := self._carriers[join]:
                last = split_edge(self._procedure, block, join) if isinstance(block.exit, Branch) else block
                last.body += (assign(carrier, self._read(temp)) for temp, carrier in carriers.items())
        return self._undo

    def restore(self, undo: list[tuple[Term, Term | None]]) -> None:
        for temp, value in reversed(undo):
            if value is None:
                del self._current[temp]
            else:
                self._current[temp] = value

    def _read(self, term: Term) -> Term:
        """A variable that has not been set may hold anything, so it holds zero."""
        changed = {
            temp: value or number(0, temp.width)
            for temp in usage(term).temps_read
            if (value := self._current.get(temp)) is not temp
        }
        return simplify(renamed(term, changed) if changed else term)

    def _define(self, temp: Term) -> Term:
        version = self._procedure.new_temp(temp.width, temp.bank) if temp in self._named else temp
        self._named.add(temp)
        self._bind(temp, version)
        return version

    def _bind(self, temp: Term, value: Term) -> None:
        self._undo.append((temp, self._current.get(temp)))
        self._current[temp] = value
