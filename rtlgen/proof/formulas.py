"""Formulas: terms over a few total operators, which are all that the provers need to know.

    number, variable
    add, sub, mul, neg, mulhu, and, or, xor, com, sx, zx, concat
    shl, shrl, shra     a count of the width or more shifts every bit out
    extract             `width` bits of its operand, from bit `value` up
    quotx, divux, f2i   some fixed value outside their domains
    f2i_fits            whether `f2i` to `value` bits is within its domain
    fadd, fsub, fmul, fdiv, fsqrt, fma, f2f, i2f      the only NaN that they yield is the default one
    eq, select          also on bools
    lt, ltu, feq, flt, not, conjoin, disjoin

The constructors fold constants and little else. They share nothing with the compiler's simplifier, so
that a fault there cannot hide itself.
"""

from collections.abc import Callable, Sequence

from tiler.rtl import floats
from tiler.rtl.operators import OPERATORS, UndefinedError, compute
from tiler.rtl.terms import BOOL, FALSE, TRUE, Op, Term, make, mask, number, private_op, signed

EXTRACT, F2I_FITS = private_op("extract"), private_op("f2i_fits")

_PREDICATES = frozenset({"eq", "lt", "ltu", "feq", "flt"})
_SHIFTS = frozenset({"shl", "shrl", "shra"})
_ZERO_IS_NEUTRAL = _SHIFTS | {"add", "sub", "or", "xor"}
_CONSTANT_GOES_RIGHT = frozenset({"add", "mul", "mulhu", "and", "or", "xor", "eq"})


def value_of(formula: Term, operands: Sequence[int]) -> int:
    """The value of one application. Raises UndefinedError where the value is fixed but not known."""
    op, width = formula.op, formula.width
    if op == EXTRACT:
        return operands[0] >> formula.value & mask(width)
    if op in _SHIFTS and operands[1] >= width:
        return mask(width) if op == "shra" and signed(operands[0], width) < 0 else 0
    if op == F2I_FITS:
        try:
            OPERATORS["f2i"].meaning(formula.args[0].width, formula.value, *operands)
        except UndefinedError:
            return 0
        return 1
    return compute(formula, operands)


def build(op: Op, *args: Term, width: int | None = None, value: int | None = None) -> Term:
    """An application, by default as wide as its first operand."""
    if width is None:
        width = BOOL if op in _PREDICATES else args[0].width
    if op in _CONSTANT_GOES_RIGHT and args[0].op == "number":
        args = args[::-1]
    formula = make(op, width, args, value)
    if all(arg.op == "number" for arg in args):
        try:
            return number(value_of(formula, [arg.value for arg in args]), width)
        except UndefinedError:
            return formula
    if op in ("sx", "zx") and width == args[0].width:
        return args[0]
    if len(args) == 2 and args[1].op == "number":
        x, constant = args[0], args[1].value
        if (constant == 0 and op in _ZERO_IS_NEUTRAL) or (constant == mask(width) and op == "and"):
            return x
        if op == "sub":
            return build("add", x, number(-constant, width))
        if op == "add" and x.op == "add" and x.args[1].op == "number":
            return build("add", x.args[0], number(x.args[1].value + constant, width))
    return formula


def base_and_offset(x: Term) -> tuple[Term, int]:
    return (x.args[0], x.args[1].value) if x.op == "add" and x.args[1].op == "number" else (x, 0)


def equal(x: Term, y: Term) -> Term:
    if x.op == "sub" and y is number(0, y.width):
        x, y = x.args
    if base_and_offset(x)[0] is base_and_offset(y)[0]:
        return TRUE if base_and_offset(x) == base_and_offset(y) else FALSE
    return build("eq", x, y)


def negation(p: Term) -> Term:
    return p.args[0] if p.op == "not" else build("not", p)


def _connect(op: Op, neutral: Term, parts: Sequence[Term]) -> Term:
    total = neutral
    for part in dict.fromkeys(parts):
        if part is neutral:
            continue
        if part.op == "number":
            return part
        if part.op == "not" and part.args[0] in parts:
            return negation(neutral)
        total = part if total is neutral else make(op, BOOL, (total, part))
    return total


