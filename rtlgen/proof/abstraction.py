"""Hiding the operators that bit-blasting cannot cope with.

Each product, quotient and float operation becomes a variable, about which a few facts are known. If the
abstract formula is valid then so is the original; a refutation of it may be spurious.
"""

from collections.abc import Iterator
from itertools import combinations

from rtlgen.proof.formulas import (
    F2I_FITS,
    all_of,
    any_of,
    build,
    equal,
    implies,
    is_negative,
    is_zero,
    magnitude,
    nodes,
    rewrite,
    same_float,
)
from rtlgen.proof.operators import FLOAT_ARITHMETIC, operator_domain, operator_value
from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import Op, Term, number, variable

PRODUCTS = frozenset({"mul", "mulhu"})
_REMAINDERS: dict[Op, Op] = {"quotx": "remx", "divux": "modux"}
_READS_FLOATS = FLOAT_ARITHMETIC | {"f2i", F2I_FITS}


def is_hard(node: Term) -> bool:
    if node.op in PRODUCTS:
        return node.args[1].op != "number"
    return node.op in _REMAINDERS or node.op in _READS_FLOATS or node.op == "i2f"


def with_facts(formula: Term) -> Term:
    """The formula, given what is known of each of its hard operations."""
    return implies(all_of(*(fact for node in nodes(formula) if is_hard(node) for fact in facts(node))), formula)


def facts(node: Term) -> Iterator[Term]:
    """Truths about one hard operation."""
    if node.op in _REMAINDERS:
        x, y = node.args
        remainder = operator_value(_REMAINDERS[node.op], node.width, x, y)
        if node.op == "divux":
            small = build("ltu", remainder, y)
        else:
            follows_dividend = any_of(is_zero(remainder), equal(is_negative(remainder), is_negative(x)))
            small = all_of(build("ltu", magnitude(remainder), magnitude(y)), follows_dividend)
        yield implies(operator_domain(node.op, node.width, x, y), small)
    elif node.op == "mul":
        for x, y in (node.args, node.args[::-1]):
            for factor, product in ((0, number(0, y.width)), (1, y), (-1, build("neg", y))):
                yield implies(equal(x, number(factor, x.width)), equal(node, product))


def abstract(formula: Term) -> Term:
    hidden: dict[Term, Term] = {}

    def hide(node: Term) -> Term:
        if not is_hard(node):
            return node
        if node.op in COMMUTATIVE:
            for other in hidden:
                if other.op == node.op and other.args == _swapped(node.args):
                    return hidden[other]
        return hidden.setdefault(node, variable(f"h{len(hidden)}", node.width))

    body = rewrite(formula, hide)
    congruences = [
        implies(_same_operands(first, second), equal(hidden[first], hidden[second]))
        for first, second in combinations(hidden, 2)
        if _function(first) == _function(second)
    ]
    return implies(all_of(*congruences), body)


def _function(node: Term) -> tuple[object, ...]:
    return node.op, node.width, node.payload, node.args[0].width


def _swapped(args: tuple[Term, ...]) -> tuple[Term, ...]:
    return args[1], args[0], *args[2:]


def _same_operands(first: Term, second: Term) -> Term:
    def same(x: Term, y: Term, is_mode: bool) -> Term:
        return same_float(x, y) if first.op in _READS_FLOATS and not is_mode else equal(x, y)

    orders = [second.args, _swapped(second.args)] if first.op in COMMUTATIVE else [second.args]
    last = len(first.args) - 1
    return any_of(*(all_of(*(same(x, args[i], i == last) for i, x in enumerate(first.args))) for args in orders))
