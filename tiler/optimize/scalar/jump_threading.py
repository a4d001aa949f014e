"""Jump threading.

Requires a procedure that is not in SSA form. Where the constants that a path has just assigned decide the
branch of a short block, the path gets a copy of the block and skips the branch. This undoes the Boolean
variables of front ends, and of inlined predicates.
"""

from tiler.optimize.edges import can_redirect, split_edge
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_LONGEST_COPY = 4
_LONGEST_THREAD = 2
"""How many branches in a row a path may skip. Without a limit, copies could be quadratic in number."""
_LOOK_BACK = 8
"""In statements, and in blocks."""


def thread_jumps(procedure: Procedure, backend: Backend) -> None:
    simplify_cfg(procedure, backend)
    order = procedure.reverse_postorder()
    rank = {block.label: index for index, block in enumerate(order)}
    predecessors = procedure.predecessors()
    # Copying the header of a loop would give the loop a second entry.
    headers = {each for block in order for each in block.exit.successors() if rank[each] <= rank[block.label]}
    skipped: dict[str, int] = {}
    for block in order:
        branch, sources = block.exit, predecessors[block.label]
        if not isinstance(branch, Branch) or len(sources) < 2 or len(block.body) > _LONGEST_COPY:
            continue
        if block.label in headers:
            continue
        for source in [procedure.blocks[label] for label in sources]:
            if can_redirect(source) and skipped.get(source.label, 0) < _LONGEST_THREAD:
                known = _constants(_recent(procedure, predecessors, source) + block.body)
                outcome = simplify(renamed(branch.condition, known)) if known else branch.condition
                if outcome.op == "number":
                    copy = split_edge(procedure, source, block.label)
                    copy.body += block.body
                    copy.exit = Goto(branch.if_true if outcome.value else branch.if_false)
                    predecessors[copy.label] = [source.label]
                    predecessors[copy.exit.target].append(copy.label)
                    skipped[copy.label] = skipped.get(source.label, 0) + 1
    if skipped:
        simplify_cfg(procedure, backend)


def _recent(procedure: Procedure, predecessors: dict[str, list[str]], block: Block) -> list[Term]:
    """The last statements of every path to the end of a block."""
    found: list[Term] = []
    for _ in range(_LOOK_BACK):
        found[:0] = block.body[-_LOOK_BACK:]
        if len(found) >= _LOOK_BACK or block.parameters or len(predecessors[block.label]) != 1:
            break
        block = procedure.blocks[predecessors[block.label][0]]
    return found


def _constants(statements: list[Term]) -> dict[Term, Term]:
    known: dict[Term, Term] = {}
    for rtl in statements:
        location, value = rtl.args[0].args
        if location.op == "temp":
            if all(each in known for each in usage(value).temps_read):
                value = simplify(renamed(value, known))
            if value.op == "number":
                known[location] = value
            else:
                known.pop(location, None)
    return known
