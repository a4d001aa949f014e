"""The normal form of bit vectors: sums of products for arithmetic, and runs of slices for shifts and masks.

It shares nothing with the compiler's simplifier. Each rule is an identity, so a missing one costs only a
question to the solver.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, groupby, pairwise

from rtlgen.validate.symbolic.formulas import FALSE, TRUE, Formula, by_age, memoized, node, number
from tiler.rtl.terms import mask

Linear = tuple[int, tuple[tuple[Formula, int], ...]]
"""A constant, and atoms with their coefficients."""

_MOST_MONOMIALS = 16
_HIGHEST_DEGREE = 4
_MOST_RUNS = 5
"""A constant with more runs of equal bits is not worth cutting a value up for."""


# Sums.


@memoized
def linear(x: Formula) -> Linear:
    if x.op == "number":
        return x.value, ()
    if x.op == "sum":
        return x.value[0], tuple(zip(x.args, x.value[1]))
    if x.op == "not":
        return _combined(((x.args[0], -1),), -1, x.width)
    if x.op == "concat" and x.args[0].op == "number":
        low = x.args[0]
        return _combined(((widened(concat(*x.args[1:]), x.width), 1 << low.width),), low.value, x.width)
    return 0, ((x, 1),)


def _combined(terms: Iterable[tuple[Formula, int]], constant: int, width: int) -> Linear:
    ones, found = mask(width), dict[Formula, int]()
    for term, factor in terms:
        offset, atoms = linear(term)
        constant += offset * factor
        for atom, coefficient in atoms:
            coefficient = coefficient * factor & ones
            if coefficient and not coefficient & 1 and atom.op == "concat":
                # The high bits of the atom are multiplied away.
                atom = widened(extract(atom, 0, width - _trailing_zeros(coefficient)), width)
            found[atom] = (found.get(atom, 0) + coefficient) & ones
    return constant & ones, tuple([(atom, found[atom]) for atom in sorted(found, key=by_age) if found[atom]])


def weighted_sum(terms: Iterable[tuple[Formula, int]], constant: int, width: int) -> Formula:
    constant, atoms = _combined(terms, constant, width)
    if not atoms:
        return number(constant, width)
    if width == 1:
        return xor(number(constant, 1), *(atom for atom, _ in atoms))
    if len(atoms) == 1:
        ((atom, coefficient),) = atoms
        if coefficient == 1 and not constant:
            return atom
        if coefficient == constant == mask(width) and atom.op != "sum":
            return invert(atom)
        if atom.op == "concat" and coefficient.bit_count() == 1 and constant < coefficient:
            shift = _trailing_zeros(coefficient)
            return _joined([number(constant, shift), extract(atom, 0, width - shift)])
    args, coefficients = zip(*atoms)
    return node("sum", width, args, (constant, coefficients))


@memoized
def add(x: Formula, y: Formula) -> Formula:
    return weighted_sum(((x, 1), (y, 1)), 0, x.width)


@memoized
def subtract(x: Formula, y: Formula) -> Formula:
    return weighted_sum(((x, 1), (y, -1)), 0, x.width)


@memoized
def plus(x: Formula, constant: int) -> Formula:
    return weighted_sum(((x, 1),), constant, x.width)


@memoized
def scale(x: Formula, factor: int) -> Formula:
    return weighted_sum(((x, factor),), 0, x.width)


@memoized
def multiply(x: Formula, y: Formula) -> Formula:
    (a, xs), (b, ys) = linear(x), linear(y)
    if not xs or not ys:
        return scale(y, a) if not xs else scale(x, b)
    if x.width == 1:
        return conjoin(x, y)
    degree = sum(max(len(_factors(atom)) for atom, _ in each) for each in (xs, ys))
    if len(xs) * len(ys) > _MOST_MONOMIALS or degree > _HIGHEST_DEGREE:
        return node("product", x.width, tuple(sorted((x, y), key=by_age)))
    monomials = [
        (node("product", x.width, tuple(sorted(_factors(p) + _factors(q), key=by_age))), c * d)
        for p, c in xs
        for q, d in ys
    ]
    return weighted_sum([*monomials, (x, b), (y, a)], -a * b, x.width)


def _factors(atom: Formula) -> tuple[Formula, ...]:
    return atom.args if atom.op == "product" else (atom,)


def _trailing_zeros(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def _fixed_low_bits(total: Formula) -> int:
    """How many low bits of a sum are those of its constant."""
    return min(map(_trailing_zeros, total.value[1]))


# Slices.


@memoized
def _wholes(width: int) -> dict[Formula, Formula]:
    """For the low bits of values of this width, the first value that they were taken from."""
    return {}


def widened(x: Formula, width: int) -> Formula:
    """Some value whose low bits are `x`, and if possible the one that they came from."""
    last = x.args[-1] if x.op == "concat" else x
    if last.op == "fill":
        return sign_extend(x, width)
    if x.op == "slice" and not x.value and x.args[0].width >= width:
        return extract(x.args[0], 0, width)
    return _wholes(width).get(x) or zero_extend(x, width)


@memoized
def extract(x: Formula, lowest: int, width: int) -> Formula:
    if width == x.width:
        return x
    found = _extracted(x, lowest, width)
    if not lowest and x.op in ("sum", "product", "and", "xor", "not", "select", "load") and found.op == x.op:
        _wholes(x.width).setdefault(found, x)
    return found


def _extracted(x: Formula, lowest: int, width: int) -> Formula:
    op, args, top = x.op, x.args, lowest + width
    if op == "number":
        return number(x.value >> lowest, width)
    if op == "slice":
        return extract(args[0], x.value + lowest, width)
    if op == "load":
        return node(op, width, args, x.value._replace(bit=x.value.bit + lowest))
    if op == "fill":
        return fill(args[0], width)
    if op == "concat":
        spans = zip(args, pairwise(accumulate((each.width for each in args), initial=0)))
        cuts = ((each, start, max(start, lowest), min(end, top)) for each, (start, end) in spans)
        return concat(*[extract(each, low - start, high - low) for each, start, low, high in cuts if low < high])
    if op in _BITWISE:
        return _BITWISE[op](*[extract(each, lowest, width) for each in args])
    if op == "select":
        return select(args[0], extract(args[1], lowest, width), extract(args[2], lowest, width))
    if op in ("sum", "product") and lowest and top < x.width:
        return extract(extract(x, 0, top), lowest, width)
    if op == "product" and not lowest:
        total = number(1, width)
        for each in args:
            total = multiply(total, extract(each, 0, width))
        return total
    if op == "sum" and (shift := min(lowest, _fixed_low_bits(x))) + (not lowest):
        terms = [(extract(each, 0, top - shift), factor >> shift) for each, factor in zip(args, x.value[1])]
        return extract(weighted_sum(terms, x.value[0] >> shift, top - shift), lowest - shift, width)
    return node("slice", width, (x,), lowest)


@memoized
def concat(*parts: Formula) -> Formula:
    """Lowest first."""
    found = _joined(parts)
    if found.op == "concat" and len(found.args) == 2 and found.args[0].op == "number":
        low, rest = found.args
        if rest.op != "fill" and (whole := widened(rest, found.width)).op != "concat":
            return weighted_sum(((whole, 1 << low.width),), low.value, found.width)
    return found


def _joined(parts: Iterable[Formula]) -> Formula:
    run: list[Formula] = []
    for part in parts:
        for piece in part.args if part.op == "concat" else (part,):
            while run and (merged := _merged(run[-1], piece)):
                piece = merged
                run.pop()
            run += piece.args if piece.op == "concat" else (piece,)
    return run[0] if len(run) == 1 else node("concat", sum(each.width for each in run), tuple(run))


def _merged(low: Formula, high: Formula) -> Formula | None:
    width = low.width + high.width
    if low.op == high.op == "number":
        return number(high.value << low.width | low.value, width)
    if low.op == high.op == "load" and low.args == high.args and low.value.bit + low.width == high.value.bit:
        return node("load", width, low.args, low.value)
    if high.op == "slice" and (start := high.value - low.width) >= 0 and extract(high.args[0], start, low.width) is low:
        return extract(high.args[0], start, width)
    if (bit := _repeated(high)) and bit is _repeated(low):
        return fill(bit, width)
    return None


def _repeated(x: Formula) -> Formula | None:
    return x.args[0] if x.op == "fill" else x if x.width == 1 else None


def pieces(x: Formula) -> Sequence[Formula]:
    """Lowest first, with constant bits apart from the others."""
    if x.op == "sum" and (shift := _fixed_low_bits(x)):
        return number(x.value[0], shift), extract(x, shift, x.width - shift)
    return x.args if x.op == "concat" else (x,)


def fill(bit: Formula, width: int) -> Formula:
    if bit.op == "number":
        return number(-bit.value, width)
    return bit if width == 1 else node("fill", width, (bit,))


def sign(x: Formula) -> Formula:
    return extract(x, x.width - 1, 1)


def zero_extend(x: Formula, width: int) -> Formula:
    return x if width == x.width else concat(x, number(0, width - x.width))


def sign_extend(x: Formula, width: int) -> Formula:
    return x if width == x.width else concat(x, fill(sign(x), width - x.width))


def insert(whole: Formula, lowest: int, field: Formula) -> Formula:
    top = lowest + field.width
    below = [extract(whole, 0, lowest)] if lowest else []
    above = [extract(whole, top, whole.width - top)] if top < whole.width else []
    return concat(*below, field, *above)


def unsigned_width(x: Formula) -> int:
    """Of the narrowest value that `x` plainly extends with zeros."""
    last = x.args[-1] if x.op == "concat" else x
    return max(1, x.width - last.width + last.value.bit_length()) if last.op == "number" else x.width


def signed_width(x: Formula) -> int:
    """Of the narrowest value that `x` plainly extends with its sign."""
    last = x.args[-1] if x.op == "concat" else x
    below = x.width - last.width
    if last.op == "number":
        return below + 1 + int.bit_length(min(last.value, last.value ^ mask(last.width)))
    if last.op == "fill":
        return below + (not below or sign(x.args[-2]) is not last.args[0])
    return x.width


# Bitwise operators.


@memoized
def invert(x: Formula) -> Formula:
    if x.op == "number":
        return number(~x.value, x.width)
    if x.op == "not":
        return x.args[0]
    if x.op == "sum":
        return weighted_sum(((x, -1),), -1, x.width)
    if x.op == "concat":
        return concat(*map(invert, x.args))
    return fill(invert(x.args[0]), x.width) if x.op == "fill" else node("not", x.width, (x,))


@memoized
def conjoin(*operands: Formula) -> Formula:
    width = operands[0].width if operands else 1
    constant, found = mask(width), set[Formula]()
    for operand in operands:
        for each in operand.args if operand.op == "and" else (operand,):
            if each.op == "number":
                constant &= each.value
            else:
                found.add(each)
    if not constant or any(each.op == "not" and each.args[0] in found for each in found):
        return number(0, width)
    return _bitwise("and", found, constant, mask(width), width)


def disjoin(*operands: Formula) -> Formula:
    return invert(conjoin(*map(invert, operands)))


@memoized
def xor(*operands: Formula) -> Formula:
    width = operands[0].width
    constant, found, waiting = 0, set[Formula](), list(operands)
    for each in waiting:
        if each.op in ("xor", "not"):
            waiting += each.args
            constant ^= mask(width) * (each.op == "not")
        elif each.op == "number":
            constant ^= each.value
        else:
            found ^= {each}
    if constant >> (width - 1):
        return invert(_bitwise("xor", found, constant ^ mask(width), 0, width))
    return _bitwise("xor", found, constant, 0, width)


def _bitwise(op: str, found: set[Formula], constant: int, neutral: int, width: int) -> Formula:
    args = sorted(found, key=by_age)
    if constant != neutral or not args:
        args.append(number(constant, width))
    if len(args) == 1:
        return args[0]
    return (width > 1 and _piecewise(op, args)) or node(op, width, tuple(args))


def _piecewise(op: str, args: Sequence[Formula]) -> Formula | None:
    """The result, if no piece of it depends on two operands."""
    width, cuts, taken = args[0].width, {0}, 0
    for arg in args:
        sizes, at = [each.width for each in pieces(arg)], 0
        if arg.op == "number":
            sizes = [len(list(run)) for _, run in groupby(f"{arg.value:0{width}b}"[::-1])]
            sizes = sizes if len(sizes) <= _MOST_RUNS else [width]
        for size in sizes:
            if extract(arg, at, size).op != "number":
                if taken & mask(size) << at:
                    return None
                taken |= mask(size) << at
            at += size
            cuts.add(at)
    if len(cuts) == 2:
        return None
    spans = pairwise(sorted(cuts))
    return concat(*[_BITWISE[op](*[extract(each, low, high - low) for each in args]) for low, high in spans])


_BITWISE: dict[str, Callable[..., Formula]] = {"and": conjoin, "xor": xor, "not": invert}


@memoized
def select(condition: Formula, x: Formula, y: Formula) -> Formula:
    if condition is TRUE or x is y:
        return x
    if condition is FALSE:
        return y
    if condition.op == "not":
        return select(condition.args[0], y, x)
    if x.op == "select" and x.args[0] is condition:
        return select(condition, x.args[1], y)
    if y.op == "select" and y.args[0] is condition:
        return select(condition, x, y.args[2])
    if x.op == y.op == "number" and {x.value, y.value} in ({0, 1}, {0, mask(x.width)}):
        bit = condition if x.value else invert(condition)
        return zero_extend(bit, x.width) if x.value + y.value == 1 else fill(bit, x.width)
    if x.width == 1 and "number" in (x.op, y.op):
        return disjoin(conjoin(condition, x), conjoin(invert(condition), y))
    for significant, extend in ((unsigned_width, zero_extend), (signed_width, sign_extend)):
        if (narrow := max(significant(x), significant(y))) < x.width:
            return extend(select(condition, extract(x, 0, narrow), extract(y, 0, narrow)), x.width)
    return node("select", x.width, (condition, x, y))
