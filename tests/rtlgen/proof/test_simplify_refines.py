"""Wherever a term is defined, its normal form is defined and has the same value."""

import random

from tests.support.random_terms import WIDTHS, random_term, random_values
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, UndefinedError, type_fault
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import BOOL, leaves, subterms


def outcome(term, values):
    try:
        return evaluate(term, values.__getitem__)
    except UndefinedError:
        return None


def test_simplify_refines_random_terms(long):
    generator = random.Random(2)
    for _ in range(200_000 if long else 5000):
        term = random_term(generator, generator.choice((BOOL, 32, 32, *WIDTHS)), generator.randint(2, 4))
        normal = simplify(term)
        assert normal.width == term.width, term
        assert not [part for part in subterms(normal) if part.op in OPERATORS and type_fault(part)], term
        for _ in range(0 if normal is term else 8):
            values = random_values(generator, leaves(term, "variable"))
            if (expected := outcome(term, values)) is not None:
                assert outcome(normal, values) == expected, (term, normal, values)


def test_negate_yields_the_opposite():
    generator = random.Random(3)
    for _ in range(1000):
        condition = simplify(random_term(generator, BOOL, 2))
        for _ in range(4):
            values = random_values(generator, leaves(condition, "variable"))
            if (expected := outcome(condition, values)) is not None:
                assert outcome(negate(condition), values) == 1 - expected, (condition, values)
