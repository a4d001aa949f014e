"""What the prover assumes about products, quotients and floats is true, and its rewriting keeps values."""

import random

import pytest

from rtlgen.proof.abstraction import abstract, facts, with_facts
from rtlgen.proof.cut_points import merge_equals
from rtlgen.proof.expressions import Translator, Unknowns
from rtlgen.proof.formulas import all_of, build, equal, nodes, same_float
from rtlgen.proof.polynomials import multiply_out
from rtlgen.proof.simulation import samples, simulate
from rtlgen.proof.solver import ask
from tests.support.random_terms import random_term
from tiler.rtl.terms import make, number, variable


def lemmas(width):
    wide, x, y = variable("wide", 2 * width), variable("x", width), variable("y", width)
    for node in (build("mul", x, y), build("quotx", wide, y, width=width), build("divux", wide, y, width=width)):
        yield from facts(node)
    for product in ("mul", "mulhu"):
        yield equal(build(product, x, y), build(product, y, x))


@pytest.mark.parametrize("width", [2, 3, 4, 5])
def test_lemmas_are_proved_bit_by_bit_at_narrow_widths(width):
    for lemma in lemmas(width):
        assert ask(lemma, 10**8).valid


@pytest.mark.parametrize("width", [8, 16, 32, 64])
def test_lemmas_hold_on_samples_at_real_widths(width):
    lemma = all_of(*lemmas(width))
    order = nodes(lemma)
    assert all(simulate(order, each)[lemma] for each in samples(order, 300))


def test_abstraction_equates_only_equal_operations():
    x, y, mode = variable("x", 32), variable("y", 32), variable("mode", 2)

    def is_valid(first, second):
        return ask(abstract(with_facts(same_float(first, second))), 10**7).valid

    assert is_valid(build("fadd", x, y, mode), build("fadd", y, x, mode))
    assert not is_valid(build("fsub", x, y, mode), build("fsub", y, x, mode))
    assert not is_valid(build("fadd", x, y, mode), build("fadd", x, y, number(0, 2)))
    assert not is_valid(build("fadd", x, y, mode), build("fmul", x, y, mode))
    assert not is_valid(build("mul", x, y), build("mulhu", x, y))
    # Two integers may both look like NaNs and still differ.
    both_nans = build("or", x, number(0x7FC00000, 32)), build("or", y, number(0x7FC00000, 32))
    assert not is_valid(*(build("i2f", each, mode) for each in both_nans))


@pytest.mark.parametrize("change", [multiply_out, lambda formula: merge_equals(formula, 100_000)])
def test_rewriting_keeps_the_value(change, long):
    generator = random.Random(4)
    changed = 0
    for _ in range(2000 if long else 60):
        term = make("mul", 8, (random_term(generator, 8, 2), random_term(generator, 8, 2)))
        unknowns = Unknowns()
        before = Translator(unknowns, unknowns.input, None).meaning(term).value
        after = change(before)
        changed += after is not before
        order = nodes(before, after)
        for assignment in samples(order, 20)[::-1]:
            run = simulate(order, assignment)
            assert run[before] == run[after], term
    assert changed >= 5
