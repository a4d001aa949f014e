"""Inlining of small leaf procedures.

Requires a unit straight from lowering. A procedure whose own calls have all been inlined is a leaf too.
A leaf cannot be seen by the run-time interface, which looks only at activations that are in a call.
One that is no longer mentioned anywhere is dropped.
"""

from collections import defaultdict
from collections.abc import Sequence

from tiler.analysis.liveness import parameter_temps
from tiler.rtl.graph import Block, Call, ComputedGoto, Exit, Goto, Invocation, Procedure, Return, Value
from tiler.rtl.renaming import mentioned
from tiler.rtl.terms import Term, assign, late, leaves, parallel, substitute
from tiler.rtl.unit import Unit
from tiler.rtl.usage import usage
from tiler.target.backend import Backend

_TINY = 12
"""A procedure of so many operators costs about as much as a call of it."""
_LARGEST = 120
_GROWTH = 400
"""The operators that the copies of one procedure may add to the unit."""
_MOST_STACK_DATA = 128

Site = tuple[Procedure, Block]


def inline_leaves(unit: Unit, backend: Backend) -> None:
    sites: dict[str, list[Site]] = defaultdict(list)
    obstacles: dict[str, int] = defaultdict(int)
    for procedure in unit.procedures:
        for block in procedure.blocks.values():
            obstacles[procedure.name] += isinstance(block.exit, Invocation | ComputedGoto)
            if isinstance(block.exit, Call) and block.exit.callee.op == "symbol":
                sites[block.exit.callee.name].append((procedure, block))
    waiting = [each for each in unit.procedures if not obstacles[each.name]]
    inlined = set()
    for leaf in waiting:
        if sites[leaf.name] and _is_worthwhile(leaf, len(sites[leaf.name])):
            for caller, block in sites[leaf.name]:
                if _inline(leaf, caller, block):
                    inlined.add(leaf.name)
                    obstacles[caller.name] -= 1
                    if not obstacles[caller.name]:
                        waiting.append(caller)
    if inlined:
        inlined.difference_update(_symbols(unit))
        unit.procedures = [each for each in unit.procedures if each.name not in inlined]


def pass_alike(given: Sequence[Value], taken: Sequence[Value]) -> bool:
    """Whether handing over these values is the same as assigning them. Nothing checks that a call fits its callee."""
    return len(given) == len(taken) and all(
        one.term.width == other.term.width and (one.kind == "float") == (other.kind == "float")
        for one, other in zip(given, taken)
    )


def _is_worthwhile(leaf: Procedure, calls: int) -> bool:
    if leaf.addressed or leaf.continuations or sum(each.size for each in leaf.slots.values()) > _MOST_STACK_DATA:
        return False
    size = len(leaf.blocks) // 2 + sum(map(_operators, leaf.terms()))
    return size <= _TINY or (size <= _LARGEST and size * (calls - 1) <= _GROWTH)


def _operators(term: Term) -> int:
    """Leaves out references to stack data, which will mostly become variables."""
    if not term.args or term.is_constant or (term.op == "memory" and not usage(term).temps_read):
        return 0
    return (term.op not in ("rtl", "set")) + sum(map(_operators, term.args))


def _fits(call: Call, leaf: Procedure, results: tuple[Value, ...]) -> bool:
    if call.convention != leaf.convention or len(call.successors()) != 1 or call.fixed_arguments is not None:
        return False
    return pass_alike(call.arguments, leaf.entry.parameters) and all(
        not each.alternates and pass_alike(each.arguments[: len(results)], results)
        for block in leaf.blocks.values()
        if isinstance(each := block.exit, Return)
    )


def _inline(leaf: Procedure, caller: Procedure, site: Block) -> bool:
    call = site.exit
    assert isinstance(call, Call)
    if call.returns_to is None or not _fits(call, leaf, caller.blocks[call.returns_to].parameters):
        return False
    after = caller.blocks[call.returns_to]
    labels = {label: caller.new_name() for label in leaf.blocks}
    temps = parameter_temps(leaf.entry) + [temp for term in leaf.terms() for temp in mentioned(term)]
    names = {temp: caller.new_temp(temp.width) for temp in dict.fromkeys(temps)}
    word = call.callee.width
    names |= {late(name, word): late(caller.new_slot(*slot), word) for name, slot in leaf.slots.items()}

    site.body += (assign(names[to.term], value.term) for to, value in zip(leaf.entry.parameters, call.arguments))
    site.exit = Goto(labels[leaf.entry.label])
    for label, block in leaf.blocks.items():
        body = [substitute(rtl, names) for rtl in block.body]
        leaving: Exit = block.exit.rewritten(lambda term: substitute(term, names)).retargeted(labels.__getitem__)
        if isinstance(leaving, Return):
            body += (assign(to.term, value.term) for to, value in zip(after.parameters, leaving.arguments))
            leaving = Goto(after.label)
        caller.blocks[labels[label]] = Block(labels[label], body, leaving)
    after.parameters = ()
    for op, position in leaf.first_uses.items():
        caller.first_uses.setdefault(op, position)
    return True


def _symbols(unit: Unit) -> list[str]:
    terms = [datum for data in unit.sections.values() for datum in data if isinstance(datum, Term)]
    for procedure in unit.procedures:
        calls = [block.exit for block in procedure.blocks.values() if isinstance(block.exit, Call)]
        terms += procedure.terms() + [value for call in calls for _, value in call.spans]
    return [*unit.exports.values(), *(each.name for each in leaves(parallel(dict.fromkeys(terms)), "symbol"))]
