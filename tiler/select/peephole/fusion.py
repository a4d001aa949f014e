"""Making one instruction of two that both have results: an access that also steps its pointer, say."""

from itertools import islice, takewhile

from tiler.analysis.effects import sole_assignment
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, is_described, leaves, parallel, substitute_reads
from tiler.rtl.usage import usage
from tiler.select.peephole.code import Code, Node
from tiler.select.peephole.motion import commute
from tiler.target.recognizer import without_clobbers

WINDOW = 12
"""How far apart two instructions may be."""
_TWINS = ({"mul", "mulh"}, {"mul", "mulhu"}, {"quot", "rem"}, {"divu", "modu"})
"""Operators that are two parts of one computation."""
_PAIRED = {"add", "sub"}.union(*_TWINS)


def fuse_pairs(code: Code) -> None:
    for node in code.nodes:
        parts = sole_assignment(_essence(code, node)) if node.used.temps_written and not node.used.loads else None
        if parts is None or parts[1].op not in _PAIRED:
            continue
        pairs = [(other, node) for other in islice(node.preceding(), WINDOW) if _suits(code, other, *parts)]
        pairs += [(node, other) for other in islice(node.following(), WINDOW) if _suits(code, other, *parts)]
        for first, second in pairs:
            location, value = sole_assignment(_essence(code, first)) or ()
            later = substitute_reads(_essence(code, second), {} if first.used.stores else {location: value})
            if fuse(code, first, second, later, code.cost(first) + code.cost(second) - 1):
                break


def _essence(code: Code, node: Node) -> Term:
    """A node's effects, less clobbers and results that nothing reads."""
    rtl = without_clobbers(node.rtl)
    if len(rtl.args) < 2:
        return rtl
    return parallel([each for each in rtl.args if each.args[0].op != "temp" or code.uses.get(each.args[0])])


def _suits(code: Code, node: Node, result: Term, value: Term) -> bool:
    used = node.used
    if node.next is None or not (result in used.temps_read or any(arg in used.temps_read for arg in value.args)):
        return False
    parts = sole_assignment(_essence(code, node))
    if parts is None:
        return False
    if parts[0].op == "register":  # It may be the carry of this very sum.
        return is_described(parts[1]) and set(value.args) == set(parts[1].args)
    if value.op in ("add", "sub"):
        addresses = [each.args[0] for each in leaves(node.rtl, "memory")] if used.loads or used.stores else []
        return any(address is result or address is value or address in value.args for address in addresses)
    return {value.op, parts[1].op} in _TWINS and set(value.args) == set(parts[1].args)


def fuse(code: Code, first: Node, second: Node, later: Term, budget: int) -> bool:
    """Make two nodes one instruction, in the place of either, if that is cheap enough.

    `later` does the work of the second, in terms of how things stand before the first.
    """
    if first.used.stores and (second.used.loads or second.used.stores):
        return False
    if any(temp in second.used.temps_written for temp in first.used.temps_written):
        return False
    merged = simplify(parallel(_essence(code, first).args + later.args))
    if not code.recognizer.matches(merged):
        return False
    between = list(takewhile(lambda node: node is not second, first.following()))
    if between and (usage(merged).units_written | usage(merged).units_read) & code.backend.spill_clobbers:
        return False  # No spill code could go among those instructions.
    for kept, moved in ((first, second), (second, first)):
        match = code.select(merged, kept)
        if match is None or match.cost > budget or not all(commute(code, moved, other) for other in between):
            continue
        if any(_outlives(code, operand, kept, moved) for _, operand in match.ties):
            continue
        written = usage(later).units_written
        if kept is first and written & first.live:
            continue
        before = first.used.temps_read + second.used.temps_read
        if kept is first:
            code.keep_live(written, first, second)
        else:
            code.keep_live(first.used.units_read, first, second)
        code.delete(moved)
        code.replace(kept, match.rtl)
        code.delete_unused(before)
        return True
    return False


def _outlives(code: Code, operand: Term, kept: Node, moved: Node) -> bool:
    """Whether an operand that the instruction overwrites is plainly still needed, and so would have to be copied."""
    definition = code.sole_definition(operand)
    if definition is None:
        return False
    if definition.weight < kept.weight:
        return True
    return any(use is not moved and code.dominates(kept, use) for use in islice(code.uses[operand], WINDOW))
