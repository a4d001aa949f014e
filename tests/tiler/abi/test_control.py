"""Tail calls, cuts and early exits, where they meet C and the stack."""

from tests.support.printing_programs import on_every_target, shown


def words(prefix, count, type_name=""):
    return ", ".join(f"{type_name} {prefix}{index}" for index in range(count))


@on_every_target
def test_tail_calls_use_constant_stack_whatever_the_argument_counts(target, level):
    text = f"""
    section "data" {{ align 8; next: word {{ many }}; }}
    few(word n) {{
      stackdata {{ align 8; here: word; }}
      if n == 0 {{ return (here); }}
      jump word[next](n - 1, {", ".join(["n"] * 19)});
    }}
    many(word n, {words("a", 19, "word")}) {{ foreign "C" labs(n); jump some(n, {words("a", 10)}); }}
    some(word n, {words("a", 10, "word")}) {{ jump few(n + a9 - a0); }}
    foreign "C" main() {{
      word shallow, deep;
      shallow = few(1); deep = few(300000);
      show(shallow - deep);
      return (0);
    }}"""
    assert shown(text, target, level) == [0]


@on_every_target
def test_jumps_between_c_and_native_procedures(target, level):
    c = f"""
    long through_native(long), to_c(long), swapped({words("a", 12, "long")});
    long sum({words("a", 12, "long")}) {{ return {" + ".join(f"a{n} * {n + 1}" for n in range(12))}; }}
    long from_c(long x) {{ return through_native(x) + to_c(x) + swapped({", ".join(map(str, range(12)))}) + x; }}"""
    text = f"""
    import sum, from_c; export through_native, to_c, swapped;
    foreign "C" through_native(word x) {{ jump wide({", ".join(["x"] * 15)}); }}
    wide({words("a", 15, "word")}) {{ foreign "C" return (a0 + a14); }}
    foreign "C" to_c(word x) {{ foreign "C" jump sum({", ".join(["x"] * 12)}); }}
    foreign "C" swapped({words("a", 12, "word")}) {{
      foreign "C" jump sum({", ".join(f"a{11 - n}" for n in range(12))});
    }}
    absolute({words("a", 12, "word")}) {{ foreign "C" jump labs(a11); }}
    foreign "C" main() {{
      word r;
      r = foreign "C" from_c(1000); show(r);
      r = absolute({", ".join(["-7"] * 12)}); show(r);
      return (0);
    }}"""
    assert shown(text, target, level, c=c) == [2000 + 78000 + sum((11 - n) * (n + 1) for n in range(12)) + 1000, 7]


@on_every_target
def test_a_native_main_gets_its_arguments(target, level):
    text = (
        "main(bits32 count, word values) { if count == 3::bits32 { show(word[values + 3 * word_bytes]); } return (0); }"
    )
    assert shown(text, target, level, args=("a", "b")) == [0]


@on_every_target
def test_a_cut_across_c_frames_keeps_everybodys_registers(target, level):
    held = range(16)

    def holding(name, callee):
        return f"""
        long {callee}(long);
        long {name}(long k) {{
          {"".join(f"long i{n} = integers[{n}]++; double f{n} = floats[{n}]++;" for n in held)}
          long r = {callee}(k);
          return r {"".join(f"+ i{n} * {n + 1} + (long)f{n}" for n in held)};
        }}"""

    numbers = ", ".join(map(str, held))
    c = f"volatile long integers[] = {{{numbers}}}; volatile double floats[] = {{{numbers}}};"
    c += holding("outer", "catcher") + holding("inner", "thrower")
    text = """
    import outer, inner; export catcher, thrower;
    foreign "C" thrower(word k) { cut to k(1000000); }
    foreign "C" catcher(word x) {
      word y, z;
      y = x * 3;
      foreign "C" inner(k) also cuts to k;
      return (0);
    continuation k(z):
      return (x + y + z);
    }
    foreign "C" main() { word r; r = foreign "C" outer(10000); show(r); return (0); }"""
    assert shown(text, target, level, c=c) == [1040000 + sum(n * (n + 2) for n in held)]


@on_every_target
def test_early_exits_and_the_paths_that_need_a_frame(target, level):
    text = """
    fib(word n) {
      word a, b;
      if n < 2 { return (n); }
      a = fib(n - 1); b = fib(n - 2);
      return (a + b);
    }
    pick(word x, word y) {
      word r;
      r = x;
      if x == 0 { return (y + 1); }
      if y == 0 { goto out; }
    again:
      r = fib(x); r = r + y; x = x - 1;
      if x > 5 { goto again; }
    out:
      return (r);
    }
    foreign "C" main() {
      word r;
      r = pick(0, 4); show(r); r = pick(9, 0); show(r); r = pick(9, 100); show(r); r = fib(15); show(r);
      return (0);
    }"""
    assert shown(text, target, level) == [5, 9, 108, 610]


@on_every_target
def test_stack_data_may_be_more_aligned_than_the_stack(target, level):
    text = """
    probe(word depth) {
      stackdata { bits8; align 256; page: bits8[256]; last: word; }
      word[last] = depth; word[page] = depth;
      if depth > 0 { probe(depth - 1); }
      show((page & 255) + word[last] + word[page]);
      return ();
    }
    foreign "C" main() { probe(2); return (0); }"""
    assert shown(text, target, level) == [0, 2, 4]


@on_every_target
def test_a_jump_to_a_variadic_function(target, level):
    text = r"""
    section "rodata" { whole: bits8[] "%.0f\n\0"; }
    foreign "C" say("float" bits64 x) { foreign "C" jump printf(whole, "float" x); }
    foreign "C" main() { foreign "C" say("float" 42.0::bits64); return (0); }"""
    assert shown(text, target, level) == [42]
