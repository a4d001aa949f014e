"""A counter that ends at zero, so that the instruction that steps it can also test it.

A variable that a loop compares with a limit gets a derived variable that is less by that limit. Whatever else needs the
variable must add the limit back, which an address can often do for nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

from tiler.analysis.intervals import Interval
from tiler.analysis.loops import Loop
from tiler.rtl.exits import Branch
from tiler.rtl.operators import MIRRORED, SIGNED, apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Op, Term, number
from tiler.universal.alternatives.derived_induction import Array, DerivedVariable, indexings, is_fixed, phi_under
from tiler.universal.alternatives.equalities import flattened, retested, sole_test
from tiler.universal.graph.function_graph import LAST, FunctionGraph, Operation
from tiler.universal.graph.meanings import Meanings
from tiler.universal.graph.ranges import Ranges

_MOST_COUNTERS = 12

_AGAINST_ZERO: dict[Op, tuple[Op, int]] = {
    "eq": ("eq", 0),
    "ne": ("ne", 0),
    "lt": ("lt", 0),
    "ge": ("ge", 0),
    "le": ("lt", 1),
    "gt": ("ge", 1),
}
"""How `x - limit - excess` compares with zero, and that excess. A sum's flags tell only its sign and if it is zero."""


class _Count(NamedTuple):
    phi: Term
    stepped: Term
    op: Op
    limit: Term
    """The loop's test is `op(stepped - limit, 0)`."""


def add_counters(graph: FunctionGraph, meanings: Meanings, ranges: Ranges, operations: list[Operation]) -> None:
    phis, frequency = {each.phi: each for each in operations if each.phi}, graph.loops.frequency
    zero, made = number(0, graph.backend.storage.word), list[tuple[Term, DerivedVariable]]()
    for branch, loop in sorted(_ways_out(graph, operations), key=lambda each: -frequency[each[0].home.block]):
        found = sole_test(meanings, branch.variants[0])
        count = found and _count(graph, meanings, ranges, phis, loop, branch, found[1])
        if not found or not count:
            continue
        variable = next((each for limit, each in made if limit is count.limit and count.phi in each.phis), None)
        if not variable and len(made) < _MOST_COUNTERS:
            array = Array(loop, simplify(apply("neg", count.limit)), zero)
            variable = DerivedVariable(graph, meanings, phis, array, zero)
            made.append((count.limit, variable))
        if variable:
            comparison = apply(count.op, variable.at(count.stepped, branch), zero)
            variable.finish()
            others = retested(graph, meanings, branch.variants[0], found[0], comparison)
            branch.variants = list(dict.fromkeys((*branch.variants, *others)))
    for limit, variable in made:
        _add_back(graph, meanings, phis, operations, variable, limit)


def _ways_out(graph: FunctionGraph, operations: list[Operation]) -> Iterator[tuple[Operation, Loop]]:
    for operation in operations:
        label, gap, rank = operation.home
        leaving, loop = graph.procedure.blocks[label].exit, graph.loops.innermost.get(label)
        is_branch = isinstance(leaving, Branch) and (gap, rank) == (graph.exit_gap(label), LAST) and operation.variants
        if loop and is_branch and not all(graph.loops.contains(loop, each) for each in leaving.successors()):
            yield operation, loop


def _count(
    graph: FunctionGraph,
    meanings: Meanings,
    ranges: Ranges,
    phis: dict[Term, Operation],
    loop: Loop,
    branch: Operation,
    comparison: Term,
) -> _Count | None:
    op, (stepped, limit) = comparison.op, map(meanings.constant, comparison.args)
    if stepped.is_constant or is_fixed(graph, stepped, loop):
        op, stepped, limit = MIRRORED[op], limit, stepped
    phi = phi_under(meanings, phis, stepped)
    if not phi or phi is stepped or graph.loops.innermost.get(graph.births[phi]) is not loop:
        return None
    if not (limit.value if limit.op == "number" else is_fixed(graph, limit, loop)):
        return None
    signed_op, excess = _AGAINST_ZERO[SIGNED.get(op, op)]
    if op not in ("eq", "ne"):
        x, y = (ranges.in_block(each, branch.home.block) for each in (stepped, limit))
        difference = Interval(x.low - y.high - excess, x.high - y.low - excess)
        if not Interval.of_signed(limit.width).holds(difference) or (op.endswith("u") and min(x.low, y.low) < 0):
            return None
    return _Count(phi, stepped, signed_op, simplify(apply("add", limit, number(excess, limit.width))))


def _add_back(
    graph: FunctionGraph,
    meanings: Meanings,
    phis: dict[Term, Operation],
    operations: list[Operation],
    variable: DerivedVariable,
    limit: Term,
) -> None:
    """Restate the variable, and the addresses that it leads to, by the derived one."""
    for operation in operations:
        if not operation.value:
            continue
        for (_, base, scale), index, phi in indexings(graph, meanings, phis, graph.definitions[operation.value][0]):
            if phi in variable.phis:
                moved = simplify(apply("add", base, apply("shl", limit, scale)))
                offset = simplify(apply("shl", variable.at(index, operation), scale))
                graph.equate(operation.value, flattened(graph, apply("add", moved, offset), operation))
    for phi, derived in variable.phis.items():
        graph.equate(phi, simplify(apply("add", derived, limit)))
