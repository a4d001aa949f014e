"""An instruction may work at the width of its load, but only where the bits that it drops do not matter."""

from random import Random

import pytest

from tests.support.universal import mnemonics, runs_correctly

CALLS = ["first + 8, -3", "second + 8, 0x1ffffffff", "first, 1"]


@pytest.mark.parametrize(
    ("body", "is_narrow"),
    [
        ("x = x ^ LOAD; bits32[third] = %lobits32(x); word[third + 8] = (x >> 8) & 0xffffff;", True),
        ("x = (x >> 40) ^ LOAD; word[third] = x;", True),
        ("x = x ^ LOAD; bits32[third] = %lobits32(x); word[third + 8] = (x >> 9) & 0xffffff;", False),
        ("x = (x >> 31) ^ LOAD; word[third] = x;", False),
        ("x = x ^ LOAD; bits32[third] = %lobits32(x); word[third + 8] = %divu(7, x | 1) & 1;", False),
    ],
)
def test_a_result_loses_only_high_bits_that_are_unused_or_zero(body, is_narrow):
    text = f"f(word p, word x) {{ {body.replace('LOAD', '%zx64(bits32[p])')} return (0); }}"
    assert runs_correctly(text, CALLS, "x86_64")
    assert "xorl" not in mnemonics(text, "x86_64", 2)
    assert ("xorl" in mnemonics(text, "x86_64", 3)) == is_narrow


@pytest.mark.parametrize("target", ["x86", "x86_64"])
@pytest.mark.parametrize(
    ("comparison", "is_narrow"),
    [
        ("%lt(%zxword(bits8[p]), %zxword(bits8[p + x]))", True),
        ("%ltu(%sxword(bits8[p]), %sxword(bits8[p + x]))", True),
        ("%lt(%zxword(bits8[p]), %sxword(bits8[p + x]))", False),
        ("%lt(%zxword(bits8[p]), x + 252)", False),
    ],
)
def test_memory_is_compared_in_place_with_what_would_fit_it(comparison, is_narrow, target):
    text = f"f(word p, word x) {{ if {comparison} {{ word[third] = x; }} return (0); }}"
    assert runs_correctly(text, ["first + 12, 2", "first + 14, -2", "first + 12, 4", "first + 13, 1"], target)
    assert "cmpb" not in mnemonics(text, target, 2)
    assert ("cmpb" in mnemonics(text, target, 3)) == is_narrow


def statement(random):
    a, b = random.choice("xyz"), random.choice("xyz")
    bits, count = random.choice([32, 32, 32, 16, 8]), random.choice([1, 8, 24, 31, 32, 33])
    load = f"%{random.choice(['zx', 'zx', 'sx'])}64(bits{bits}[p + {4 * random.randrange(3)}])"
    comparison = random.choice(["eq", "lt", "ltu", "ge", "gtu"])
    return random.choice(
        [
            *(f"{a} = {b} {op} {load};" for op in "+-*^|"),
            f"{a} = {load};",
            f"{a} = %{random.choice(['shl', 'shrl', 'shra', 'rotl'])}({b}, {count});",
            f"{a} = {b} & {(1 << count) - 1};",
            f"{a} = {a} + {b};",
            f"bits{bits}[third + {4 * random.randrange(4)}] = %lobits{bits}({a});",
            f"if %{comparison}({a}, {load}) {{ {b} = {b} + 1; }}",
        ]
    )


def test_random_mixtures_of_widths_run_correctly(long):
    for seed in range(300 if long else 15):
        random = Random(seed)
        before, inside = (" ".join(statement(random) for _ in range(length)) for length in (3, 7))
        text = f"""f(word p, word x) {{ word y, z, n; y, z, n = x * 5, 0, 3; {before}
            loop: {inside} n = n - 1; if n != 0 {{ goto loop; }}
            return (((x ^ y ^ z) >> {random.choice([0, 0, 1, 32])}) & 0xffffffff); }}"""
        assert runs_correctly(text, CALLS, "x86_64"), f"seed {seed}"
