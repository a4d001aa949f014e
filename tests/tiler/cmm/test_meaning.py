"""What programs mean, as the interpreter runs them after lowering."""

from random import Random

import pytest

from fuzz.harness import interpret_text
from tests.support.interpreting import printed
from tiler.cmm.front import translate
from tiler.rtl.exits import Branch, Call, ComputedGoto
from tiler.rtl.terms import signed

VALUES = {
    "1 + 2 * 3 << 1 & 0xf ^ 1 | 32": 47,
    "7 - 2 -1": 4,
    "-8 / 2": 0x7FFFFFFC,
    "-7 `quot` 2": -3,
    "%div(-7, 2)": -4,
    "%mod(-7, 2)": 1,
    "6 + 9%seven + 1 * seven%seven": 8,
    "-1 >> 28": 15,
    "%zx32(%bit(-1 < 1))": 0,
    "-2147483648": -(2**31),
    "4294967295U": -1,
    "017 + 0x1F": 46,
    "%sx32(-128::bits8)": -128,
    r"%zx32('\x41') + %zx32('\101') + %zx32('\'')": 65 + 65 + 39,
    "-1.5": 0xBFC00000,
    "-(1.5)": -0x3FC00000,
    "1e-999999": 0,
    "%lobits32(0.1::bits64)": 0x9999999A,
    "%minf32": 0xFF800000,
    "%mzero32()": 0x80000000,
    "%NaN32(%lobits23(seven))": 0x7F800007,
    "%zx32(%round_up)": 2,
    "%sxword(-2::bits8) + %zxword(seven) + %lobitsword(1::bits64)": 6,
    "%lobits32(%fmulx(1.5, %i2f32(seven, %round_zero)) >> 32::bits64)": 0x40250000,
    "%zx32(%bit(%quot_overflows(0x80000000, -1)))": 1,
    "%zx32(%lobits8(%gx32(%lobits8(seven))))": 7,
    "%zx32(%bitExtract4(4, 0x1234))": 3,
    "%zx32(%bit(%disjoin(seven == 7, 1 / (seven - 7) == 0)))": 1,
    "%zx32(%bit(%not(%conjoin(seven != 7, bits32[0] == 0))))": 1,
}


@pytest.mark.parametrize("expression", VALUES)
def test_expression(expression):
    assert printed(f"bits32 seven; seven = 7; show({expression});") == [signed(VALUES[expression] % 2**32, 32)]


@pytest.mark.parametrize(
    ("other", "outcome"), [("1.0", "float_eq"), ("2.0", "float_lt"), ("0.5", "float_gt"), ("0x7fc00000", "unordered")]
)
def test_float_comparison_is_the_same_at_compile_time_and_run_time(other, outcome):
    shows = [f"show(%zx32(%bit(%fcmp({x}, {other}) == %{outcome})));" for x in ("1.0", "one")]
    assert printed("bits32 one; one = 1.0;" + "".join(shows)) == [1, 1]


def test_parallel_assignment_reads_everything_first():
    body = """bits32 x, p; stackdata { a: bits32; b: bits32; }
        x, p, g, bits32[a], bits32[b] = 1, a, 2, 3, 4;
        x, p, g, bits32[p], bits32[b] = g, b, bits32[p], x, g;
        show(x); show(p - a); show(g); show(bits32[a]); show(bits32[b]);"""
    assert printed(body, "bits32 g;") == [2, 4, 3, 1, 2]


def test_blocks_of_memory_swap():
    data = 'section "data" { a: bits32[] {1, 2, 3}; b: bits32[] {4, 5, 6}; }'
    body = "bits96[a], bits96[b] = bits96[b], bits96[a]; show(bits32[a + 8]); show(bits32[b]);"
    assert printed(body, data) == [6, 1]


def test_results_and_continuations_may_go_to_globals():
    declarations = """bits32 g; bits2 small; bits2 mode "IEEE 754 rounding mode";
        three() { return (5, 0x3::bits2, %round_up); }"""
    body = """g, small, mode = three(); show(g); show(%zx32(small)); show(%f2i32(1.25, mode));
        cut to k(9) also cuts to k; continuation k(g): show(g);"""
    assert printed(body, declarations) == [5, 3, 2, 9]


def test_declarations_come_in_any_order_and_shadow():
    declarations = "const a = b + 1, int b = 2; typedef other int; typedef bits32 other; bits32 x;"
    assert printed("show(a); show(x); const x = a * word_bytes; int to; to = 1; show(to);", declarations) == [3, 12, 1]


