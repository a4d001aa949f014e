"""SSA form and the passes on straight code and diamonds."""

from random import Random

import pytest

from tests.support.optimizing import after, census
from tests.support.random_graphs import TEMPS, random_graph
from tests.support.running import backend
from tests.tiler.optimize.test_cleaning import behaviour
from tiler.analysis.intervals import Interval
from tiler.analysis.ssa import Definitions
from tiler.optimize.loop.licm import licm
from tiler.optimize.loop.rotation import rotate_loops
from tiler.optimize.scalar.constant_division import quotient_by
from tiler.optimize.scalar.constant_multiplication import ChainSearch
from tiler.optimize.scalar.forward_substitution import forward_substitute
from tiler.optimize.scalar.gvn import gvn
from tiler.optimize.scalar.if_conversion import if_convert
from tiler.optimize.scalar.into_ssa import into_ssa
from tiler.optimize.scalar.jump_threading import thread_jumps
from tiler.optimize.scalar.out_of_ssa import out_of_ssa
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import apply
from tiler.rtl.terms import mask, number, temp
from tiler.rtl.usage import usage

DATA = 'section "data" { align 8; table: word[] { 3, 4, 5, 6 }; }'


def test_irreducible_graphs_keep_their_results():
    passes = [thread_jumps, rotate_loops, into_ssa, forward_substitute, gvn, if_convert, licm]
    finished = 0
    for seed in range(300):
        random = Random(seed)
        procedure, arguments = random_graph(random), [random.randrange(99) for _ in TEMPS]
        # Without stores, only a graph that returns has anything to compare.
        for block in procedure.blocks.values():
            block.body = [rtl for rtl in block.body if not usage(rtl).stores]
        if before := behaviour(procedure, arguments):
            finished += 1
            for improve in (*passes, forward_substitute, out_of_ssa):
                improve(procedure, backend("arm"))
                assert behaviour(procedure, arguments) == before, (seed, improve.__name__)
    assert finished > 50


def test_only_carriers_are_assigned_twice_and_a_swap_survives_their_removal():
    text = "f(word x, word y, word n) { again: x, y = y, x; n = n - 1; if n != 0 { goto again; } return (x * 9 + y); }"
    calls = ["1, 2, 3", "1, 2, 4"]
    assert len(Definitions(after("ssa", text, calls)).carried) == 3
    assert census(after("out-of-ssa", text, calls), in_loops=True)["statements"] == 4


def test_constants_fold_branches_and_joins():
    text = """f(word x) { word k, y; k = 3; y = k + 1; if y == 4 { k = 5; } else { k = x; }
        if x == 0 { y = k; } else { y = 5; } return (y); }"""
    procedure = after("out-of-ssa", text, ["0", "1"])
    assert [block.exit.arguments[0].term for block in procedure.blocks.values()] == [number(5, 32)]


def test_a_branch_decides_those_that_it_dominates():
    text = "f(word x, word y) { if %lt(x, y) { if %gt(y, x) { if x != y { return (1); } } return (2); } return (3); }"
    assert census(after("gvn", text, ["1, 2", "2, 1"]))["Branch"] == 1


def test_values_and_loads_are_reused_until_a_store_or_call():
    def loads(between):
        text = f"{DATA} f(word p, word q) {{ word x; x = word[p] * q; {between} return (x + q * word[p]); }}"
        found = census(after("gvn", text, ["table, table"] if "q]" not in between else []))
        return found["memory"], found["mul"]

    assert loads("") == loads("if x == 0 { word[p + word_bytes] = 1; }") == (1, 1)
    assert loads("if x == 0 { word[q] = 1; }") == loads('foreign "C" printf(format, 0);') == (2, 2)


def test_a_narrow_store_is_forwarded_with_its_extension():
    text = f"{DATA} f(word p, word x) {{ bits8[p] = %lobits8(x); return (%sxword(bits8[p]) + %zxword(bits8[p])); }}"
    assert census(after("gvn", text, ["table, 0x1f0"]))["memory"] == 0


def test_float_operations_are_not_reused_across_a_change_of_mode():
    def divisions(between):
        text = f"""bits2 mode = "IEEE 754 rounding mode"; f(word n) {{ bits32 x, y, z; x = %i2f32(n, mode);
            y = %fdiv(1.0::bits32, x, mode); {between} z = %fdiv(1.0::bits32, x, mode); return (%zxword(y - z)); }}"""
        return census(after("gvn", text, ["3"]))["fdiv"]

    assert (divisions(""), divisions("mode = %round_down;")) == (1, 2)


def test_a_boolean_variable_is_threaded_away():
    text = "f(word x) { word t; t = 0; if x > 5 { t = 1; } if t != 0 { return (x); } return (7); }"
    assert census(after("out-of-ssa", text, ["1", "9"]))["Branch"] == 1


def test_an_extension_goes_only_if_every_path_has_made_it():
    def masks(step):
        text = f"""{DATA} f(word n) {{ word c; c = %zxword(bits8[table]);
            again: word[table + word_bytes] = c & 255; c = {step}; n = n - 1; if n != 0 {{ goto again; }}
            return (word[table + word_bytes]); }}"""
        return census(after("redundant-extensions", text, ["9"]))["and"]

    assert (masks("c ^ 0x55"), masks("c + 100")) == (0, 1)


