"""A counter that ends at zero saves a comparison, and is used only where subtracting the limit cannot overflow."""

from random import Random

import pytest

from tests.support.running import backend, mostly_long
from tests.support.universal import mnemonics, runs_correctly

WITH_FLAGS = ["x86", "x86_64", "arm", "ppc"]


def strided(limit):
    return f"""f(word step, word limit) {{ word i; step = step & 3 | 1; i = step;
        loop: bits8[third + i] = 1::bits8; i = i + step; if %lt(i, {limit}) {{ goto loop; }}
        return (0); }}"""


def comparisons(text, target, level):
    return sum(each.startswith("cmp") for each in mnemonics(text, target, level, in_loops=True))


@pytest.mark.parametrize("target", WITH_FLAGS)
@pytest.mark.parametrize("limit", ["16", "limit & 15"])
def test_the_step_tests_the_counter(limit, target):
    text = strided(limit)
    assert runs_correctly(text, ["0, 16", "2, 15", "3, 1"], target)
    assert (comparisons(text, target, 2), comparisons(text, target, 3)) == (1, 0)


@pytest.mark.parametrize("target", WITH_FLAGS)
@pytest.mark.parametrize("limit", [50, 0x123456])
def test_a_counter_may_start_at_any_number(limit, target):
    text = f"""f(word x) {{ word i; i = 0;
        loop: x = x * x + 7; if x & 3 != 0 {{ i = i + 1; if %lt(i, {limit}) {{ goto loop; }} }}
        return (x); }}"""
    assert runs_correctly(text, ["0", "1", "2"], target)
    assert comparisons(text, target, 3) < comparisons(text, target, 2)


@pytest.mark.parametrize("target", WITH_FLAGS)
def test_a_limit_that_may_be_far_away_is_still_compared(target):
    text, least = strided("limit"), 1 << backend(target).storage.word - 1
    assert runs_correctly(text, ["0, 16", f"2, {least:#x}"], target)
    assert comparisons(text, target, 3) == 1


def counting_loop(random, label, word):
    """Its numbers lie near where words wrap round, so a second counter ends it."""
    ends = [0, 1 << word - 1, 1 << word - 2]

    def bound():
        near = hex((random.choice(ends) + random.randint(-4, 4)) % (1 << word))
        return random.choice([near, near, f"(n & 7) + {near}", "(n & 7)", "n"])

    op = random.choice(["lt", "le", "gt", "ge", "ltu", "leu", "gtu", "geu", "ne"])
    test = random.choice([f"%{op}(i, limit)", f"%{op}(limit, i)"])
    return f"""i, limit, fuel = {bound()}, {bound()}, 9;
        {label}: word[third] = word[third] + 1; fuel = fuel - 1;
        if fuel != 0 {{ i = i + {random.choice([1, 2, 3, -1, -3, "(n & 3)"])}; if {test} {{ goto {label}; }} }}
        word[third] = word[third] * 11;"""


@pytest.mark.parametrize("target", mostly_long(WITH_FLAGS, "arm"))
def test_counters_near_the_ends_of_a_word_make_the_same_trips(target, long):
    word = backend(target).storage.word
    for seed in range(60 if long else 4):
        random = Random(f"{target} {seed}")
        loops = " ".join(counting_loop(random, f"loop{index}", word) for index in range(12))
        text = f"f(word n) {{ word i, limit, fuel; {loops} return (0); }}"
        assert runs_correctly(text, ["0", "5", "-1", hex(1 << word - 1), (1 << word - 1) - 2], target), f"seed {seed}"
