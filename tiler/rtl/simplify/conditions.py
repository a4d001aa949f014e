"""Rules for comparisons and truth values."""

from collections.abc import Callable

from tiler.rtl.operators import MIRRORED, NEGATED, apply
from tiler.rtl.simplify.arithmetic import is_number
from tiler.rtl.terms import FALSE, TRUE, Op, Term


def belongs_on_right(x: Term, y: Term) -> bool:
    """Whether x is known sooner than y."""
    return x.is_constant and (not y.is_constant or (x.op == "number" and y.op != "number"))


def _compare(term: Term, x: Term, y: Term) -> Term | None:
    op = term.op
    if belongs_on_right(x, y):
        return apply(MIRRORED[op], y, x)
    if x is y:
        return TRUE if op in ("eq", "le", "ge", "leu", "geu") else FALSE
    if op in ("eq", "ne"):
        return _equality(op, x, y) if y.op == "number" else None
    if is_number(y, 0):
        return {"ltu": FALSE, "geu": TRUE, "leu": apply("eq", x, y), "gtu": apply("ne", x, y)}.get(op)
    return None


def _equality(op: Op, x: Term, y: Term) -> Term | None:
    if x.op in ("sub", "xor") and y.value == 0:
        return apply(op, *x.args)
    if x.op == "add" and x.args[1].op == "number":
        return apply(op, x.args[0], apply("sub", y, x.args[1]))
    flag = x.args[0] if x.op == "zx" else x
    if flag.op == "bit" and y.value <= 1:
        return flag.args[0] if (op == "eq") == (y.value == 1) else apply("not", flag.args[0])
    return None


def _not(term: Term, p: Term) -> Term | None:
    if p.op == "not":
        return p.args[0]
    return apply(NEGATED[p.op], *p.args) if p.op in NEGATED else None


def _connective(term: Term, p: Term, q: Term) -> Term | None:
    neutral = TRUE if term.op == "conjoin" else FALSE
    if p.op == "number":
        return q if p is neutral else p
    if q.op == "number":
        return p if q is neutral else q
    return p if p is q else None


def _select(term: Term, p: Term, x: Term, y: Term) -> Term | None:
    if p is TRUE or x is y:
        return x
    return y if p is FALSE else None


def _round_trip(term: Term, x: Term) -> Term | None:
    return x.args[0] if x.op in ("bit", "bool") else None


RULES: dict[str, Callable[..., Term | None]] = {
    **dict.fromkeys(MIRRORED, _compare),
    "not": _not,
    "conjoin": _connective,
    "disjoin": _connective,
    "select": _select,
    "bit": _round_trip,
    "bool": _round_trip,
}
