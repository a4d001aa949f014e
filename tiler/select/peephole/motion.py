"""Whether a computation may be done later than it is, or two instructions may change places."""

from collections.abc import Collection, Iterator
from itertools import islice, takewhile

from tiler.analysis.aliases import is_read_only, may_alias
from tiler.analysis.effects import sole_assignment
from tiler.rtl.terms import Term, Usage, effect_parts, leaves
from tiler.rtl.usage import usage
from tiler.select.peephole.code import Code, Node

_NEARBY = 12
_FURTHEST = 100
"""How many instructions a search looks at before it gives up."""


def holds_until(code: Code, value: Term, start: Node, end: Node) -> bool:
    """Whether control reaches `end` only through `start`, with nothing after that changing what `value` reads."""
    if start.next is end:
        return True
    if not code.dominates(start, end):
        return False
    used = usage(value)
    loads = _changeable_loads(code, value) if used.loads else []
    # A temporary defined once, above `start`, cannot be defined again without `start` running again.
    temps = {
        temp
        for temp in used.temps_read
        if (definition := code.sole_definition(temp)) is None or not code.dominates(definition, start)
    }
    if not (temps or loads or used.units_read):
        return True
    for node in _between(code, start, end):
        if node is None or node.used.units_written & used.units_read or not temps.isdisjoint(node.used.temps_written):
            return False
        if loads and (node.is_call or (node.used.stores and _overwrites(code, node, loads))):
            return False
    return True


def is_near(code: Code, start: Node, end: Node) -> bool:
    """Whether control reaches `end` only through `start`, by few instructions and no call."""
    return code.dominates(start, end) and all(node and not node.is_call for node in _between(code, start, end))


def _between(code: Code, start: Node, end: Node) -> Iterator[Node | None]:
    """The nodes on all paths to `end` from `start`, which dominates it. None says that there are too many."""
    waiting, seen, budget = [(end.previous, end.block.label)], set[str](), _FURTHEST
    while waiting:
        node, label = waiting.pop()
        while node and node is not start and budget > 0:
            budget -= 1
            yield node
            node = node.previous
        if node is not start:
            sources = code.dominators.predecessors[label]
            if budget < len(sources) or node:
                yield None
                return
            waiting += [(code.exits[each], each) for each in sources if each not in seen]
            seen.update(sources)


def postpone_redefinition(code: Code, copy: Node, original: Term, uses: Collection[Node]) -> None:
    """Move a change to a variable below the last use of its copy, as in `t := i; i := i + 1; use t`."""
    if not 0 < len(uses) <= _NEARBY or any(use.block is not copy.block or use.next is None for use in uses):
        return
    last = max(uses, key=lambda use: use.place)
    span = list(takewhile(lambda node: node.place <= last.place, islice(copy.following(), _NEARBY)))
    changes = [node for node in span[:-1] if original in node.used.temps_written]
    if len(changes) != 1 or span[-1] is not last or last.used.units_written & last.live & ~code.always:
        return
    (change,) = changes
    match = sole_assignment(change.rtl) and code.select(change.rtl, last)
    if not match or match.cost > code.cost(change) or change.used.units_read:
        return
    if all(commute(code, change, node) for node in span if node.place > change.place):
        code.delete(change)
        code.insert_after(last, match.rtl)


def commute(code: Code, first: Node, second: Node) -> bool:
    """Whether two instructions of one block have the same effect in either order, clobbers aside."""
    if _feeds(first, second.used) or _feeds(second, first.used):
        return False
    # If their addresses shared a temporary that changed between them, some other pair would not commute.
    return not any(
        writer.used.stores and _overwrites(code, writer, leaves(other.rtl, "memory"))
        for writer, other in ((first, second), (second, first))
    )


def _feeds(writer: Node, other: Usage) -> bool:
    used = writer.used
    if used.units_written & (other.units_read | other.units_written & writer.live):
        return True
    return any(temp in other.temps_read or temp in other.temps_written for temp in used.temps_written)


def _changeable_loads(code: Code, value: Term) -> list[Term]:
    return [load for load in leaves(value, "memory") if not is_read_only(load, code.procedure)]


def _overwrites(code: Code, node: Node, references: list[Term]) -> bool:
    stack_pointer = code.backend.conventions.stack_pointer
    stores = [location for location, _, _ in map(effect_parts, node.rtl.args) if location.op == "memory"]
    return any(may_alias(store, each, stack_pointer) for store in stores for each in references)
