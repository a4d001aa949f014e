"""Depth and length cost no recursion, and input beyond the limits is refused."""

import pytest

from tests.support.interpreting import printed
from tiler.cmm import lexer
from tiler.cmm.front import translate
from tiler.rtl.graph import DEEPEST_TERM
from tiler.support.diagnostics import InputError

N = 10_000

DEEP = {
    "left": ("x = x" + " + x" * N + ";", N + 1),
    "right": ("x = " + "x + (" * N + "x" + ")" * N + ";", N + 1),
    "unary": ("x = " + "-~" * N + "x;", N + 1),
    "constant": ("x = " + "%add(1, " * N + "0" + ")" * N + ";", N),
    "address": ("x = main" + " + 1" * N + " - main;", N),
    "loads": ("stackdata { p: word; } word[p] = p; x = " + "word[" * N + "p" + "]" * N + " - p;", 0),
    "conditions": ("if " + "%conjoin(x == 1, %not(%not(" * N + "x != 2" + ")))" * N + " { x = 5; }", 5),
    "truths": ("x = " + "%zx32(%bit(x == " * N + "x" + "))" * N + ";", 1),
    "ifs": ("if x != 0 { x = x + 1; " * N + "}" * N, N + 1),
    "else ifs": ("if x == 0 { } else " * N + "{ x = 5; }", 5),
    "switches and spans": ("switch x { case 1: { span 1 2 { " * N + "x = 5;" + "} } }" * N, 5),
    "constants": ("x = c0;" + "".join(f"const c{i} = c{i + 1} + 1;" for i in range(N)) + f"const c{N} = 0;", N),
}


@pytest.mark.parametrize("shape", DEEP)
def test_ten_thousand_levels(shape):
    statements, value = DEEP[shape]
    assert printed(f"bits32 x; x = 1; {statements} show(x);") == [value]


@pytest.mark.long
def test_a_hundred_thousand_statements():
    assert printed("bits32 x; x = 0;" + "x = x + 1;" * 100_000 + "show(x);") == [100_000]


def height(term):
    return 1 + max(map(height, term.args), default=0)


@pytest.mark.parametrize(
    "layer", ["x + (#)", "word[#]", "%zx32(%bit(# < x))", "%zx32(%fcmp(#, x))", "%zx32(%bit(%not(# == x)))"]
)
def test_no_term_is_deeper_than_promised(layer):
    statements, text = [], "%zx32(g)"
    for _ in range(60):
        text = layer.replace("#", text)
        statements.append(f"word[{text}], g = {text}, %lobits1({text}); if {text} == x {{ f({text}); }}")
    unit = translate(f"bits1 g; f(word x) {{ {''.join(statements)} return; }}", "deep.cmm", 32, False)
    blocks = unit.procedures[0].blocks.values()
    assert max(height(term) for block in blocks for term in (*block.body, *block.exit.operands())) <= DEEPEST_TERM


def test_deeper_brackets_are_refused():
    with pytest.raises(InputError, match=r"1:50011: error: brackets nest deeper than the limit of 50,000"):
        translate("const x = " + "(" * 60_000, "deep.cmm", 32, False)


def test_more_tokens_are_refused(monkeypatch):
    monkeypatch.setattr(lexer, "MOST_TOKENS", 100)
    with pytest.raises(InputError, match=r"1:101: error: the file has more than the limit of 100 tokens"):
        translate(";" * 200, "long.cmm", 32, False)