@pytest.mark.parametrize("op", ["divu", "quot", "div"])
def test_every_division_of_a_byte_by_a_constant(op):
    x = temp(1, 8)
    for divisor in range(256):
        for dividends in (Interval.of_signed(8), Interval.of_signed(6), Interval(0, 127), Interval(0, 15)):
            expansion = quotient_by(op, x, divisor, dividends)
            for value in [each & 255 for each in range(dividends.low, dividends.high + 1)] if expansion else []:
                exact = evaluate(apply(op, x, number(divisor, 8)), {x: value}.get)
                assert evaluate(expansion, {x: value}.get) == exact, (value, divisor)


@pytest.mark.parametrize("width", [16, 32, 64])
def test_divisions_of_words_at_their_edges(width):
    random, x, top = Random(width), temp(1, width), 1 << (width - 1)
    for divisor in [
        3,
        7,
        10,
        14,
        641,
        top - 1,
        top,
        top + 1,
        -7,
        *(random.getrandbits(n) | 2 for n in range(2, width)),
    ]:
        bits = divisor & mask(width)
        multiples = [(limit // bits) * bits + step for limit in (top - 1, mask(width)) for step in (-1, 0, 1)]
        for op in ("divu", "quot", "div"):
            expansion = quotient_by(op, x, bits, Interval.of_signed(width))
            for value in [0, top - 1, top, -1, *multiples, *(-each for each in multiples)] if expansion else []:
                read = {x: value & mask(width)}.get
                assert evaluate(expansion, read) == evaluate(apply(op, x, number(bits, width)), read)


def test_a_quotient_and_its_remainder_share_one_product():
    found = census(
        after("constant-division", "f(word x) { return (%quot(x, 10) * x + %rem(x, 10)); }", ["-123", "123"])
    )
    assert (found["quot"], found["rem"], found["mulh"]) == (0, 0, 1)


@pytest.mark.parametrize("target", ["x86", "arm", "ppc"])
def test_chains_multiply_exactly_and_keep_to_their_limit(target):
    search = ChainSearch(backend(target))
    chains = {factor: chain for factor in range(-40, 200) if (chain := search.cheapest(factor, 4))}
    assert len(chains) > 60
    for factor, chain in chains.items():
        assert chain.cost <= 4
        assert evaluate(chain.product, lambda _: 12345) == 12345 * factor & mask(32)


def test_products_follow_the_machines_costs():
    def products(target, factor):
        return census(after("constant-multiplication", f"f(word x) {{ return (x * {factor}); }}", ["7"], target))["mul"]

    assert (products("x86", 45), products("ppc", 45), products("ppc", 5), products("x86", 12345)) == (0, 1, 0, 1)


def test_a_diamond_becomes_a_select_only_where_that_is_cheap_and_safe():
    def branches(target, arm):
        text = f"f(word x, word y) {{ if y != 0 {{ x = {arm}; }} return (x); }}"
        return census(after("if-conversion", text, ["1, 0"], target))["Branch"]

    assert (branches("x86", "x + y"), branches("arm", "x + y"), branches("ppc", "x + y")) == (0, 0, 1)
    assert branches("x86", "x / y") == branches("x86", "word[y]") == 1


def test_a_store_is_guarded_where_the_machine_can():
    text = f"{DATA} f(word p, word x) {{ if x != 0 {{ word[p] = x; }} return (word[table]); }}"
    assert [census(after("predication", text, ["0, 0", "table, 8"], each))["Branch"] for each in ("arm", "x86")] == [
        0,
        1,
    ]


def test_neighbouring_elements_share_a_base():
    text = f"{DATA} f(word i) {{ i = i * word_bytes; return (word[table + i] * word[table + i + word_bytes]); }}"
    assert census(after("peephole", text, ["1"]))["symbol"] == 2  # The two halves of one address.


@pytest.mark.parametrize("target", ["x86", "ppc"])
def test_a_float_constant_is_forwarded_from_its_two_words(target):
    text = f"""{DATA} bits2 mode = "IEEE 754 rounding mode"; f(word p) {{ bits64[p] = 1234.56789::bits64;
        return (%f2iword(%fmul(bits64[p], 100000.0::bits64, mode), mode)); }}"""
    assert census(after("gvn", text, ["table"], target))["memory"] == 0


def test_two_stores_to_one_place_become_one():
    text = f"""{DATA} f(word p, word x) {{
        if x > 4 {{ bits8[p + x] = 7::bits8; }} else {{ bits8[p + x] = %lobits8(x); }}
        return (word[table] + word[table + word_bytes]); }}"""
    found = census(after("if-conversion", text, ["table, 5", "table, 2"], "x86"))
    assert (found["Branch"], found["store"]) == (0, 1)


def test_a_long_chain_of_tests_becomes_a_table():
    def tables(numbers):
        tests = " ".join(f"if x == {each} {{ return ({index + 20}); }}" for index, each in enumerate(numbers))
        calls = [str(each) for each in (*range(16), -1, 700)]
        return census(after("lower", f"f(word x) {{ {tests} return (0); }}", calls))["ComputedGoto"]

    assert tables([7, 8, 9, 11, 8, 13, 14]) == tables([1, 2, 3, 4, 5, 6]) == 1
    assert tables([1, 2, 3]) == tables([1, 2, 3, 4, 5, 700]) == 0
