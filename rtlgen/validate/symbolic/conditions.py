"""The normal form of comparisons, and of the conditions under which blocks are reached."""

from rtlgen.validate.symbolic.algebra import (
    conjoin,
    disjoin,
    extract,
    invert,
    linear,
    scale,
    sign,
    signed_width,
    subtract,
    unsigned_width,
    xor,
)
from rtlgen.validate.symbolic.formulas import FALSE, TRUE, Formula, memoized, node, number
from tiler.rtl.terms import mask, signed


@memoized
def equal(x: Formula, y: Formula) -> Formula:
    if x.width == 1:
        return invert(xor(x, y))
    width, difference = x.width, subtract(x, y)
    constant, atoms = linear(difference)
    if not atoms:
        return FALSE if constant else TRUE
    if atoms[0][1] > -atoms[0][1] & mask(width):
        difference = scale(difference, -1)
        constant, atoms = linear(difference)
    # The two sides are found again from their difference, which is all that a flag knows of them.
    coefficients = [coefficient for _, coefficient in atoms]
    if coefficients == [1]:
        x, y = atoms[0][0], number(-constant, width)
        if x.op == "xor" and len(x.args) == 2 and not constant:
            return equal(*x.args)
    elif coefficients == [1, mask(width)] and not constant:
        (x, _), (y, _) = atoms
    else:
        return node("zero", 1, (difference,))
    narrow = min(max(map(unsigned_width, (x, y))), max(map(signed_width, (x, y))))
    if narrow < width:
        return equal(extract(x, 0, narrow), extract(y, 0, narrow))
    return node("zero", 1, (difference,))


def is_zero(x: Formula) -> Formula:
    return equal(x, number(0, x.width))


@memoized
def less(op: str, x: Formula, y: Formula) -> Formula:
    """`op` is lt or ltu."""
    width = x.width
    least = 1 << (width - 1) if op == "lt" else 0
    if x is y or (y.op == "number" and y.value == least):
        return FALSE
    if x.op == y.op == "number":
        return number(signed(x.value, width) < signed(y.value, width) if op == "lt" else x.value < y.value, 1)
    if x.op == "number":
        following = number(x.value + 1, width)
        return FALSE if following.value == least else invert(less(op, y, following))
    if op == "ltu" and y.op != "number" and _age(other := subtract(x, y)) < _age(y):
        return less(op, x, other)  # A sum that has carried is less than either of its terms.
    if (narrow := max(unsigned_width(x), unsigned_width(y))) < width:
        return less("ltu", extract(x, 0, narrow), extract(y, 0, narrow))
    if (narrow := max(signed_width(x), signed_width(y))) < width:
        return less(op, extract(x, 0, narrow), extract(y, 0, narrow))
    if y.op == "number" and (op, y.value) in (("lt", 0), ("ltu", 1)):
        return sign(x) if op == "lt" else is_zero(x)
    return node(op, 1, (x, y))


def _age(x: Formula) -> int:
    return 0 if x.op == "number" else x.serial


@memoized
def both(p: Formula, q: Formula) -> Formula:
    """Like `conjoin`, but it knows that what is neither less nor equal is greater."""
    for order, equality in ((p, q), (q, p)):
        if order.op == equality.op == "not" and equality.args[0].op == "zero":
            test = order.args[0]
            if test.op in ("lt", "ltu") and equal(*test.args) is equality.args[0]:
                return less(test.op, test.args[1], test.args[0])
    return conjoin(p, q)


def implies(premise: Formula, conclusion: Formula) -> Formula:
    return disjoin(invert(premise), conclusion)


def conjuncts(p: Formula) -> tuple[Formula, ...]:
    return p.args if p.op == "and" else () if p is TRUE else (p,)


def factored(p: Formula, q: Formula) -> tuple[Formula, Formula, Formula]:
    """What two conjunctions have in common, and the rest of each."""
    ours, theirs = set(conjuncts(p)), set(conjuncts(q))
    return conjoin(*ours & theirs), conjoin(*ours - theirs), conjoin(*theirs - ours)
