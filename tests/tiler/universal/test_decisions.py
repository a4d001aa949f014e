"""Each decision of the model pays off in a case that -O2 misses, and the result runs correctly."""

import pytest

from tests.support.running import TARGETS
from tests.support.universal import mnemonics, runs_correctly


def both_levels(text, target, calls, in_loops=False):
    assert runs_correctly(text, calls, target)
    return mnemonics(text, target, 2, in_loops), mnemonics(text, target, 3, in_loops)


def saturated_sums(bits, test):
    """Figure 1.3 of the dissertation."""
    most, size = (1 << bits) - 1, bits // 8
    return f"""f(word a, word b, word c, word n) {{ word i, sum; i = 0;
        loop: if %lt(i, n) {{
            sum = %zxword(bits{bits}[a + i * {size}]) + %zxword(bits{bits}[b + i * {size}]);
            if {test.format(most=most)} {{ sum = {most}; }}
            bits{bits}[c + i * {size}] = %lobits{bits}(sum);
            i = i + 1; goto loop; }}
        return (0); }}"""


@pytest.mark.parametrize(("bits", "test"), [(8, "%lt({most}, sum)"), (16, "%le({most}, sum)"), (8, "sum > {most}")])
def test_a_saturated_sum_is_one_instruction(bits, test):
    before, after = both_levels(saturated_sums(bits, test), "arm", [f"first, second, third, {128 // bits}"], True)
    assert f"uqadd{bits}" in after
    assert f"uqadd{bits}" not in before
    assert len(after) <= len(before) - 2


@pytest.mark.parametrize("test", ["sum > {most} + 1", "sum > {most} - 2", "sum < {most}"])
def test_a_sum_that_is_bounded_otherwise_is_not_saturated(test):
    _, after = both_levels(saturated_sums(8, test), "arm", ["first, second, third, 16"])
    assert "uqadd8" not in after


def test_a_saturating_add_spans_blocks():
    text = """f(word a, word b) { word sum; sum = a + b;
        if %add_overflows(a, b) { if %lt(a, 0) { sum = 0x80000000; } else { sum = 0x7fffffff; } }
        return (sum); }"""
    before, after = both_levels(text, "arm", ["1, 2", "0x7ffffff0, 0x20", "0x80000001, -16", "-1, -1"])
    assert "branch" in before
    assert after == ["qadd"]


def test_an_increment_moves_to_the_block_of_its_load():
    text = """f(word p) { word x, sum; sum = 0;
        loop: x = word[p];
            if x & 1 != 0 { sum = (sum * x) ^ (sum >> 3); word[third] = sum; word[third + 4] = x + sum; }
            p = p + 4;
            if x != 0 { goto loop; }
        return (sum + p - first); }"""
    before, after = both_levels(text, "arm", ["first"], True)
    assert len(after) == len(before) - 1
    assert after.count("add") == before.count("add") - 1


def test_a_block_order_saves_a_jump():
    text = """f(word p, word n) { word x, sum; sum = 0;
        loop: x = word[p];
            if %lt(x, 0) { goto next; }
            if %gt(x, 100) { goto next; }
            if x == 7 { goto next; }
            word[third] = word[third] + x; sum = sum * x + 3;
        next: word[third + 4] = (word[third + 4] * 3) ^ x; word[third + 8] = word[third + 8] + (sum >> 2);
            p = p + 4; n = n - 1;
            if n != 0 { goto loop; }
        return (sum); }"""
    before, after = both_levels(text, "ppc", ["first, 6"], True)
    assert after.count("jump") < before.count("jump")


def packed_sums(bits):
    lanes = (f"((((a >> {at}) + (b >> {at})) & {(1 << bits) - 1}) << {at})" for at in range(0, 32, bits))
    return f"f(word a, word b) {{ return ({' | '.join(lanes)}); }}"


@pytest.mark.parametrize("bits", [8, 16])
def test_lanes_that_need_no_copy_are_added_at_once(bits):
    before, after = both_levels(packed_sums(bits), "arm", ["0xfe7f80ff, 0x0381807f", "-1, 1"])
    assert after == [f"uadd{bits}"]
    assert len(before) >= 4


def test_lanes_are_added_at_once_where_that_outweighs_copying_them_out():
    stores = (f"bits8[p + {at // 2}] = %lobits8((a >> {at}) + (b >> {at}));" for at in range(0, 32, 8))
    text = f"f(word p, word a, word b) {{ {' '.join(stores)} return (0); }}"
    before, after = both_levels(text, "arm", ["third, 0xfe7f80ff, 0x0381807f"])
    assert "uadd8" in after
    assert len(after) < len(before)


def test_lanes_are_added_apart_where_the_copies_cost_more():
    """The sums are needed whole as well, so the parallel add and the shifts after it would be extra."""
    text = """f(word p, word a, word b) { word low, high; low = a + b; high = (a >> 16) + (b >> 16);
        bits16[p] = %lobits16(low); bits16[p + 4] = %lobits16(high); return (low ^ high); }"""
    before, after = both_levels(text, "arm", ["third, 0xfe7f80ff, 0x0381807f"])
    assert "uadd16" not in after
    assert len(after) <= len(before)


def test_a_quotient_and_a_distant_remainder_are_one_division():
    text = """f(word a, word b) { word q; q = %quot(a, b);
        foreign "C" printf(format, q, q, q, q, q);
        return (q ^ %rem(a, b)); }"""
    before, after = both_levels(text, "x86", ["100, 7", "-100, 7"])
    assert (before.count("idivl"), after.count("idivl")) == (2, 1)


@pytest.mark.usefixtures("plain_combiner")
def test_a_truth_value_that_is_added_becomes_a_guarded_increment():
    text = "f(word c, word a, word b) { return (c + %zxword(%bit(a != b))); }"
    before, after = both_levels(text, "arm", ["3, 1, 2", "3, 2, 2"])
    assert "addne" in after
    assert len(after) < len(before)


@pytest.mark.parametrize("target", ["arm", "ppc"])
def test_a_pointer_takes_the_place_of_an_index(target):
    text = """f(word p, word i) { word x, sum; sum = 0;
        loop: x = %zxword(bits8[p + i]); i = i + 1;
            if x & 3 == 3 { i = x & 8; sum = sum + 1; if sum > 3 { return (0); } goto loop; }
            sum = sum ^ (x << 8);
            if x != 5 { goto loop; }
        return (sum); }"""
    assert runs_correctly(text, ["first, 0", "first, 13"], target)
    plain = """f(word p) { word i; i = 0; loop: i = i + 1; if bits8[p + i] != 0::bits8 { goto loop; } return (i); }"""
    before, after = both_levels(plain, target, ["first + 4", "first + 11"], True)
    assert len(after) <= len(before)
    assert len(after) == 3


@pytest.mark.parametrize("target", TARGETS)
def test_a_load_that_a_branch_guards_stays_guarded(target):
    text = """f(word p, word y) { word x; x = 0;
        if p != 0 { x = word[p]; }
        return (x + y); }"""
    assert runs_correctly(text, ["0, 1", "first, 2"], target)
