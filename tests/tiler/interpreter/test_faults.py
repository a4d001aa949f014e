"""The interpreter stops a program that does something undefined, and says what."""

import pytest

from fuzz.harness import interpret_text

FAULTS = {
    "x = word[0];": "a load from 0x0",
    "word[main] = 1;": "a store to",
    "x = 1 / (x - 1);": "division by zero",
    "x = 1 << 32 * x;": "a shift by the width",
    "x = unset + 1;": "is read before it is set",
    "x();": "where there is no code",
    "missing();": "no unit defines missing",
    "again: goto again;": "fuel",
    "deep();": "the stack has overflowed",
    "x = stale(); cut to x();": "not a live continuation",
    "stale() never returns;": "never returns",
    "x = stale() also returns to k; return (0); continuation k():": "to a call that has 1 alternate returns",
    "x = b; goto x targets a; a: b:": "not among its targets",
}


@pytest.mark.parametrize("body", FAULTS)
def test_fault(body):
    text = f"""import missing, putchar; export main;
        deep() {{ stackdata {{ bits8[100000]; }} deep(); return; }}
        nothing() {{ return; }}
        stale() {{ nothing() also cuts to k; return (k); continuation k(): return (0); }}
        foreign "C" main(word x) {{ word unset; foreign "C" putchar(33); {body} return (0); }}"""
    outcome = interpret_text(text, fuel=10_000)
    assert FAULTS[body] in outcome.fault
    assert (outcome.output, outcome.status) == (b"!", None)


def test_tail_calls_use_no_stack():
    text = """export main; foreign "C" main() { jump down(1000); }
        down(word n) { stackdata { bits8[100000]; } if n == 0 { return (7); } jump down(n - 1); }"""
    assert interpret_text(text).status == 7


def test_undefined_values_are_garbage_unless_strict():
    text = 'export main; foreign "C" main(word x) { x = 1 / (x - 1); return (3); }'
    assert interpret_text(text, strict=False).status == 3
