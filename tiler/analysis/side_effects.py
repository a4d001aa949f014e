"""What a computation depends on and what it may disturb, for the passes that move or reuse one."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

from tiler.analysis.aliases import may_alias
from tiler.analysis.loops import Loop, Loops
from tiler.rtl.exits import CutTo, Exit, call_of
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import Term, effect_parts, leaves, mask, subterms
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

FLOAT_RESULTS = frozenset(name for name, each in OPERATORS.items() if each.result.isupper())
LAZY = frozenset({"select", "conjoin", "disjoin"})
"""Operators that do not evaluate every operand."""

_DIVISIONS = frozenset({"quot", "rem", "div", "mod", "divu", "modu", "quotx", "remx", "divux", "modux"})
_MOST_STORES = 24


@cache
def references(term: Term) -> tuple[Term, ...]:
    """The memory that a term fetches or stores."""
    return tuple(leaves(term, "memory")) if usage(term).loads or usage(term).stores else ()


def may_trap(value: Term) -> bool:
    """Loads aside. A shift or conversion outside its domain gives some value, and does no harm."""
    return any(
        part.op in _DIVISIONS and not (part.args[1].op == "number" and 0 < part.args[1].value < mask(part.width))
        for part in subterms(value)
    )


def runs_other_code(leaving: Exit, backend: Backend) -> bool:
    """Whether an exit may change memory or the rounding mode. The routines that stand for operators do not."""
    if call := call_of(leaving):
        return not any(call.callee.name == routine.symbol for routine in backend.conventions.library)
    return isinstance(leaving, CutTo)


@dataclass
class Disturbance:
    """What a loop changes, temporaries aside."""

    stores: dict[Term, None] = field(default_factory=dict)
    all_memory: bool = False
    units: int = 0
    """The registers that it writes."""
    calls: bool = False
    """Whether it calls anything at all, and so keeps values only in preserved registers."""

    def spares(self, loads: Iterable[Term], backend: Backend) -> bool:
        """The loads' addresses must not change in the loop."""
        stack_pointer = backend.conventions.stack_pointer
        return not any(
            self.all_memory or any(may_alias(store, load, stack_pointer) for store in self.stores) for load in loads
        )

    def add_block(self, block: Block, backend: Backend) -> None:
        for rtl in block.body:
            used = usage(rtl)
            self.units |= used.units_written
            if used.stores:
                self._add_stores(place for place, _, _ in map(effect_parts, rtl.args) if place.op == "memory")
        self.calls |= call_of(block.exit) is not None
        if runs_other_code(block.exit, backend):
            self.all_memory, self.units = True, -1

    def add_loop(self, inner: "Disturbance") -> None:
        self._add_stores(inner.stores)
        self.all_memory |= inner.all_memory
        self.units |= inner.units
        self.calls |= inner.calls

    def _add_stores(self, stores: Iterable[Term]) -> None:
        self.stores |= dict.fromkeys(stores)
        if len(self.stores) > _MOST_STORES:
            self.stores, self.all_memory = {}, True


def disturbances(procedure: Procedure, backend: Backend, loops: Loops) -> dict[Loop, Disturbance]:
    found: dict[Loop, Disturbance] = {}
    for loop in reversed(loops.all):
        found[loop] = Disturbance()
        for label in loop.own_blocks:
            found[loop].add_block(procedure.blocks[label], backend)
        for inner in loop.children:
            found[loop].add_loop(found[inner])
    return found


def exiting_blocks(procedure: Procedure, loops: Loops) -> dict[Loop, list[str]]:
    """For each loop, the blocks that have an edge out of it."""
    found: dict[Loop, list[str]] = {loop: [] for loop in loops.all}
    for label, innermost in loops.innermost.items():
        for successor in procedure.blocks[label].exit.successors():
            loop: Loop | None = innermost
            while loop and not loops.contains(loop, successor):
                found[loop].append(label)
                loop = loop.parent
    return found
