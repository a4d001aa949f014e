"""The definitions in `widening/derived.py` are proved, on the terms that the code itself makes."""

from itertools import product
from types import SimpleNamespace

import pytest
import z3

from rtlgen.description.machine import Law
from rtlgen.proof.laws import prove_law
from rtlgen.search.sampling import agree
from tiler.rtl.operators import apply
from tiler.rtl.terms import number, variable
from tiler.select.widening import bits, derived

BINARY = ("mulh", "mulhu", "div", "mod", "rotl", "rotr", "mulx", "mulux")
OVERFLOWS = ("add_overflows", "sub_overflows", "mul_overflows", "mulu_overflows", "div_overflows")
DOUBLE_DIVISIONS = ("quotx", "remx", "divux", "modux")
FILLED = SimpleNamespace(share=lambda term: term, container=lambda width: width)
UNFILLED = SimpleNamespace(share=lambda term: term, container=lambda width: 2 * width)


def applications(width):
    x, y, carry = variable("x", width), variable("y", width), variable("c", 1)
    yield from (apply(op, x, y) for op in (*BINARY, *OVERFLOWS))
    yield from (apply(op, variable("pair", 2 * width), y) for op in DOUBLE_DIVISIONS if width <= 3)
    for op, carry_in in product(("addc", "subb", "carry", "borrow"), (carry, number(0, 1))):
        yield apply(op, x, y, carry_in)
    for op, count in product(("rotl", "rotr"), {0, 1 % width, width - 1}):
        yield apply(op, x, number(count, width))
    yield apply("bool", carry)
    for part in {1, (width + 1) // 2, width}:
        yield apply("concat", x, variable("field", part))
        yield apply("bitExtract", y, x, width=part)
        yield apply("bitInsert", y, x, variable("field", part))


def unproved(width):
    """Only a word, or a power of two of words, fills its container."""
    definitions = {(derived.reduce(UNFILLED, term), term) for term in applications(width)}
    if width >= 8 and width.bit_count() == 1:
        definitions |= {(derived.reduce(FILLED, term), term) for term in applications(width) if term.op != "mulhu"}
    return [str(term) for definition, term in definitions if not prove_law(Law("", None, definition, term)).proved]


@pytest.mark.parametrize("width", [1, 3, 8, 16, 32, 64])
def test_the_definitions_are_proved(width):
    assert unproved(width) == []


def test_the_definitions_are_proved_at_other_widths(long):
    for width in (*range(2, 64), 128) if long else (13,):
        assert unproved(width) == [], width


@pytest.mark.parametrize("width", [8, 16, 32, 64])
def test_double_width_division_passes_tests(width):
    """It is too hard to prove here, and its definition only restates the operator table."""
    for op in DOUBLE_DIVISIONS:
        term = apply(op, variable("pair", 2 * width), variable("y", width))
        assert agree(derived.reduce(None, term), term)


@pytest.mark.parametrize("width", [8, 16, 32, 64, 128])
def test_long_multiplication_is_proved_over_the_integers(width):
    """Bit-blasting cannot cope with it. Each product of two digits is an unknown within its bounds."""
    x, y, base = variable("x", width), variable("y", width), 1 << width // 2
    products = {pair: z3.Int(f"product{pair}") for pair in product((0, 1), repeat=2)}

    def digits(term):
        return [
            apply("zx", apply("lobits", term, width=width // 2), width=width),
            apply("shrl", term, number(width // 2, width)),
        ]

    known = {apply("mul", digits(x)[i], digits(y)[j]): value for (i, j), value in products.items()}

    def value(term):
        if term in known:
            return known[term]
        if term.op == "shrl":
            return value(term.args[0]) / (1 << term.args[1].value)
        assert term.op in ("add", "zx", "lobits"), term
        return sum(map(value, term.args)) % (1 << term.width)

    exact = sum(each * base ** (i + j) for (i, j), each in products.items())
    solver = z3.Solver()
    solver.add(*(z3.And(each >= 0, each <= (base - 1) ** 2) for each in products.values()))
    solver.add(value(derived.reduce(FILLED, apply("mulhu", x, y))) != exact / base**2)
    assert solver.check() == z3.unsat


@pytest.mark.parametrize("tiles", [(), ("clz", "bswap"), ("msb", "lsb")])
@pytest.mark.parametrize("width", [1, 5, 8, 16, 24, 32, 64])
def test_bit_counts_swaps_and_funnel_shifts_are_proved(width, tiles):
    """For a word of 16 bits, and for one as wide as the operands."""
    x, y, count = (variable(name, width) for name in ("x", "y", "count"))
    terms = [apply(op, x) for op in ("clz", "ctz", "msb", "lsb", "bswap") if op != "bswap" or width % 8 == 0]
    counts = [] if tiles else [number(0, width), number(3, width), *([count] if width <= 16 else [])]
    terms += [apply(op, x, y, each) for op in ("fshl", "fshr") for each in counts]
    for word in {16, max(width, 16)} - {24}:
        widener = SimpleNamespace(
            share=lambda term: term,
            container=lambda n, word=word: word << ((n - 1) // word).bit_length(),
            width=word,
            backend=SimpleNamespace(tiles=tiles),
        )
        laws = [
            Law("", None, bits.reduce(widener, term), term) for term in terms if width != word or term.op not in tiles
        ]
        assert [str(law.result) for law in laws if not prove_law(law).proved] == []


def test_a_damaged_definition_is_refuted(monkeypatch):
    monkeypatch.setattr(derived, "sign_mask", lambda term: apply("shrl", term, number(term.width - 1, term.width)))
    assert {"div(x, y)", "mod(x, y)"} <= set(unproved(3))
