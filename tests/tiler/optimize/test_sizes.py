"""Long chains and deep nests, which must neither recurse nor multiply."""

import pytest

from tests.support.optimizing import after, census

COUNT = 600


def in_loop(step):
    return f"again: x, y = p, n; {step * COUNT} sum = sum + x + y + i; i = i + 1; if i < 2 {{ goto again; }}"


@pytest.mark.parametrize(
    "body",
    [
        "x = data; " + "x = (x * x) ^ 5; " * COUNT + "sum = x - x;",
        "x = local; " + "x = x + data; " * COUNT + "sum = x - x;",
        in_loop("x = x + y; y = y + x; "),
        in_loop("x = x + i; x = x * n + p; "),
        "x = n; " + "x = %quot(x, 7) + %rem(x, 3) * 1000; " * (COUNT // 8) + "sum = x;",
        "x = 0; " + "if n > 3 { x = 1; } if x == 1 { sum = sum + 1; } " * (COUNT // 4),
    ],
    ids=["address", "frame", "invariant", "induction", "division", "threads"],
)
def test_a_long_chain_stays_about_as_long(body):
    text = f"""section "data" {{ data: word; }}
        f(word p, word n) {{ stackdata {{ local: word; }} word x, y, i, sum; i, sum = 0, 0; {body} return (sum); }}"""
    assert census(after("out-of-ssa", text, ["3, 5"]))["statements"] < 4 * COUNT
