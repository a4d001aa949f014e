"""Inlining of small leaf procedures.

Requires a unit straight from lowering. A procedure whose own calls have all been inlined is a leaf too.
A leaf cannot be seen by the run-time interface, which looks only at activations that are in a call.
One that is no longer mentioned anywhere is dropped.
"""

from collections import defaultdict
from collections.abc import Sequence

from tiler.analysis.liveness import parameter_temps
from tiler.analysis.ssa import is_atom
from tiler.rtl.exits import Call, ComputedGoto, Exit, Goto, Invocation, Return, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.renaming import mentioned
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, late, leaves, parallel, substitute, subterms
from tiler.rtl.unit import Unit
from tiler.support.diagnostics import InputError
from tiler.target.backend import Backend, Transformation

_CALL = 4
"""What a call costs in operators, besides one for each argument."""
_TINY, _LARGEST = 12, 140
_TINY_GROWTH, _GROWTH = 600, 400
"""The operators that the copies of one procedure may add to the unit."""
_SHRINKAGE = 4
"""Optimization is not counted on to shrink widened code by more than this factor."""
_MOST_STACK_DATA = 128

Site = tuple[Procedure, Block]


def inline_leaves(widen: Transformation, unit: Unit, backend: Backend) -> None:
    """`widen` is that pass, which shows what a procedure's operators come to on this machine."""
    sites: dict[str, list[Site]] = defaultdict(list)
    obstacles: dict[str, int] = defaultdict(int)
    for procedure in unit.procedures:
        for block in procedure.blocks.values():
            obstacles[procedure.name] += isinstance(block.exit, Invocation | ComputedGoto)
            if isinstance(block.exit, Call) and block.exit.callee.op == "symbol":
                sites[block.exit.callee.name].append((procedure, block))
    waiting = [each for each in unit.procedures if each.may_be_inlined and not obstacles[each.name]]
    inlined = set()
    for leaf in waiting:
        if sites[leaf.name] and _is_worthwhile(leaf, len(sites[leaf.name]), widen, backend):
            for caller, block in sites[leaf.name]:
                if _inline(leaf, caller, block):
                    inlined.add(leaf.name)
                    obstacles[caller.name] -= 1
                    if caller.may_be_inlined and not obstacles[caller.name]:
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


def _is_worthwhile(leaf: Procedure, calls: int, widen: Transformation, backend: Backend) -> bool:
    def is_affordable(size: int) -> bool:
        if size <= _TINY:
            return (size - _CALL - len(leaf.entry.parameters)) * calls <= _TINY_GROWTH
        return size <= _LARGEST and size * (calls - 1) <= _GROWTH

    if leaf.addressed or leaf.continuations or sum(each.size for each in leaf.slots.values()) > _MOST_STACK_DATA:
        return False
    if not is_affordable(len(leaf.blocks) // 2 + sum(map(_operators, leaf.terms()))):
        return False
    # That took copies and stack data to be free, and a block move or a wide division to be one operator.
    widened = leaf.copy()
    try:
        widen(widened, backend)
    except InputError:
        return False  # It is reported when the leaf itself is compiled.
    parts = (part for term in widened.terms() for part in subterms(simplify(term)))
    bulk = sum(bool(part.args) and part.op != "rtl" and not is_atom(part) for part in parts)
    return is_affordable((bulk + len(widened.blocks)) // _SHRINKAGE)


def _operators(term: Term) -> int:
    """Leaves out references to stack data, which will mostly become variables."""
    if not term.args or term.is_constant or (term.op == "memory" and _is_in_frame(term.args[0])):
        return 0
    return (term.op not in ("rtl", "set")) + sum(map(_operators, term.args))


def _is_in_frame(address: Term) -> bool:
    return is_atom(simplify(address)) and bool(leaves(address, "frame"))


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
