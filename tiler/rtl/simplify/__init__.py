"""The normal form that programs and instruction patterns share.

Constants are folded, stand on the right, and rise to the top of a sum. The result equals the input
wherever the input is defined. Word-wide arithmetic stays word-wide, so widened code stays widened.

A rule sees a term whose operands are in normal form, and returns a simpler term or None.
"""

from functools import cache

from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import COMMUTATIVE, OPERATORS, UndefinedError, apply, compute
from tiler.rtl.simplify import arithmetic, bits, conditions
from tiler.rtl.terms import FALSE, TRUE, Term, formal, is_described, make, number, parallel, substitute, with_args

_RULES = arithmetic.RULES | bits.RULES | conditions.RULES


def simplify(term: Term) -> Term:
    normal = term.normal
    if normal is None:
        normal = term
        if term.args:
            normal = with_args(term, tuple([arg.normal or simplify(arg) for arg in term.args]))
            rewritten = normal.normal or _rewrite(normal)
            if rewritten is not None:
                normal = simplify(rewritten)
        term.normal = normal.normal = normal
    return normal


def negate(condition: Term) -> Term:
    return simplify(apply("not", condition))


def _rewrite(term: Term) -> Term | None:
    op, args = term.op, term.args
    if op in OPERATORS:
        if args[0].op == "number" and all(arg.op == "number" for arg in args):
            try:
                return number(compute(term, [arg.value for arg in args]), term.width)
            except UndefinedError:
                return None
        if op in COMMUTATIVE and conditions.belongs_on_right(args[0], args[1]):
            return make(op, term.width, (args[1], args[0], *args[2:]))
        rule = _RULES.get(op)
        return rule(term, *args) if rule else None
    if op == "rtl":
        kept = [each for each in args if not _does_nothing(each)]
        return parallel(kept) if len(kept) < len(args) else None
    if op == "when":
        return args[1] if args[0] is TRUE else None
    return _specialize(term) if is_described(term) else None


def _does_nothing(effect: Term) -> bool:
    return effect.args[0] is (FALSE if effect.op == "when" else effect.args[1])


def _specialize(term: Term) -> Term | None:
    """Unfold a described operator whose numeric operands reduce it to at most one standard operator."""
    numbers = tuple(arg if arg.op == "number" else None for arg in term.args)
    if all(numbers):
        try:
            return number(evaluate(term, _nothing_to_read), term.width)
        except UndefinedError:
            return None
    # An operator that sets flags never reduces, and trying costs time at every comparison.
    if not any(numbers) or term.width != term.args[0].width:
        return None
    body = _reduced_body(term.body, numbers)
    return body and substitute(body, {formal(index, arg.width): arg for index, arg in enumerate(term.args)})


def _nothing_to_read(leaf: Term) -> int:
    raise UndefinedError("undefined bits")


@cache
def _reduced_body(body: Term, numbers: tuple[Term | None, ...]) -> Term | None:
    body = simplify(substitute(body, {formal(index, n.width): n for index, n in enumerate(numbers) if n}))
    return body if all(part.op in ("number", "variable") for part in body.args or [body]) else None
