"""Formulas, and their translations for the solver, mean what the interpreter says that their terms do."""

from contextlib import suppress
from random import Random

import z3

from rtlgen.proof.formulas import all_of, equal, nodes
from rtlgen.proof.simulation import simulate
from rtlgen.validate.deciding.integers import integer_script
from rtlgen.validate.deciding.solver import Translation
from rtlgen.validate.symbolic import formulas
from rtlgen.validate.symbolic.algebra import plus
from rtlgen.validate.symbolic.memory import Substitution, load, locate, store
from rtlgen.validate.symbolic.operators import application, defined
from tests.support.random_terms import WIDTHS, applications, boundaries, random_term
from tiler.rtl import floats
from tiler.rtl import terms as rtl
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, UndefinedError, apply


def formula_of(term, variables, word):
    if term.op == "number":
        return formulas.number(term.value, term.width or 1)
    if term.op == "variable":
        return variables.setdefault(term, formulas.fresh(term.width or 1))
    return application(term.op, term.width or 1, word, *(formula_of(each, variables, word) for each in term.args))


def check(term, random):
    """Gives how many values were compared."""
    variables, compared = {}, 0
    formula = formula_of(term, variables, random.choice((16, 32, 64)))
    translation = Translation((), {})
    names = {each: translation.bits(variables[each]).name for each in variables}
    translated = translation.bits(formula), translation.bits(defined(formula))
    for _ in range(4):
        values = {x: random.choice([*boundaries(x.width), random.getrandbits(x.width or 1)]) for x in variables}
        with suppress(UndefinedError):
            wanted = evaluate(term, values.__getitem__)
            found = simulate(nodes(*translated), {names[each]: value for each, value in values.items()})
            folded = Substitution({variables[x]: formulas.number(v, x.width or 1) for x, v in values.items()})(formula)
            if not _handles_nan(term, values):
                assert [found[each] for each in translated] == [wanted, 1], (term, values)
                assert folded.op != "number" or folded.value == wanted, (term, values)
                compared += 1
    return compared


def _handles_nan(term, values):
    """Which NaN a conversion yields is not specified."""
    with suppress(UndefinedError):
        converted = (each.args[0] for each in rtl.subterms(term) if each.op == "f2f")
        return any(floats.is_nan(evaluate(each, values.__getitem__), each.width) for each in converted)
    return True


def test_each_operator_keeps_its_value():
    random = Random(0)
    assert sum(check(term, random) for name in OPERATORS for term in applications(name)) > 1500


def test_random_expressions_keep_their_values(long):
    random, count = Random(1), 40_000 if long else 1500
    assert sum(check(random_term(random, random.choice(WIDTHS), 4), random) for _ in range(count)) > 2 * count


def test_an_integer_in_a_biased_double_keeps_its_value():
    x, mode = rtl.variable("x", 32), rtl.variable("mode", 2)
    biased = apply("concat", rtl.number(0x43300000, 32), x)
    random = Random(2)
    assert (
        sum(check(apply("fsub", biased, rtl.number(0x4330000080000000, 64), mode), random) for _ in range(100)) == 400
    )


def test_the_integer_encoding_allows_every_true_value(long):
    random, context, allowed = Random(3), z3.Context(), 0
    for _ in range(3000 if long else 150):
        variables, translation = {}, Translation((), {})
        whole = translation.bits(formula_of(random_term(random, random.choice(WIDTHS[2:]), 3), variables, 32))
        unknowns = [each for each in nodes(whole) if each.op == "variable"]
        found = simulate(nodes(whole), {each.name: random.choice(boundaries(each.width)) for each in unknowns})
        pinned = all_of(*(equal(each, rtl.number(found[each], each.width)) for each in (*unknowns, whole)))
        solver = z3.SimpleSolver(ctx=context)
        solver.set(rlimit=200_000)
        solver.from_string(integer_script(apply("not", pinned)).text)
        answer = solver.check()
        assert answer != z3.unsat, whole
        allowed += answer == z3.sat
    assert allowed > 100


def test_loads_find_the_bytes_that_were_stored():
    random = Random(4)
    for direction, order in ((1, "little"), (-1, "big")):
        for _ in range(100):
            base, image = formulas.fresh(32), bytearray(random.randbytes(16))
            whole = formulas.number(int.from_bytes(image, order), 128)
            memory = store(formulas.fresh(formulas.MEMORY), locate(plus(base, -8), 128, direction), whole)
            for _ in range(6):
                size = random.choice((1, 2, 4, 8))
                offset, data = random.randrange(17 - size), random.randbytes(size)
                place = locate(plus(base, offset - 8), 8 * size, direction)
                assert load(memory, place).value == int.from_bytes(image[offset : offset + size], order)
                image[offset : offset + size] = data
                memory = store(memory, place, formulas.number(int.from_bytes(data, order), 8 * size))
