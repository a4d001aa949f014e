"""Instructions as passes see them: what each is for, what it merely destroys, and exits as RTLs."""

from dataclasses import replace

from tiler.rtl.exits import Branch, Exit, Transfer
from tiler.rtl.operators import apply
from tiler.rtl.simplify import negate
from tiler.rtl.terms import Term, assign, effect_parts, goto, symbol
from tiler.target.backend import Backend
from tiler.target.recognizer import is_clobber


def sole_assignment(rtl: Term) -> tuple[Term, ...] | None:
    """The location and value of an RTL that has one unguarded effect besides clobbers."""
    found = None
    for each in rtl.args:
        if each.op != "set":
            return None
        if not is_clobber(each):
            if found:
                return None
            found = each.args
    return found


def with_arms_swapped(rtl: Term) -> Term | None:
    """An assignment of a `select`, on the opposite condition. A conditional move overwrites only its last operand."""
    if len(rtl.args) != 1 or rtl.args[0].op != "set" or rtl.args[0].args[1].op != "select":
        return None
    location, (condition, chosen, other) = rtl.args[0].args[0], rtl.args[0].args[1].args
    opposite = negate(condition)
    return assign(location, apply("select", opposite, other, chosen)) if "not" in (condition.op, opposite.op) else None


def is_marker(rtl: Term) -> bool:
    """Whether an RTL only declares locations undefined, and so needs no instruction."""
    return all(each.op == "set" and each.args[1].op == "undefined" for each in rtl.args)


def exit_rtl(leaving: Exit, word: int) -> Term | None:
    """The instruction of a tiled branch or transfer, unless it is one that no pass may rewrite."""
    if isinstance(leaving, Branch):
        return goto(symbol(".L", word), leaving.condition)
    return leaving.rtl if isinstance(leaving, Transfer) and leaving.leaves_at is None and leaving.rtl.args else None


def with_exit_rtl(leaving: Exit, rtl: Term) -> Exit:
    """The inverse of `exit_rtl`."""
    if isinstance(leaving, Branch):
        return Branch(effect_parts(rtl.args[0])[2], leaving.if_true, leaving.if_false)
    assert isinstance(leaving, Transfer)
    return replace(leaving, rtl=rtl)


def condition_toward(branch: Branch, successor: str) -> Term:
    return branch.condition if successor == branch.if_true else negate(branch.condition)


def inverted(branch: Branch, backend: Backend) -> Branch | None:
    """The same tiled branch on the opposite condition, if the machine has it."""
    opposite = Branch(negate(branch.condition), branch.if_false, branch.if_true)
    return opposite if backend.recognizer.match(goto(symbol(".L", backend.storage.word), opposite.condition)) else None