def all_of(*parts: Term) -> Term:
    return _connect("conjoin", TRUE, parts)


def any_of(*parts: Term) -> Term:
    return _connect("disjoin", FALSE, parts)


def implies(premise: Term, conclusion: Term) -> Term:
    return TRUE if premise is conclusion else any_of(negation(premise), conclusion)


def choose(p: Term, x: Term, y: Term) -> Term:
    if p is TRUE or x is y:
        return x
    return y if p is FALSE else make("select", x.width, (p, x, y))


def extract(x: Term, lowest: int, width: int) -> Term:
    if width == x.width:
        return x
    if x.op == EXTRACT:
        return extract(x.args[0], x.value + lowest, width)
    if x.op in ("sx", "zx") and lowest + width <= x.args[0].width:
        return extract(x.args[0], lowest, width)
    if x.op in ("shrl", "shra") and x.args[1].op == "number" and x.args[1].value + lowest + width <= x.width:
        return extract(x.args[0], x.args[1].value + lowest, width)
    if x.op == "concat":
        high, low = x.args
        if lowest >= low.width:
            return extract(high, lowest - low.width, width)
        if lowest + width <= low.width:
            return extract(low, lowest, width)
    return build(EXTRACT, x, width=width, value=lowest)


def join(pieces: Sequence[Term]) -> Term:
    """The concatenation of pieces, lowest first. Neighbouring fields of one value grow back together."""
    merged = [pieces[0]]
    for high in pieces[1:]:
        low = merged[-1]
        if high.op == low.op == EXTRACT and high.args == low.args and high.value == low.value + low.width:
            merged[-1] = extract(low.args[0], low.value, low.width + high.width)
        else:
            merged.append(high)
    total = merged[0]
    for high in merged[1:]:
        total = build("concat", high, total, width=high.width + total.width)
    return total


def is_zero(x: Term) -> Term:
    return equal(x, number(0, x.width))


def is_negative(x: Term) -> Term:
    return build("lt", x, number(0, x.width))


def magnitude(x: Term) -> Term:
    return choose(is_negative(x), build("neg", x), x)


def is_nan(x: Term) -> Term:
    beyond = build("ltu", number(floats.infinity(x.width), x.width - 1), extract(x, 0, x.width - 1))
    if x.width != floats.EXTENDED:
        return beyond
    precision = floats.PRECISION[x.width]
    exponent, leading = extract(x, precision, floats.exponent_bits(x.width)), extract(x, precision - 1, 1)
    return any_of(beyond, all_of(negation(is_zero(exponent)), is_zero(leading)))


def same_float(x: Term, y: Term) -> Term:
    """The same bits, or both NaN."""
    return any_of(equal(x, y), all_of(is_nan(x), is_nan(y)))


def nodes(*formulas: Term) -> list[Term]:
    """The distinct subformulas, each after its operands."""
    done: dict[Term, None] = {}
    stack = list(reversed(formulas))
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def with_operands(formula: Term, args: Sequence[Term]) -> Term:
    if tuple(args) == formula.args:
        return formula
    if formula.op == EXTRACT:
        return extract(args[0], formula.value, formula.width)
    if formula.op in _CONSTRUCTORS:
        return _CONSTRUCTORS[formula.op](*args)
    return build(formula.op, *args, width=formula.width, value=formula.value)


def rewrite(formula: Term, change: Callable[[Term], Term]) -> Term:
    """Apply `change` once to each subformula, from the leaves up."""
    changed: dict[Term, Term] = {}
    for node in nodes(formula):
        changed[node] = change(with_operands(node, [changed[arg] for arg in node.args]))
    return changed[formula]


_CONSTRUCTORS: dict[str, Callable[..., Term]] = {
    "eq": equal,
    "not": negation,
    "conjoin": all_of,
    "disjoin": any_of,
    "select": choose,
}
