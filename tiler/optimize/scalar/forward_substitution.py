"""Forward substitution, which grows expression trees.

Requires and keeps SSA form. Deletes the definitions that nothing needs, and moves a value that has one use
into that use if it is in the same block. The simplifier and the tiler then see whole expressions, however
a front end or a pass has cut them up.
"""

from collections import Counter
from functools import cache

from tiler.analysis.side_effects import FLOAT_RESULTS, LAZY
from tiler.analysis.ssa import Definitions, statements
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import OPERATORS
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, Term, assign, parallel, subterms
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_TALLEST = 8


def forward_substitute(procedure: Procedure, backend: Backend) -> None:
    remove_unused(procedure)
    carried = Definitions(procedure).carried
    uses = Counter(temp for term in procedure.terms() for temp in usage(term).temps_read)
    handed_on = {value for values in carried.values() for value in values.values()}
    for block in procedure.blocks.values():
        _postpone_steps(block, handed_on)
        _Grower(uses, carried, handed_on).grow(block)


def remove_unused(procedure: Procedure) -> None:
    """Mark and sweep, which in this form needs no liveness."""
    sources: dict[Term, list[Term]] = {}
    waiting: list[Term] = []
    for block in procedure.blocks.values():
        for rtl in block.body:
            location = rtl.args[0].args[0]
            (sources.setdefault(location, []) if location.op == "temp" else waiting).extend(usage(rtl).temps_read)
        waiting += (temp for operand in block.exit.operands() for temp in usage(operand).temps_read)
    for temp in waiting:
        waiting += sources.pop(temp, ())
    if sources:
        for block in procedure.blocks.values():
            block.body = [rtl for rtl in block.body if rtl.args[0].args[0] not in sources]


def _stepped(location: Term, value: Term, handed_on: set[Term]) -> Term | None:
    """The old value of a variable, if this statement adds to it. The two will share a register if they can."""
    return value.args[0] if value.op in ("add", "sub") and location in handed_on and _is_shallow(value) else None


def _is_shallow(value: Term) -> bool:
    return all(each.op == "temp" or each.is_constant for each in value.args)


def _postpone_steps(block: Block, handed_on: set[Term]) -> None:
    """Move each step past the last use of the old value or its address arithmetic, unless it is needed sooner."""
    if not any(location in handed_on for location, _ in statements(block)):
        return
    first: dict[Term, int] = {}
    last: dict[Term, int] = {}
    for index, rtl in enumerate(block.body):
        for temp in usage(rtl).temps_read:
            first.setdefault(temp, index)
            last[temp] = index
    for location, value in reversed(list(statements(block))):
        if location in last and value.op in ("add", "shl"):
            for temp in usage(value).temps_read:
                last[temp] = max(last[temp], last[location] if location not in handed_on else 0)
    places = []
    for index, (location, value) in enumerate(statements(block)):
        old = _stepped(location, value, handed_on)
        until = last.get(old, index) if old else index
        places.append((until, 1) if index < until < first.get(location, len(block.body)) else (index, 0))
    block.body = [block.body[index] for index in sorted(range(len(places)), key=places.__getitem__)]


class _Grower:
    def __init__(self, uses: Counter[Term], carried: dict[Term, dict[str, Term]], handed_on: set[Term]) -> None:
        self._uses, self._carried, self._handed_on = uses, carried, handed_on
        self._body: list[Term | None] = []
        self._movable: dict[Term, tuple[int, Term]] = {}
        self._last_store = -1
        self._steps: dict[Term, int] = {}
        """Where each temporary gave way to its next value."""

    def grow(self, block: Block) -> None:
        for rtl in block.body:
            location, value = rtl.args[0].args
            if old := _stepped(location, value, self._handed_on):
                self._steps[old] = len(self._body)
            if taken := self._take(rtl, value.op in FLOAT_RESULTS):
                location, value = simplify(renamed(location, taken)), simplify(renamed(value, taken))
                rtl = assign(location, value)
            if location.op != "temp":
                self._last_store = len(self._body)
            elif self._uses[location] == 1 and self._may_move(location, value):
                self._movable[location] = len(self._body), value
            self._body.append(rtl)
        if taken := self._take(parallel(block.exit.operands()), isinstance(block.exit, Branch)):
            block.exit = block.exit.rewritten(lambda term: simplify(renamed(term, taken)))
        block.body = [rtl for rtl in self._body if rtl]

    def _may_move(self, temp: Term, value: Term) -> bool:
        if temp in self._carried or value in self._carried or _height(value) > _TALLEST:
            return False
        # A move between banks must stay one.
        if temp.bank == FLOAT:
            return value.op in FLOAT_RESULTS or value.op == "memory"
        return value.op not in FLOAT_RESULTS and not (value.op == "temp" and value.bank == FLOAT)

    def _take(self, user: Term, computes_floats: bool) -> dict[Term, Term]:
        taken = {}
        for temp in usage(user).temps_read:
            if temp not in self._movable:
                continue
            index, value = self._movable[temp]
            used = usage(value)
            # Past a store, even a pure value of two operands would only keep more registers busy.
            if index < self._last_store and (used.loads or used.units_read or len(used.temps_read) > 1):
                continue
            if any(self._steps.get(each, -1) > index for each in used.temps_read):
                continue
            if temp.bank == FLOAT and value.op == "memory" and not computes_floats:
                continue
            parts = list(subterms(user))
            if parts.count(temp) == 1 and not (any(each.op in LAZY for each in parts) and _is_partial(value)):
                taken[temp], self._body[index] = value, None
        return taken


@cache
def _height(term: Term) -> int:
    return 1 + max(map(_height, term.args)) if term.args else 0


def _is_partial(value: Term) -> bool:
    """In an arm of a `select`, the tiler would branch round such a value."""
    return usage(value).loads or any(
        each.op in OPERATORS and OPERATORS[each.op].partial and each.args[-1].op != "number" for each in subterms(value)
    )
