"""Daly's machines, against a brute force that shares no search code: every program, on every input."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from rtlgen.proof.refinement import Verdict
from rtlgen.synthesis import patterns
from rtlgen.synthesis.enumeration import Space
from rtlgen.synthesis.proving import Prover
from rtlgen.synthesis.samples import Input, sample, table
from rtlgen.synthesis.vocabulary import choose_vocabulary
from tests.support.running import mostly_long
from tests.support.synthesis import MACHINES, analysed, library, spelling
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import leaves, subterms, temp

TEMPS = [temp(index, 4) for index in (1, 2, 3)]
EVERY_INPUT = dict(zip(TEMPS, np.indices((16, 16, 16), np.uint8).reshape(3, -1)))

CASES = [
    ("nand_sub", "com and or xor neg add sub", 3, None),
    ("nand_sub", "com and or xor neg add sub", 3, "energy"),
    ("compare", "0 1 eq ne ltu leu gtu geu", 2, None),
    ("linear", "0 1 neg add sub mul", 2, None),
]


def tabulate(meaning, names):
    cases = product(range(16), repeat=len(names))
    values = [evaluate(meaning, dict(zip(names, case)).__getitem__) for case in cases]
    return np.array(values, np.uint8).reshape((16,) * len(names))


def truth_table(term):
    names = leaves(term, "temp")
    return np.broadcast_to(tabulate(term, names)[tuple(EVERY_INPUT[each] for each in names)], 16**3).tobytes()


def every_pattern(components, size):
    """With up to three inputs, by trying every sequence of operations."""
    found = {}

    def extend(slots):
        for component in components:
            for operands in product(slots, repeat=component.arity):
                term = component.applied(operands)
                used = leaves(term, "temp")
                if used == TEMPS[: len(used)]:
                    found.setdefault(spelling(term), term)
                if len(slots) < len(TEMPS) + size - 1:
                    extend([*slots, term])

    extend(TEMPS)
    return found


def least_costs(machine, cost, size, inputs):
    instructions = []
    for each in machine.instructions:
        meaning = each.effects[0].args[1]
        instructions.append((tabulate(meaning, leaves(meaning, "variable")), each.named_costs.get(cost, each.cost)))
    least = {}

    def extend(slots, spent, left):
        for function, price in instructions:
            for operands in product(slots, repeat=function.ndim):
                value = function[operands]
                key = value.tobytes()
                least[key] = min(least.get(key, spent + price), spent + price)
                if left > 1:
                    extend([*slots, value], spent + price, left - 1)

    extend([EVERY_INPUT[each] for each in TEMPS[:inputs]], 0, size)
    return least


def matches(pattern, term, bindings):
    if pattern.op == "temp":
        return [bindings | {pattern: term}] if bindings.get(pattern, term) is term else []
    if (pattern.op, pattern.value) != (term.op, term.value):
        return []
    found = []
    for args in [term.args, term.args[::-1]] if term.op in COMMUTATIVE else [term.args]:
        partial = [bindings]
        for part, arg in zip(pattern.args, args):
            partial = [each for earlier in partial for each in matches(part, arg, earlier)]
        found += partial
    return found


def cover_cost(terms, rules):
    terms = {each for each in terms if each.op != "temp"}
    if not terms:
        return 0
    last = max(terms, key=lambda each: len(list(subterms(each))))
    ways = ((cost, bindings) for pattern, cost in rules for bindings in matches(pattern, last, {}))
    return min((cost + cover_cost(terms - {last} | {*used.values()}, rules) for cost, used in ways), default=np.inf)


@pytest.mark.parametrize(("name", "operators", "isa_size", "cost"), mostly_long(CASES, CASES[0]))
def test_a_pattern_has_a_rule_just_when_its_cheapest_program_beats_every_cover(name, operators, isa_size, cost):
    path, names = MACHINES / f"{name}.rtl", tuple(operators.split())
    found = library(path, cost=cost, operators=names, ir_size=2, isa_size=isa_size)
    rules = {spelling(value := each.pattern.args[0].args[1]): (value, each.cost) for each in found.rules}
    assert len(rules) == len(found.rules) and not found.undecided
    least = cache(lambda inputs: least_costs(analysed(path)[0], cost, isa_size, inputs))
    expected = {}
    for key, pattern in every_pattern(choose_vocabulary(4, names).components(), 2).items():
        price = least(len(leaves(pattern, "temp"))).get(truth_table(pattern), np.inf)
        if price < cover_cost({pattern}, [rule for other, rule in rules.items() if other != key]):
            expected[key] = price
    assert {key: price for key, (_, price) in rules.items()} == expected


def test_each_graph_is_enumerated_once():
    components = choose_vocabulary(4, ["1", "com", "add", "sub"]).components()
    space, inputs = Space(components, 3, 4, uses_all_inputs=False, is_lean=False), (Input(4),) * 3
    tests = table(inputs, sample(inputs, 8), 4)
    terms = [
        space.term([space.moves(size)[each] for each in moves], TEMPS)
        for size in (1, 2, 3)
        for batch in space.programs(size, tests)
        for moves in batch.moves.tolist()
    ]
    assert len(set(terms)) == len(terms)
    assert set(map(spelling, terms)) == set(every_pattern(components, 3))


def test_a_false_match_is_refuted_by_the_prover_and_the_true_program_found(tmp_path):
    """No test is likely to hit the one input on which the cheap instruction is not a complement."""
    path = tmp_path / "nearly.rtl"
    path.write_text(
        "word 32 bits\nregisters r : 4 of 32 bits\noperand rd, ra : register $r\ninstructions:\n"
        '  "nearly {rd}, {ra}" is rd := if ra == 0x1234abcd then 0 else ~ra\n'
        '  "exactly {rd}, {ra}" is rd := ~ra  cost 5\n'
        '  "inc {rd}, {ra}" is rd := ra + 1\n'
    )
    # They look alike as components too, so this also checks that neither is dropped as a copy of the other.
    found = library(path, operators=("neg",), ir_size=1, isa_size=2)
    assert [(each.instructions, each.cost) for each in found.rules] == [(("exactly", "inc"), 6)]


def test_a_time_out_is_reported_and_gives_no_rule():
    class Impatient(Prover):
        def verdict(self, rule):
            return Verdict(False, "too hard") if "or" in patterns.operators(rule.pattern) else super().verdict(rule)

    found = library(MACHINES / "nand_sub.rtl", prover=Impatient, operators=("or", "sub"), ir_size=1, isa_size=3)
    assert [str(each.pattern) for each in found.rules] == ["t0 := t1 - t2"]
    assert [str(each.pattern) for each in found.undecided] == ["t0 := t1 | t2", "t0 := t1 | t1"]
