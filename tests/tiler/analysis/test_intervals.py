"""Intervals hold every value, and show which extensions and signs do not matter."""

from contextlib import suppress
from itertools import product
from random import Random

import pytest

from tests.support.optimizing import after, census
from tiler.analysis.intervals import Interval, Intervals
from tiler.rtl.evaluate import evaluate
from tiler.rtl.exits import NATIVE, Branch, Unreachable, Value
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.operators import MIRRORED, UndefinedError, apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import number, signed, temp
from tiler.support.diagnostics import Position

WORD = 5
OPERATORS = ["add", "sub", "mul", "and", "or", "xor", "shl", "shrl", "shra", "divu", "modu", "quot", "rem"]
X, Y = temp(1, WORD), temp(2, WORD)


def guarded(conditions):
    """A procedure of X and Y that reaches the block `last` only if all the conditions hold."""
    labels = [f"test{index}" for index in range(len(conditions))] + ["last"]
    blocks = [Block(label, [], Branch(each, then, "out")) for label, each, then in zip(labels, conditions, labels[1:])]
    blocks[0].parameters = (Value(X), Value(Y))
    blocks += [Block(label, [], Unreachable()) for label in ("last", "out")]
    return Procedure("f", NATIVE, Position("test", 1, 1), blocks={block.label: block for block in blocks})


def test_every_result_lies_in_its_interval(long):
    random, narrowed = Random(0), 0
    for _ in range(1000 if long else 100):
        pairs = [(each, number(random.getrandbits(WORD), WORD)) for each in (X, X, Y, Y)] + [(X, Y)]
        conditions = [apply(random.choice(list(MIRRORED)), *pair) for pair in pairs]
        intervals = Intervals(guarded(conditions), WORD)
        states = [{X: x, Y: y} for x, y in product(range(1 << WORD), repeat=2)]
        for condition in conditions:
            states = [state for state in states if evaluate(condition, state.get)]
        for term in [X, *(apply(op, X, other) for op in OPERATORS for other in (Y, pairs[0][1]))]:
            low, high = found = intervals.of(simplify(term), "last")
            narrowed += bool(states) and found != Interval.of_signed(WORD)
            for state in states:
                with suppress(UndefinedError):
                    assert low <= signed(evaluate(term, state.get), WORD) <= high, (conditions, term, state)
    assert narrowed > 200


@pytest.mark.parametrize(
    ("test", "step", "start", "kept"),
    [
        ("%lt(i, n)", 1, "0x7ffffffd, 0x7fffffff", False),
        ("i < n", 1, "0xfffffffd, 0xffffffff", False),
        ("%gt(i, n)", -1, "0x80000002, 0x80000000", False),
        ("%le(i, n)", 1, "0x7ffffffd, 0x7fffffff", True),
        ("%lt(i, n)", 2, "0x7ffffffc, 0x7fffffff", True),
        ("i >= n", -1, "2, 0", True),
    ],
)
def test_a_counter_is_extended_only_if_it_may_wrap_round(test, step, start, kept):
    extend = "%sxword" if "%" in test else "%zxword"
    text = f"""f(word from, word to) {{ bits32 i, n; word sum, fuel;
        i, n, sum, fuel = %lobits32(from), %lobits32(to), 0, 6;
        again: if {test} {{
            sum = sum * 3 + {extend}(i); i = i + {step & 0xFFFFFFFF:#x}::bits32;
            fuel = fuel - 1; if fuel != 0 {{ goto again; }}
        }}
        return (sum); }}"""
    found = census(after("redundant-extensions", text, [start], "x86_64"), in_loops=True)
    assert bool(found["sx"] + found["and"]) == kept


def test_a_counter_that_starts_at_zero_is_divided_as_unsigned():
    text = """f(word n) { word i, sum; i, sum = 0, 0;
        again: if %lt(i, n) { sum = sum + %quot(i, 4); i = i + 1; goto again; } return (sum); }"""
    found = census(after("redundant-extensions", text, ["9", "-3"]))
    assert (found["quot"], found["shrl"]) == (0, 1)
