"""Expressions to compile, each with inputs for which it is defined and the value that it must have."""

import random
from fractions import Fraction
from typing import NamedTuple

from tests.support.random_terms import applications, boundaries, random_term
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, UndefinedError, apply
from tiler.rtl.terms import (
    BOOL,
    FLOAT,
    ROUNDING_MODE,
    Term,
    leaves,
    make,
    mask,
    number,
    substitute,
    subterms,
    with_args,
)


class Trial(NamedTuple):
    inputs: dict
    """The bits of each variable, and the hardware's rounding mode."""
    expected: int


class Case(NamedTuple):
    term: Term
    trials: list

    @property
    def variables(self):
        return leaves(self.term, "variable")


def is_float(term):
    return term.op in OPERATORS and OPERATORS[term.op].result.isupper()


def uses_floats(term):
    return any(
        part.op in OPERATORS and (is_float(part) or OPERATORS[part.op].operands[0].isupper()) for part in subterms(term)
    )


def agree(term, actual, expected):
    """Which NaN an operation yields is unspecified."""
    return actual == expected or (is_float(term) and all(floats.is_nan(x, term.width) for x in (actual, expected)))


def is_emulated_rightly(target, term, inputs):
    """QEMU's m68k rounds a subnormal double twice, and the FPU quiets NaNs."""

    def is_extreme(part):
        magnitude, least = (
            evaluate(part, inputs.__getitem__) & mask(part.width - 1),
            1 << floats.FRACTION_BITS[part.width],
        )
        is_tiny = part.width == 64 and bool(part.args) and magnitude < 2 * least
        return is_tiny or magnitude > floats.infinity(part.width)

    def parts():
        for part in subterms(term):
            if is_float(part) or (part.op == "temp" and part.bank == FLOAT):
                yield part
            if part.op in OPERATORS:
                yield from (arg for kind, arg in zip(OPERATORS[part.op].operands, part.args) if kind.isupper())

    return target != "m68k" or not any(map(is_extreme, parts()))


def sample(generator, width):
    """Boundaries, counts, numbers of every length, halfway cases, and floats near the integers."""
    kind = generator.randrange(7)
    if kind < 2:
        return generator.choice(boundaries(width))
    if kind == 2:
        return generator.randrange(width)
    length = generator.randint(1, width)
    magnitude = generator.getrandbits(length)
    if kind == 3 and width in floats.FRACTION_BITS:
        return floats.from_rational(Fraction(magnitude, generator.choice((1, 2, -2, -4, 7))), width)
    if kind == 4:
        magnitude = (1 << length - 1 | 1 << max(0, length - generator.choice((25, 54)))) + generator.randint(-1, 1)
    return generator.getrandbits(width) if kind == 5 else generator.choice((magnitude, -magnitude)) & mask(width)


def case_of(term, generator, count):
    if term.width == BOOL:
        term = apply("bit", term)
    variables, trials = leaves(term, "variable"), []
    for _ in range(8 * count):
        inputs = {each: sample(generator, each.width) for each in variables}
        inputs[ROUNDING_MODE] = generator.randrange(4)
        try:
            expected = evaluate(term, inputs.__getitem__)
        except UndefinedError:
            continue
        if not _exposes_a_nan(term, inputs):
            trials.append(Trial(inputs, expected))
        if len(trials) == (count if variables else 1):
            break
    return Case(term, trials)


def _exposes_a_nan(term, inputs):
    try:
        inner = [part for arg in term.args for part in subterms(arg) if is_float(part)]
        return any(floats.is_nan(evaluate(part, inputs.__getitem__), part.width) for part in inner)
    except UndefinedError:
        return True


def _with_bit_vectors(term):
    """No variable holds a bool, so test a bit instead."""
    truths = [each for each in leaves(term, "variable") if each.width == BOOL]
    return substitute(term, {each: apply("bool", _with_width(each, 1)) for each in truths})


def _with_width(leaf, width):
    return make(leaf.op, width, (), f"{leaf.value}_{width}")


def operator_cases(name, widths, count, constants):
    """The operator at all these widths: on variables, with some constant operands, and in each rounding mode."""
    generator = random.Random(name)
    for term in applications(name, widths):
        variants = [term]
        if OPERATORS[name].operands.endswith("2"):
            modes = [ROUNDING_MODE, *(number(mode, 2) for mode in range(4))]
            variants += [with_args(term, (*term.args[:-1], mode)) for mode in modes]
        for _ in range(constants if len(term.args) > 1 else 0):
            fixed = generator.choice([*term.args, term.args[1]])
            bits = sample(generator, fixed.width) if fixed.width else generator.randrange(2)
            variants.append(substitute(term, {fixed: number(bits, fixed.width)}))
        for variant in dict.fromkeys(variants):
            if (case := case_of(_with_bit_vectors(variant), generator, count)).trials:
                yield case


def nested_cases(seed, how_many, count):
    """Random expressions, in which one operator's stale high bits meet the next."""
    generator = random.Random(seed)
    for _ in range(how_many):
        term = random_term(generator, generator.choice((1, 8, 16, 32, 64)), generator.randint(2, 4))
        if (case := case_of(_with_bit_vectors(term), generator, count)).trials:
            yield case
