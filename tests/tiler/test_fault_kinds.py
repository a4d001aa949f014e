"""Kinds of fault that have shipped in other back ends."""

import random

import pytest

from tests.support.printing_programs import on_every_target, shown
from tests.support.running import TARGETS, mostly_long, run_text


def pressure(count):
    """Code that loads `count` values from `cells`, and an expression that keeps them all live until it."""
    data = f'section "data" {{ align 8; cells: word[] {{ {", ".join(str(n + 1) for n in range(count))} }}; }}'
    loads = "".join(
        f"word v{n}; v{n} = word[cells + {n} * word_bytes]; word[cells + {n} * word_bytes] = 0;" for n in range(count)
    )
    return data, loads, " + ".join(f"v{n}" for n in range(count))


@on_every_target
def test_frames_and_offsets_beyond_the_immediate_field(target, level):
    data, loads, total = pressure(36)
    formals = ", ".join(f"word a{n}" for n in range(12))
    text = f"""{data}
    big({formals}) {{
      stackdata {{ align 8; low: word; align 8; bits8[200000]; middle: bits64; bytes: bits8[200008]; high: word; }}
      {loads}
      word[low] = a0; word[high] = a11; bits8[bytes + a1] = 5::bits8; bits16[bytes + 100000] = 6::bits16;
      bits64[middle] = %fadd(1.5::bits64, %i2f64(a2, %round_nearest), %round_nearest);
      word[high] = word[high] + word[low] + v0;
      if bits8[bytes + 1] == 5::bits8 {{ word[low] = high; }}
      show({total});
      show(word[word[low]]);
      if bits64[middle] == 3.5::bits64 {{ if bits16[bytes + 100000] == 6::bits16 {{ show(high - low - 8); }} }}
      jump word[next](a11, a10, a9, a8, a7, a6, a5, a4, a3, a2, a1, a0, a0, a0, a0, a0, a0);
    }}
    section "data" {{ align 8; next: word {{ leaf }}; }}
    leaf({formals}, word b, word c, word d, word e, word f) {{
      stackdata {{ align 8; far: word[50001]; }}
      word[far + 50000 * word_bytes] = a0; word[far + a11] = a10;
      return (word[far + 50000 * word_bytes] + word[far]);
    }}
    catcher() {{
      stackdata {{ align 8; a: bits8[400000]; }}
      word x;
      word[a + 399992] = 7;
      thrower(k) also cuts to k never returns;
    continuation k(x):
      return (x + word[a + 399992]);
    }}
    thrower(word k) {{ cut to k(30); }}
    foreign "C" main() {{
      word r;
      r = big(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11); show(r);
      r = catcher(); show(r);
      return (0);
    }}"""
    assert shown(text, target, level) == [666, 12, 400016, 12, 37]


@pytest.mark.parametrize("target", mostly_long(TARGETS, "ppc"))
def test_a_far_conditional_branch_over_thousands_of_large_constants(target):
    rng = random.Random(1)
    constants = [rng.randrange(2**24, 2**31) for _ in range(3000)]
    text = f"""
    mix(word x, word rounds, "float" bits64 f) {{
    again:
      if %flt(f, 0.5::bits64) {{ goto done; }}
      if rounds == 0 {{ goto done; }}
      {"".join(f"x = x {'+^'[index % 2]} {each};" for index, each in enumerate(constants))}
      rounds = rounds - 1;
      if x != 0 {{ goto again; }}
    done:
      return (x & 0x7fffffff);
    }}
    foreign "C" main() {{
      word r;
      r = mix(1, 2, "float" 1.0::bits64); show(r); r = mix(1, 2, "float" 0.0::bits64); show(r);
      return (0);
    }}"""
    x = 1
    for index, each in [*enumerate(constants)] * 2:
        x = x ^ each if index % 2 else x + each
    assert shown(text, target, 0) == [x & 0x7FFFFFFF, 1]


@on_every_target
def test_a_tail_call_that_permutes_seventeen_arguments(target, level):
    order = random.Random(2).sample(range(16), 16)
    formals = ", ".join(f"word a{n}" for n in range(16))
    text = f"""
    turn(word n, {formals}) {{
      if n == 0 {{ {"".join(f"show(a{n});" for n in range(16))} return (); }}
      jump again(n - 1, {", ".join(f"a{n}" for n in order)});
    }}
    again(word n, {formals}) {{ jump turn(n, {", ".join(f"a{15 - n}" for n in range(16))}); }}
    foreign "C" main() {{ turn(5, {", ".join(map(str, range(16)))}); return (0); }}"""
    values = list(range(16))
    for _ in range(5):
        values = [values[n] for n in order][::-1]
    assert shown(text, target, level) == values


