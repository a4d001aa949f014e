"""Hypothesis strategies for well-typed expressions and the values of their variables."""

from fractions import Fraction
from functools import cache
from itertools import product

from hypothesis import strategies as st

from tiler.rtl import floats
from tiler.rtl.operators import OPERATORS, OPTIONAL, letter_width, type_fault
from tiler.rtl.terms import BOOL, make, mask, number, variable

WIDTHS = (1, 2, 8, 16, 32, 64)


@cache
def boundaries(width):
    if width == BOOL:
        return [0, 1]
    sign = 1 << (width - 1)
    values = [0, 1, 2, 3, -1, -2, sign, sign - 1, sign + 1, width - 1, width, width // 2, 8, 255, mask(width // 2)]
    if width in floats.FRACTION_BITS:
        numbers = [floats.from_rational(n / 2, width) for n in map(Fraction, (1, 2, 3, 5, 2**32, 2**32 - 1))]
        specials = [floats.infinity(width), floats.infinity(width) - 1, floats.quiet_nan(width)]
        values += [each | negative for each in numbers + specials for negative in (0, sign)]
    return list(dict.fromkeys(value & mask(width) for value in values))


def bits(width):
    return st.sampled_from(boundaries(width)) | st.integers(0, mask(width or 1))


@cache
def applications(name, widths=WIDTHS):
    """The operator applied to variables, at every combination of widths that it allows."""
    operator = OPERATORS[name]
    found = {}
    for n, m in product(widths, widths):
        args = tuple(variable(f"x{i}", letter_width(letter, n, m)) for i, letter in enumerate(operator.operands))
        term = make(name, letter_width(operator.result, n, m), args)
        if type_fault(term) is None:
            found[term] = None
    return list(found)


@cache
def _yielding(width):
    shapes = (
        [each for each in applications(name) if each.width == width] for name in OPERATORS if name not in OPTIONAL
    )
    return [each for each in shapes if each]


def random_term(generator, width, depth):
    """Over two variables a width. Subterms recur, because that is what simplifications look for."""
    made = {}

    def grow(width, depth):
        if width in made and generator.random() < 0.15:
            return generator.choice(made[width])
        if depth == 0 or not _yielding(width) or generator.random() < 0.25:
            if generator.random() < 0.5:
                return number(generator.choice(boundaries(width)), width)
            return variable(f"{generator.choice('xy')}{width}", width)
        common = [each for each in _yielding(width) if each[0].op in _COMMON]
        shape = generator.choice(generator.choice(common if common and generator.random() < 0.7 else _yielding(width)))
        term = make(shape.op, width, tuple(grow(arg.width, depth - 1) for arg in shape.args))
        made.setdefault(width, []).append(term)
        return term

    return grow(width, depth)


_COMMON = frozenset({
    "add", "sub", "mul", "neg", "and", "or", "xor", "com", "shl", "shrl", "shra", "sx", "zx", "lobits", "concat",
    "bitExtract", "bitInsert", "select", "bit", "not", "eq", "ne", "lt", "ge", "ltu", "leu", "conjoin", "disjoin",
})  # fmt: skip


def random_values(generator, variables):
    def value(width):
        return generator.choice(boundaries(width)) if generator.random() < 0.6 else generator.getrandbits(width or 1)

    return {each: value(each.width) for each in variables}
