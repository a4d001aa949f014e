"""Separating what is known at compile time from what is not.

Each largest compile-time subexpression of a pattern becomes a placeholder that matches any constant, and
equations recover the instruction's operands from the constants matched.
"""

from collections.abc import Iterable

from tiler.rtl.operators import apply
from tiler.rtl.terms import Op, Term, leaves, number, parameter, with_args
from tiler.target.tables import Constants

_INVERSES: dict[Op, Op] = {"add": "sub", "xor": "xor", "shl": "shrl", "mul": "divu", "rotl": "rotr", "rotr": "rotl"}


def abstract_constants(
    terms: Iterable[Term], constraint: Term, fixed: dict[Term, Term]
) -> tuple[tuple[Term, ...], Constants]:
    """The patterns for `terms`, and how to solve for their operands. Those in `fixed` have known values."""
    placeholders: dict[Term, Term] = {}

    def abstract(term: Term) -> Term:
        if term.is_constant and term.op != "number":
            return placeholders.setdefault(term, parameter(f"#{len(placeholders)}", term.width))
        return with_args(term, tuple(map(abstract, term.args)))

    patterns = tuple(map(abstract, terms))
    expressions = tuple((placeholder, expression) for expression, placeholder in placeholders.items())
    return patterns, Constants(expressions, tuple(_equations(expressions, fixed).items()), constraint)


def _equations(expressions: tuple[tuple[Term, Term], ...], fixed: dict[Term, Term]) -> dict[Term, Term]:
    equations = dict(fixed)
    for _ in expressions:
        for placeholder, expression in expressions:
            unknowns = [each for each in leaves(expression, "parameter") if each not in equations]
            if len(unknowns) == 1 and (solution := _isolate(unknowns[0], expression, placeholder)):
                equations[unknowns[0]] = solution
    return equations


def _isolate(unknown: Term, expression: Term, value: Term) -> Term | None:
    """What `unknown` must be if `expression` is `value`. The recognizer checks the answer by substitution."""
    if expression is unknown:
        return value
    places = [index for index, arg in enumerate(expression.args) if unknown in leaves(arg, "parameter")]
    if len(places) != 1:
        return None
    op, place = expression.op, places[0]
    inner, other = expression.args[place], expression.args[place - 1]
    if op in ("sx", "zx"):
        return _isolate(unknown, inner, apply("lobits", value, width=inner.width))
    if op in ("neg", "com"):
        return _isolate(unknown, inner, apply(op, value))
    if op == "sub":
        return _isolate(unknown, inner, apply("sub", other, value) if place else apply("add", value, other))
    if op == "concat":
        lowest = number(0 if place else other.width, value.width)
        return _isolate(unknown, inner, apply("bitExtract", lowest, value, width=inner.width))
    if op == "or" and other.op == "number":
        return _isolate(unknown, inner, apply("and", value, apply("com", other)))
    if op in _INVERSES and (place == 0 or op in ("add", "xor")):
        inverse = "shra" if op == "shl" and inner.op == "sx" else _INVERSES[op]
        return _isolate(unknown, inner, apply(inverse, value, other))
    return None
