"""Using a value that an earlier instruction has computed.

Tiles repeat work that the program does not show: the halves of an address, a scaled index, the division
inside a remainder. Only nearby work is shared, and none across a call, since keeping it takes a register.
"""

from itertools import islice

from tiler.analysis.effects import sole_assignment
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, leaves, parallel, substitute
from tiler.rtl.usage import usage
from tiler.select.peephole.code import NOTHING, Code, Node
from tiler.select.peephole.motion import holds_until, is_near

_CANDIDATES = 3
"""How many earlier computations of a value are considered."""
_SETUP = 4
"""How far before an instruction its fixed registers may have been loaded."""


def share_values(code: Code) -> None:
    earlier: dict[Term, list[Node]] = {}
    for node in code.nodes:
        parts = sole_assignment(node.rtl) if node.used.temps_written else None
        if parts is None or parts[1].op in ("temp", "undefined") or node.used.units_read & ~code.always:
            continue
        temp, value = parts
        others = earlier.setdefault(value, [])
        source = next((each for each in others[: -_CANDIDATES - 1 : -1] if _serves(code, each, value, node)), None)
        if source and source.used.temps_written[0].bank == temp.bank:
            _reuse(code, source.used.temps_written[0], temp, node)
        elif code.sole_definition(temp) and temp not in node.used.temps_read:
            others.append(node)


def _serves(code: Code, source: Node, value: Term, node: Node) -> bool:
    return source.rtl is not NOTHING and is_near(code, source, node) and holds_until(code, value, source, node)


def _reuse(code: Code, holder: Term, temp: Term, node: Node) -> None:
    uses = list(code.uses.get(temp, ()))
    if code.sole_definition(temp) and all(code.dominates(node, use) for use in uses):
        rewritten = [renamed(use.rtl, {temp: holder}) for use in uses]
        if all(map(code.select, rewritten, uses)):
            for use, rtl in zip(uses, rewritten):
                code.replace(use, rtl)
            code.delete_unused((temp,))
            return
    copy = code.select(assign(temp, holder), node)
    if copy and copy.cost < code.cost(node):
        before = node.used.temps_read
        code.replace(node, copy.rtl)
        code.delete_unused(before)


def share_by_products(code: Code) -> bool:
    """Keep a result that an instruction leaves in a fixed register unasked, if a later one would compute it again.

    Returns whether it did, leaving dead the moves that led up to the later one.
    """
    made: dict[Term, tuple[Node, Term]] = {}
    changed, bank_of = False, code.backend.conventions.bank_of
    for node in list(code.nodes):
        if node.next is None or not node.used.units_written & node.used.units_read & ~code.always:
            continue
        parts, match = sole_assignment(node.rtl), code.recognizer.match(node.rtl)
        inputs = _inputs(code, node)
        if parts is None or match is None or inputs is None or not bank_of(parts[0]):
            continue
        value = simplify(substitute(parts[1], inputs))
        source, effect = made.get(value, (None, None))
        if source and effect and _serves(code, source, value, node):
            changed |= _keep(code, source, effect, parts[0], node)
        elif len(node.rtl.args) > 1:
            for each in simplify(match.meaning).args:
                if each.args[0].op == "register" and bank_of(each.args[0]):
                    made[simplify(substitute(each.args[1], inputs))] = node, each
    return changed


def _inputs(code: Code, node: Node) -> dict[Term, Term] | None:
    """What each fixed register that a node reads holds, in terms of temporaries as they are at the node."""
    known: dict[Term, Term] = {}
    for before in reversed(list(islice(node.preceding(), _SETUP))):
        parts, used = sole_assignment(before.rtl), before.used
        value = substitute(parts[1], known) if parts else None
        known = {
            register: held
            for register, held in known.items()
            if not register.register.units & used.units_written
            and not any(temp in usage(held).temps_read for temp in used.temps_written)
        }
        if parts and value and parts[0].op == "register" and not (usage(value).units_read or used.loads):
            known[parts[0]] = value
    needed = node.used.units_read & ~code.always
    return (
        known if all(each in known for each in leaves(node.rtl, "register") if each.register.units & needed) else None
    )


def _keep(code: Code, source: Node, effect: Term, wanted_in: Term, node: Node) -> bool:
    register = effect.args[0]
    holder = code.procedure.new_temp(register.width, code.backend.conventions.bank_of(register) or "")
    others = [each for each in source.rtl.args if each.args[0] is not register]
    both = code.recognizer.match(parallel([effect, *others]))
    save, restore = code.select(assign(holder, register), source), code.select(assign(wanted_in, holder), node)
    if not (both and save and restore) or save.cost + restore.cost >= code.cost(node):
        return False
    code.replace(source, both.rtl)
    code.insert_after(source, save.rtl)
    source.live |= register.register.units
    code.replace(node, restore.rtl)
    return True
