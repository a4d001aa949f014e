"""The vectorized operators against the operator table."""

from itertools import product

import numpy as np
import pytest

from rtlgen.synthesis.samples import Input, columns, sample
from rtlgen.synthesis.vectors import evaluate, fingerprints
from tiler.rtl import evaluate as reference
from tiler.rtl.operators import OPERATORS, UndefinedError, apply
from tiler.rtl.terms import number, variable


def terms(width):
    x, y = variable("x", width), variable("y", width)
    for name, operator in OPERATORS.items():
        if operator.operands in ("n", "nn") and not operator.names_width and (name != "bswap" or width % 8 == 0):
            yield apply(name, *(x, y)[: len(operator.operands)])
    low, less, same = apply("lobits", x, width=width // 2), apply("ltu", y, number(width, width)), apply("eq", x, y)
    shifted = apply("shl", x, y)
    yield from (apply(extend, low, width=width) for extend in ("sx", "zx"))
    yield from (apply("concat", low, y), apply("bit", apply("not", less)), apply("select", less, shifted, x))
    yield from (apply(op, less, apply("eq", shifted, x)) for op in ("conjoin", "disjoin"))
    yield apply("select", same, x, shifted)


@pytest.mark.parametrize("width", [4, 7, 32, 64])
def test_every_operator_has_the_tables_meaning_and_domain(width):
    inputs, names = (Input(width),) * 2, [variable(name, width) for name in "xy"]
    cases = list(product(range(16), repeat=2)) if width == 4 else [*sample(inputs, 200), (1 << width - 1, 2**width - 1)]

    def expected(term, case):
        try:
            return reference.evaluate(term, dict(zip(names, case)).__getitem__)
        except UndefinedError:
            return None

    for term in terms(width):
        values, defined = evaluate(term, dict(zip(names, columns(inputs, cases))))
        got = [value if known else None for value, known in zip(values.tolist(), np.broadcast_to(defined, len(cases)))]
        assert got == [expected(term, case) for case in cases], term


def test_fingerprints_tell_apart_words_that_differ_only_at_the_top():
    rows = np.array([[bit << 63 for bit in bits] for bits in product((0, 1), repeat=8)], np.uint64)
    assert len(set(fingerprints(rows, 64).tolist())) == len(rows)
