"""The state edges of the graph: which version of memory, or of a control register, a term reads at each gap.

A state is named by the place that last may have changed what the term reads, be that an instruction or a join.
Unlike the dissertation's, it runs on through blocks and past stores that cannot alias, so loads can move too.
"""

from functools import cache

from tiler.analysis.aliases import is_read_only, may_alias
from tiler.analysis.side_effects import references
from tiler.rtl.exits import Transfer
from tiler.rtl.terms import Term, effect_parts
from tiler.rtl.usage import usage
from tiler.universal.graph.function_graph import ENTRY_GAP, FunctionGraph

Change = tuple[int, Term | None]
"""A gap and its instruction; None stands for a call, which may change anything."""


class States:
    def __init__(self, graph: FunctionGraph, code: dict[str, list[tuple[Term, ...]]]) -> None:
        self._graph = graph
        self._changes: dict[str, list[Change]] = {}
        for label, groups in code.items():
            changes = self._changes[label] = [
                (gap, step)
                for gap, steps in enumerate(groups)
                for step in steps
                if usage(step).stores or usage(step).units_written & graph.always
            ]
            leaving = graph.procedure.blocks[label].exit
            if isinstance(leaving, Transfer) and (leaving.call or leaving.units_written):
                changes.append((len(groups) - 1, None))
        self._between = cache(self._changes_since_dominator)
        self._on_entry: dict[tuple[Term, str], tuple[str, int]] = {}

    def at(self, source: Term, label: str, gap: int) -> tuple[str, int]:
        return self._in_block(source, label, gap) or self._entering(source, label)

    def _in_block(self, source: Term, label: str, gap: int) -> tuple[str, int] | None:
        changes = reversed(self._changes[label])
        return next(((label, at) for at, rtl in changes if at < gap and self._disturbs(rtl, source)), None)

    def _entering(self, source: Term, label: str) -> tuple[str, int]:
        graph, passed = self._graph, []
        while not (state := self._on_entry.get((source, label))):
            passed.append(label)
            parent = graph.dominators.parent.get(label)
            if parent is None or any(self._disturbs(rtl, source) for rtl in self._between(label)):
                state = label, ENTRY_GAP
                break
            if state := self._in_block(source, parent, graph.exit_gap(parent) + 1):
                break
            label = parent
        self._on_entry.update({(source, each): state for each in passed})
        return state

    def _changes_since_dominator(self, label: str) -> list[Term | None]:
        tree = self._graph.dominators
        seen, waiting, found = {tree.parent[label]}, [label], list[Term | None]()
        for each in waiting:
            for source in tree.predecessors[each]:
                if source not in seen:
                    seen.add(source)
                    waiting.append(source)
                    found += [rtl for _, rtl in self._changes[source]]
        return found

    def _disturbs(self, rtl: Term | None, source: Term) -> bool:
        loads = [each for each in references(source) if not is_read_only(each, self._graph.procedure)]
        if rtl is None:
            return bool(loads or usage(source).units_read)
        stack_pointer = self._graph.backend.conventions.stack_pointer
        stores = [location for location, _, _ in map(effect_parts, rtl.args) if location.op == "memory"]
        return bool(usage(rtl).units_written & usage(source).units_read) or any(
            may_alias(store, load, stack_pointer) for store in stores for load in loads
        )
