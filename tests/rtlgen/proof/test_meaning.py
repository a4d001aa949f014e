"""The prover and the interpreter give every operator the same value and the same domain."""

import random

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rtlgen.proof.expressions import Translator, Unknowns
from rtlgen.proof.formulas import all_of, equal, implies, negation, nodes, same_float
from rtlgen.proof.operators import FLOAT_ARITHMETIC
from rtlgen.proof.simulation import simulate
from rtlgen.proof.solver import ask
from tests.support.random_terms import WIDTHS, applications, bits, random_term, random_values
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, UndefinedError
from tiler.rtl.terms import BOOL, leaves, number, substitute


def interpreted(term, values):
    try:
        return evaluate(term, values.__getitem__)
    except UndefinedError:
        return None


def translated(term):
    unknowns = Unknowns()
    return Translator(unknowns, unknowns.input, None).meaning(term), unknowns.inputs


def agreement(term, values):
    """The operands go in after translation, so that Z3 does the arithmetic and no constant folding can."""
    (value, defined), inputs = translated(term)
    expected = interpreted(term, values)
    same = same_float if term.op in FLOAT_ARITHMETIC else equal
    claim = negation(defined) if expected is None else all_of(defined, same(value, number(expected, term.width)))
    given = {inputs[leaf]: values[leaf] for leaf in inputs}
    unknowns = (node for node in nodes(claim) if node.op == "variable")
    return substitute(claim, {each: number(given.get(each, 0), each.width) for each in unknowns})


@pytest.mark.parametrize("name", OPERATORS)
def test_z3_agrees_with_the_interpreter(name, long):
    def case(term):
        return st.tuples(st.just(term), st.fixed_dictionaries({arg: bits(arg.width) for arg in term.args}))

    claims = {}

    @settings(max_examples=300 if long else 40, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
    @given(st.sampled_from(applications(name)).flatmap(case))
    def collect(example):
        claims[agreement(*example)] = example

    collect()
    # One question for all is far quicker; the second pass only names the culprit.
    assert ask(all_of(*claims), 10**8).valid, [each for claim, each in claims.items() if not ask(claim, 10**8).valid]


@pytest.mark.parametrize("name", [name for name in OPERATORS if name[0] != "f"])
def test_formulas_agree_on_every_small_operand(name):
    for term in applications(name, (1, 2, 3, 4)):
        widths = [arg.width or 1 for arg in term.args]
        if sum(widths) <= 9:
            (value, defined), inputs = translated(term)
            for packed in range(1 << sum(widths)):
                values = {arg: packed >> sum(widths[:i]) & (1 << widths[i]) - 1 for i, arg in enumerate(term.args)}
                run = simulate(nodes(value, defined), {inputs[arg].value: values[arg] for arg in inputs})
                assert (run[value] if run[defined] else None) == interpreted(term, values), (term, values)


def test_constant_folding_keeps_the_meaning_of_whole_expressions(long):
    generator = random.Random(1)
    for _ in range(30_000 if long else 1500):
        term = random_term(generator, generator.choice((BOOL, *WIDTHS)), 3)
        (value, defined), inputs = translated(term)
        order = nodes(value, defined)
        for _ in range(3):
            values = random_values(generator, leaves(term, "variable"))
            run = simulate(order, {inputs[leaf].value: values[leaf] for leaf in inputs})
            assert (run[value] if run[defined] else None) == interpreted(term, values), (term, values)


def test_a_computed_nan_may_be_any_nan():
    term = applications("fadd")[0]
    (value, _), inputs = translated(term)
    nan = number(floats.quiet_nan(term.width), term.width)
    given_nan = equal(inputs[term.args[0]], nan)
    assert ask(implies(given_nan, same_float(value, nan)), 10**8).valid
    assert ask(implies(given_nan, equal(value, nan)), 10**8).refutation is not None
