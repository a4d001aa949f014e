"""Counted loops: tests that are sure to end a loop just when an induction variable equals some value."""

from typing import NamedTuple

from tiler.analysis.effects import condition_toward
from tiler.analysis.induction import Induction
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block
from tiler.rtl.operators import MIRRORED, apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import TRUE, Op, Term, number, signed

_FURTHEST_GUARD = 24
"""How many dominators to search for the test that let control into a loop."""
_DIRECTIONS = {"lt": 1, "le": 1, "ltu": 1, "leu": 1, "gt": -1, "ge": -1, "gtu": -1, "geu": -1}


class Count(NamedTuple):
    block: Block
    """Runs in every trip, and branches out of the loop."""
    stays: str
    leaves: str
    variable: Term
    last: Term
    """The variable's value in the trip that leaves."""
    may_be_endless: bool
    """For `i <= n`: with the greatest n the loop would never end, and the variable would pass `last`."""


def count_of(induction: Induction, exiting: list[str]) -> Count | None:
    """The loop's test, if it has just one."""
    if len(exiting) != 1:
        return None
    block = induction.procedure.blocks[exiting[0]]
    branch = block.exit
    if not isinstance(branch, Branch) or not induction.runs_every_trip(block):
        return None
    stays, leaves = branch.successors()[:: 1 if induction.loops.contains(induction.loop, branch.if_true) else -1]
    condition = condition_toward(branch, stays)
    if condition.op not in MIRRORED:
        return None
    op, (x, limit) = condition.op, condition.args
    if induction.is_invariant(x):
        op, x, limit = MIRRORED[op], limit, x
    tested = induction.linear(x)
    if tested is None or tested.scale is not number(1, x.width) or not induction.is_invariant(limit):
        return None
    variable = induction.variables[tested.variable]
    if variable.step.op != "number":
        return None
    step, first = signed(variable.step.value, x.width), tested.at(variable.start)
    is_inclusive = op[:2] in ("le", "ge")
    if op == "ne":
        end: Term | None = limit
    elif _DIRECTIONS.get(op, 0) * step <= 0:
        return None
    elif first.op == limit.op == "number":
        end = _first_to_fail(op, first, step, limit)
    elif abs(step) == 1 and _holds_on_entry(induction, apply(op, _plus(first, -step), limit)):
        end = _plus(limit, step * is_inclusive)
        # Every value passes a test against the greatest.
        if is_inclusive and simplify(apply(op, end, limit)) is TRUE and limit.op == "number":
            return None
    else:
        return None
    if end is None:
        return None
    last = simplify(apply("sub", end, tested.offset))
    return Count(block, stays, leaves, tested.variable, last, is_inclusive and limit.op != "number")


def _plus(term: Term, amount: int) -> Term:
    return simplify(apply("add", term, number(amount, term.width)))


def _first_to_fail(op: Op, first: Term, step: int, limit: Term) -> Term | None:
    """Of numbers that go toward a limit, unless they wrap round past it."""
    start, bound = (each.value if op.endswith("u") else signed(each.value, each.width) for each in (first, limit))
    distance = (bound - start) * _DIRECTIONS[op] + (op[:2] in ("le", "ge"))
    end = _plus(first, step * max(0, -(-distance // abs(step))))
    return None if simplify(apply(op, end, limit)) is TRUE else end


def _holds_on_entry(induction: Induction, condition: Term) -> bool:
    tree, label = induction.loops.dominators, induction.loop.header
    wanted = simplify(condition), simplify(apply(MIRRORED[condition.op], *condition.args[::-1]))
    for _ in range(_FURTHEST_GUARD):
        parent = tree.parent.get(label)
        if parent is None:
            break
        branch = induction.procedure.blocks[parent].exit
        is_only_way = tree.predecessors[label] == [parent] and branch.successors().count(label) == 1
        if isinstance(branch, Branch) and is_only_way and condition_toward(branch, label) in wanted:
            return True
        label = parent
    return TRUE in wanted
