"""Division by constants, after Granlund and Montgomery's "Division by Invariant Integers using Multiplication".

Requires numbered values, and keeps them. A division stays if its tile is cheaper than the tiles of the
replacement. A remainder is taken from its quotient where the machine does that anyway, so that the two are shared.
"""

from functools import cache, partial

from tiler.analysis.costs import operator_cost, tile_cost
from tiler.analysis.intervals import Interval, Intervals
from tiler.analysis.ssa import Definitions, is_atom, statements
from tiler.optimize.scalar.gvn import gvn
from tiler.rtl.exits import Branch
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Op, Term, assign, number, signed, subterms
from tiler.target.backend import Backend

_QUOTIENTS: dict[Op, Op] = {"rem": "quot", "mod": "div", "modu": "divu"}
_DIVISIONS = {*_QUOTIENTS, *_QUOTIENTS.values()}


def expand_constant_divisions(procedure: Procedure, backend: Backend) -> None:
    blocks = procedure.blocks.values()
    found = [
        (block, index, location, value)
        for block in blocks
        for index, (location, value) in enumerate(statements(block))
        if value.op in _DIVISIONS and value.width == backend.storage.word
    ]
    if not found:
        return
    definitions = Definitions(procedure).value
    intervals = cache(partial(Intervals, procedure, backend.storage.word))
    for block in blocks:
        if isinstance(block.exit, Branch):
            block.exit = block.exit.rewritten(lambda condition: _test_of_low_bits(condition, definitions))
    changes = []
    for block, index, location, value in found:
        is_constant = value.args[1].op == "number"
        dividends = intervals().of(value.args[0], block.label) if is_constant else Interval.of_signed(value.width)
        if (
            not (is_constant and procedure.favours_size)
            and (cheapest := _cheapest(value, dividends, backend)) is not value
        ):
            changes.append((block, index, assign(location, cheapest)))
    for block, index, rtl in changes:
        block.body[index] = rtl
    if changes:
        gvn(procedure, backend)


def _test_of_low_bits(condition: Term, definitions: dict[Term, Term]) -> Term:
    """Whether a remainder by a power of two is zero does not depend on the sign."""
    if condition.op in ("eq", "ne") and condition.args[1] is number(0, condition.args[1].width):
        value = definitions.get(condition.args[0])
        if value and value.op == "rem" and value.args[1].op == "number" and value.args[1].value.bit_count() == 1:
            return apply(condition.op, apply("modu", *value.args), condition.args[1])
    return condition


def _cheapest(value: Term, dividends: Interval, backend: Backend) -> Term:
    x, y = value.args
    op = _QUOTIENTS.get(value.op, value.op)
    is_high_dear = tile_cost("mulhu", backend) > tile_cost("mul", backend)
    result = quotient_by(op, x, y.value, dividends, is_high_dear) if y.op == "number" else None
    if result is None and op != value.op and op in backend.tiles:
        result = apply(op, x, y)
    if result is None:
        return value
    if op != value.op:
        result = apply("sub", x, apply("mul", result, y))
    result = simplify(result)
    parts = [each for each in dict.fromkeys(subterms(result)) if not is_atom(each) and each.width == value.width]
    if not all(each.op in backend.tiles or each.op == "zx" for each in parts):
        return value
    # One instruction may do a product and a difference together, which this sum does not see.
    cost = sum(operator_cost(each, backend) for each in parts) - (op != value.op)
    return result if cost <= tile_cost(value.op, backend) else value


def quotient_by(op: Op, x: Term, bits: int, dividends: Interval, avoid_high: bool = True) -> Term | None:
    """`op(x, bits)` without a division, for x among the `dividends`. It may mention a part twice."""
    divisor = bits if op == "divu" else signed(bits, x.width)
    if abs(divisor) < 2 or (op == "div" and divisor < 0):
        return None
    if op == "divu":
        return _unsigned(x, divisor, dividends.precision if dividends.low >= 0 else x.width, avoid_high)
    if op == "div":
        sign = _sign(x)
        return apply("xor", _unsigned(apply("xor", x, sign), divisor, dividends.precision, avoid_high), sign)
    quotient = _truncated(x, abs(divisor), dividends.precision, avoid_high)
    return quotient if divisor > 0 else apply("neg", quotient)


def _by(op: Op, x: Term, constant: int) -> Term:
    return apply(op, x, number(constant, x.width))


def _sign(x: Term) -> Term:
    return _by("shra", x, x.width - 1)


def _reciprocal(divisor: int, width: int, precision: int) -> tuple[int, int]:
    """The least shift, and its multiplier, that divide every number of `precision` bits exactly."""
    shift = 0
    while -(1 << width + shift) % divisor > 1 << width + shift - precision:
        shift += 1
    return -(-(1 << width + shift) // divisor), shift


def _short_product(x: Term, divisor: int, precision: int, room: int) -> tuple[Term, Term] | None:
    """A product and the shift that makes it the quotient, if it fits in `room` bits and so needs no high word."""
    multiplier, shift = _reciprocal(divisor, precision, precision)
    if precision + multiplier.bit_length() > room or precision + shift >= x.width:
        return None
    return _by("mul", x, multiplier), number(precision + shift, x.width)


def _unsigned(x: Term, divisor: int, precision: int, avoid_high: bool) -> Term:
    width = x.width
    if divisor.bit_count() == 1:
        return _by("shrl", x, divisor.bit_length() - 1)
    if divisor >> (width - 1):
        return apply("zx", apply("bit", _by("geu", x, divisor)), width=width)
    if avoid_high and (product := _short_product(x, divisor, precision, width)):
        return apply("shrl", *product)
    multiplier, shift = _reciprocal(divisor, width, precision)
    if not multiplier >> width:
        return _by("shrl", _by("mulhu", x, multiplier), shift)
    if zeros := (divisor & -divisor).bit_length() - 1:
        return _unsigned(_by("shrl", x, zeros), divisor >> zeros, precision - zeros, avoid_high)
    # The multiplier has one bit too many, which adds x. Halving first keeps the sum in a word.
    high = _by("mulhu", x, multiplier)
    return _by("shrl", apply("add", _by("shrl", apply("sub", x, high), 1), high), shift - 1)


def _truncated(x: Term, divisor: int, precision: int, avoid_high: bool) -> Term:
    width = x.width
    if divisor.bit_count() == 1:
        count = divisor.bit_length() - 1
        bias = _by("shrl", x if count == 1 else _sign(x), width - count)
        return _by("shra", apply("add", x, bias), count)
    if avoid_high and (product := _short_product(x, divisor, precision, width - 1)):
        return apply("sub", apply("shra", *product), _sign(x))
    multiplier, shift = _reciprocal(divisor, width, precision)
    high = _by("mulh", x, multiplier)
    if multiplier >> (width - 1):
        high = apply("add", high, x)
    return apply("sub", _by("shra", high, shift), _sign(x))