@pytest.mark.parametrize(("big_endian", "first"), [(False, 3), (True, 1)])
def test_data(big_endian, first):
    data = (
        r'section "data" { a: bits24 {0x010203::bits24}; bits8[2] "\377\n"; b: align 8; c: bits32[] {b - a, c + 4}; }'
    )
    body = "show(%zx32(bits8[a])); show(%zx32(bits8[a + 3])); show(bits32[c]); show(bits32[c + 4] - a);"
    assert printed(body, data, big_endian=big_endian) == [first, 255, 5, 12]


def test_units_share_globals_but_not_private_names():
    main = """bits32 n; import "step" as bump; export main; own() { return (1); }
        foreign "C" main() { n = own(); bump(); return (n); }"""
    other = 'bits32 n; export f as "step"; own() { return (40); } f() { bits32 x; x = own(); n = n + x; return; }'
    assert interpret_text(main, other).status == 41


@pytest.mark.parametrize("seed", range(40))
def test_switch_runs_the_first_arm_that_matches(seed):
    random = Random(seed)
    spread, base = random.choice([8, 24, 200]), random.choice([0, 50])
    lows = [base + random.randrange(spread) for _ in range(random.randint(1, 14))]
    arms = [(low, low + random.choice([0, 0, 0, 1, 5])) for low in lows] + [(0, 255)] * (seed % 4 > 0)
    cases = "".join(f"case {a}U::bits8 .. {b}U::bits8: {{ return ({index}); }}" for index, (a, b) in enumerate(arms))
    values = [value for value in range(256) if any(low <= value <= high for low, high in arms)]
    body = "bits32 arm;" + "".join(f"arm = pick({value}U::bits8); show(arm);" for value in values)
    expected = [next(index for index, (low, high) in enumerate(arms) if low <= value <= high) for value in values]
    assert printed(body, f"pick(bits8 x) {{ switch x {{ {cases} }} }}") == expected


def exits(text, kind):
    blocks = translate(text, "test.cmm", 32, False).procedures[0].blocks.values()
    return [block.exit for block in blocks if isinstance(block.exit, kind)]


@pytest.mark.parametrize(("first", "default", "tests"), [(0, False, 0), (0, True, 1), (10, True, 1), (-12, True, 1)])
def test_a_dense_switch_is_one_table(first, default, tests):
    cases = "".join(f"case {first + index}: {{ return ({index}); }}" for index in range(12))
    text = f"f(word x) {{ switch x {{ {cases} {'case 0 .. -1: { return; }' * default} }} }}"
    (table,) = exits(text, ComputedGoto)
    assert (len(table.targets), len(exits(text, Branch))) == (12, tests)


def test_a_sparse_switch_has_no_table():
    cases = "".join(f"case {1000 * index}: {{ return ({index}); }}" for index in range(9))
    assert exits(f"f(word x) {{ switch x {{ {cases} }} }}", ComputedGoto) == []


def test_variadic_calls_are_known_by_linker_name_or_marked():
    text = """import "snprintf" as format, log;
        f() { foreign "C" format(1, 2, 3, 4); foreign "C" log(1, 2, ..., 3); foreign "C" log(1); return; }"""
    assert [call.fixed_arguments for call in exits(text, Call)] == [3, 2, None]


def test_a_call_sees_the_innermost_span_of_each_token():
    text = 'section "text" { span 1 10 { f() { span 2 20 { span 1 11 { f(); } f(); } f(); return; } } }'
    spans = [{token: value.value for token, value in call.spans} for call in exits(text, Call)]
    assert spans == [{1: 11, 2: 20}, {1: 10, 2: 20}, {1: 10}]


def test_dead_blocks_go_unless_their_labels_are_values():
    text = 'f() { return; kept: f(); lost: return; } section "data" { word {kept}; }'
    (procedure,) = translate(text, "test.cmm", 32, False).procedures
    assert list(procedure.blocks) == [procedure.entry.label, *procedure.addressed]


def test_private_symbols_collide_with_nothing():
    text = 'import "f_.local" as other; f@() { return; } f$() { return; } .L0_1() { return; }'
    names = [each.name for each in translate(text, "test.cmm", 32, False).procedures]
    assert names == ["f_.local2", "f_.local3", "_L0_1.local"]