@on_every_target
def test_stale_high_bits_do_not_reach_a_narrow_compare(target, level):
    c = """
    long narrow(long, long);
    long dirty(void) { return 0x12345680; }
    long call_narrow(void) { return narrow(0x7777ff01, 0x5555fffe); }"""
    text = """
    import dirty, call_narrow; export narrow;
    foreign "C" narrow(bits8 a, bits16 b) {
      if a == 1::bits8 { show(1); }
      if %lt(b, 0::bits16) { show(2); }
      if a + 0xff::bits8 == 0::bits8 { show(3); }
      if b * b < 5::bits16 { show(4); }
      if (a << 7::bits8) >> 7::bits8 == a { show(5); }
      return (0);
    }
    foreign "C" main() {
      bits8 r;
      foreign "C" call_narrow();
      r = foreign "C" dirty();
      if r == 0x80::bits8 { show(6); }
      if %lt(r, 0::bits8) { show(7); }
      return (0);
    }"""
    assert shown(text, target, level, c=c) == [1, 2, 3, 4, 5, 6, 7]


@on_every_target
def test_spills_do_not_come_between_a_compare_and_its_branch(target, level):
    count = 40
    data, loads, total = pressure(count)
    pairs = [(n, n * 7 % count) for n in range(count)]
    tests = "".join(f"if v{a} < v{b} {{ v{a} = v{a} + v{b}; }} else {{ r = r + v{a}; }}" for a, b in pairs)
    text = f"""{data}
    foreign "C" main() {{
      stackdata {{ align 8; far: bits8[70000]; }}
      word r; r = 0; {loads} word[far] = 0; {tests}
      show(r + word[far]); show({total});
      return (0);
    }}"""
    values, r = [n + 1 for n in range(count)], 0
    for a, b in pairs:
        if values[a] < values[b]:
            values[a] += values[b]
        else:
            r += values[a]
    assert shown(text, target, level) == [r, sum(values)]


@on_every_target
def test_every_register_serves_for_byte_stores_and_as_a_base_or_is_kept_from_it(target, level):
    count = 34
    data, loads, total = pressure(count)
    text = f"""{data}
    section "bss" {{ bytes: bits8[{count + 2}]; }}
    scatter() {{
      {loads}
      {"".join(f"v{n} = v{n} + bytes;" for n in range(count))}
      {"".join(f"bits8[v{n} + 1] = %lobits8(v{n} - bytes);" for n in range(count))}
      {"".join(f"bits8[v{n} + 1] = bits8[v{n} + 1] + bits8[v{n}];" for n in range(count))}
      return ({total} - {count} * bytes);
    }}
    foreign "C" main() {{
      word r;
      r = scatter(); show(r);
      if bits8[bytes + {count + 1}] == {595 % 256}::bits8 {{ show(1); }}
      return (0);
    }}"""
    assert shown(text, target, level) == [595, 1]


@on_every_target
def test_wide_and_float_arguments_to_printf(target, level):
    doubles = [n + 0.25 for n in range(10)]
    text = rf"""
    import printf; export main;
    section "rodata" {{
      mixed: bits8[] "%d %lld %.2f %d %.2f %lld\n\0";
      ten: bits8[] "{"%.2f " * 10}\n\0";
      none: bits8[] "%lld %d\n\0";
    }}
    foreign "C" main() {{
      foreign "C" printf(mixed, 1, 0x200000003::bits64, "float" 4.5::bits64, 6, "float" 7.75::bits64, -8::bits64);
      foreign "C" printf(ten, {", ".join(f'"float" {each}::bits64' for each in doubles)});
      foreign "C" printf(none, 9::bits64, 10);
      return (0);
    }}"""
    lines = run_text(text, target, level).stdout.decode().splitlines()
    assert lines == ["1 8589934595 4.50 6 7.75 -8", "".join(f"{each:.2f} " for each in doubles), "9 10"]


@on_every_target
def test_an_operand_that_is_also_the_destination(target, level):
    text = """
    export same;
    same(word x, word y, word z, word w) {
      x = x - x; y = y << y; z = y - z; w = 100 / w; w = y >> (w & 3);
      show(x); show(y); show(z); show(w);
      return ();
    }
    foreign "C" main() { same(9, 3, 4, 7); return (0); }"""
    assert shown(text, target, level) == [0, 24, 20, 6]


@on_every_target
def test_calls_into_and_out_of_the_c_library_whatever_its_instruction_set(target, level):
    text = """
    import qsort;
    section "data" { align 8; items: word[] { 3, 1, 2 }; pointer: word { labs }; }
    foreign "C" compare(word a, word b) { return (word[a] - word[b]); }
    foreign "C" direct(word x) { foreign "C" jump labs(x); }
    foreign "C" indirect(word x) { foreign "C" jump word[pointer](x); }
    foreign "C" main() {
      word r;
      foreign "C" qsort(items, 3, word_bytes, compare); show(word[items]); show(word[items + 2 * word_bytes]);
      r = foreign "C" word[pointer](-4); show(r);
      r = foreign "C" direct(-5); show(r);
      r = foreign "C" indirect(-6); show(r);
      return (0);
    }"""
    assert shown(text, target, level) == [1, 3, 4, 5, 6]
