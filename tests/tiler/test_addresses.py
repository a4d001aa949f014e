"""Addresses as values: where they may lead, which instructions take them, and how their data are aligned."""

import operator

import pytest

from tests.support.printing_programs import on_every_target, shown
from tests.support.running import TARGETS, backend

HIDE = "hide(word x) { jump same(x); } same(word x) { return (x); }"


@pytest.mark.parametrize(("target", "level"), [*((each, 2) for each in TARGETS), ("x86", 1), ("x86", 3), ("ppc", 3)])
def test_a_label_plus_a_distance_reaches_any_place(target, level):
    """`other` is a slot of its own at -O2, where `inner` is inlined."""
    text = f"""{HIDE} section "data" {{ align 8; data: word {{ 1 }}; }} section "bss" {{ align 8; zeros: word; }}
    inner(word outer) {{
        stackdata {{ align 8; other: word; }}
        word[other] = 1; word[outer + (word[zeros] | other - outer)] = 6;
        return (word[other]);
    }}
    foreign "C" main() {{
        word d, old, i, total;
        stackdata {{ align 8; local: word; }}
        d = hide(local - data); word[local] = 1; old = word[local]; word[data + d] = 3; show(word[local] - old);
        d = hide(data - local); old = word[data]; word[local + d] = 5; show(word[data] - old);
        d = hide(local - data); old = word[data + d]; word[local] = 10; show(word[data + d] - old);
        i, total = 0, 0;
        again: total = total + word[local]; word[data + d] = i; i = i + 1; if i < 5 {{ goto again; }}
        show(total);
        old = inner(local); show(old);
        foreign "C" return (0);
    }}"""
    assert shown(text, target, level) == [2, 4, 7, 10 + 0 + 1 + 2 + 3, 6]


@pytest.mark.parametrize("padding", [0, 70_000])
@pytest.mark.parametrize(("target", "level"), [*((each, 2) for each in TARGETS), ("arm", 1), ("arm", 3)])
def test_a_frame_address_is_an_operand_like_any_other(target, level, padding):
    operators = {"+": operator.add, "-": operator.sub, "*": operator.mul, "&": operator.and_, "^": operator.xor}
    tests = " ".join(f"if cell {op} {other} {{ n = n + 1; }} n = 2 * n;" for op in ("!=", "==") for other in "0p")
    results = " ".join(f"show(cell {op} x); show(x {op} cell);" for op in operators)
    text = f"""{HIDE} foreign "C" main() {{
        stackdata {{ align 8; bits8[{padding}]; cell: word; bits8[{padding}]; }}
        word p, x, n;
        p = hide(cell); x = hide(1234); show(p); n = 0; {tests} show(n); {results}
        word[cell] = cell; p = hide(p); show(word[p]);
        foreign "C" return (0);
    }}"""
    modulus = 2 ** backend(target).storage.word
    address, *found = (each % modulus for each in shown(text, target, level))
    wanted = [apply(*pair) % modulus for apply in operators.values() for pair in ((address, 1234), (1234, address))]
    assert found == [0b10010, *wanted, address]


@on_every_target
def test_data_among_code_keep_their_alignment(target, level):
    boundaries = (2, 4, 8, 16, 64)
    data = " ".join(f"bits8 {{ 1::bits8 }}; align {n}; at{n}: bits16 {{ {n}::bits16 }};" for n in boundaries)
    checks = " ".join(f"show(at{n} & {n - 1}); show(%zxword(bits16[at{n}]));" for n in boundaries)
    text = f"""section "text" {{ first: {data} bits8 {{ 1::bits8 }};
        foreign "C" main() {{ {checks} show(at4 - first); foreign "C" return (0); }} }}"""
    assert shown(text, target, level) == [*(each for n in boundaries for each in (0, n)), 8]
