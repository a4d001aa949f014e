"""Inlining, tail recursion, anchors and promotion."""

import pytest

from tests.support.optimizing import after, census
from tests.support.running import compile_text

DATA = 'section "data" { align 8; a: word { 1 }; b: word { 2 }; table: word[] { 3, 4, 5, 6 }; }'


def test_leaves_are_inlined_from_the_bottom_up_and_then_dropped():
    text = """twice(word x) { return (x + x); }
        quadruple(word x) { x = twice(x); x = twice(x); return (x); }
        f(word x) { word y; y = quadruple(x); return (x + y); }"""
    assert census(after("lower", text, ["3"]))["Call"] == 0
    assert "twice" not in compile_text(f"export f; {text}", "arm")
    assert "twice" in compile_text(f'export f; section "data" {{ word {{ twice }}; }} {text}', "arm")


@pytest.mark.parametrize(
    "statement",
    [
        "word[table + {n} * word_bytes] = {n};",
        "x = word[table + {n} * word_bytes];",
        "counter = {n};",
        "x, y = y, x;",
        "word[cell] = {n};",
        "bits256[table] = bits256[table + 64];",
    ],
)
def test_nothing_is_free_to_copy_many_times(statement):
    length = 10 if "[table" in statement else 100
    text = f"""word counter; section "bss" {{ align 8; table: word[200]; }}
        leaf() {{ word x, y; stackdata {{ align 8; cell: word; }}
            {" ".join(statement.format(n=n) for n in range(length))} return; }}
        f() {{ {"leaf(); " * 200} return; }}"""
    assert census(after("lower", text))["Call"] == 200


def test_each_inlined_copy_has_its_own_stack_data():
    text = """keep(word x) { stackdata { cells: word[2]; } word[cells + (x & 1) * word_bytes] = x;
            return (word[cells + (x & 1) * word_bytes]); }
        f(word x) { word y; y = keep(x); x = keep(x + 1); return (x * y); }"""
    procedure = after("lower", text, ["3", "4"])
    assert (census(procedure)["Call"], len(procedure.slots)) == (0, 2)


@pytest.mark.parametrize(
    ("callee", "call"),
    [
        ("g(word x, word y) { return (x); }", "x = g(x);"),
        ("g(word x) { return; }", "x = g(x);"),
        ('g("float" bits32 x) { return (1); }', "x = g(1::bits32);"),
        ('foreign "C" g(word x) { return (x); }', "x = g(x);"),
        ("g(word x) { return <0/1> (x); }", "x = g(x) also returns to k; return (0); continuation k(x):"),
    ],
)
def test_a_call_that_is_not_plain_assignment_stays(callee, call):
    assert census(after("lower", f"{callee} f(word x) {{ {call} return (x); }}"))["Call"] == 1


@pytest.mark.parametrize("ending", ["jump f(y, x % y);", "z = f(y, x % y); x = z; return (x);"])
def test_a_self_tail_call_is_a_loop(ending):
    text = f"f(word x, word y) {{ word z; if y == 0 {{ return (x); }} {ending} }}"
    found = census(after("tail-recursion", text, ["1071, 462", "5, 0"]))
    assert found["Call"] + found["TailCall"] == 0


def test_a_call_stays_if_the_callee_can_reach_the_callers_frame():
    text = """f(word n, word p) { stackdata { mine: word; } word[mine] = n; if n == 0 { return (word[p]); }
        n = f(n - 1, mine); return (n); }"""
    assert census(after("tail-recursion", text, ["3, 0"]))["Call"] == 1


def test_activations_stay_whole_in_a_unit_that_may_walk_them():
    text = """walker() { foreign "C" printf(format, 0) also aborts; return; }
        f(word n) { stackdata { mine: word; } word[mine] = n; if n == 0 { walker(); return (0); }
        n = f(n - 1); return (n); }"""
    found = census(after("tail-recursion", text, ["3"]))
    assert (found["Call"], found["store"]) == (2, 1)


def test_private_stack_data_becomes_variables():
    text = """f(word x) { stackdata { align 8; u: word; v: bits8; } word p; p = u;
        word[p] = x; bits8[v] = %lobits8(x); return (word[u] + %sxword(bits8[v])); }"""
    found = census(after("mem2reg", text, ["200"]))
    assert found["memory"] + found["store"] == 0


@pytest.mark.parametrize(
    "body",
    [
        "word[u] = 7; word[v] = 8; return (word[u + (x & 1) * word_bytes]);",
        "word[u] = x; return (%zxword(bits8[u + 1]));",
        'word[u] = x; foreign "C" printf(format, x) also aborts; return (word[u]);',
    ],
    ids=["indexed", "overlapping", "visible"],
)
def test_other_stack_data_stays(body):
    text = f"f(word x) {{ stackdata {{ align 8; u: word; v: word; }} {body} }}"
    assert census(after("mem2reg", text, ["0x301"]))["memory"] >= 1


def test_a_global_variable_is_stored_on_each_way_out_of_a_loop():
    text = f"""{DATA} word total; f(word n) {{
        again: total = total + n; word[table + (n & 3) * word_bytes] = n; if total > 50 {{ return (total); }}
        n = n - 1; if n != 0 {{ goto again; }} return (total + 1000); }}"""
    found = census(after("scalar-promotion", text, ["3", "4", "30", "1"]), in_loops=True)
    assert (found["memory"], found["store"]) == (0, 1)


def test_fixed_places_in_data_are_apart_but_an_offset_may_reach_the_next_label():
    apart = "f(word x) { word[a] = x; word[b] = 5; return (word[a]); }"
    assert census(after("gvn", DATA + apart, ["9"]))["memory"] == 0
    for place in ("a + word_bytes", "a + x * word_bytes"):
        reaching = f"f(word x) {{ word[b] = 5; word[{place}] = 6; return (word[b]); }}"
        assert census(after("gvn", DATA + reaching, ["1"]))["memory"] == 1
