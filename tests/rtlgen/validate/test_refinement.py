"""Transformations that are right, and near misses that few inputs would show to be wrong."""

import pytest

from rtlgen.driver.front_ends import lower_source
from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.history import Snapshot
from rtlgen.validate.steps import Surroundings, Validator
from rtlgen.validate.symbolic.addresses import data_labels
from tests.support.running import backend
from tiler.pipeline import Compilation
from tiler.verify import Stage

_TEXT = """import g; export f; word counter; section "data" {{ align 4; one: word; two: word; }}
    f(word p, word q, word n) {{ word i, x, y; stackdata {{ align 4; own: word[2]; }} {} }}"""


def reason(before, after):
    machine = backend("arm")
    units = [lower_source(Compilation(machine), _TEXT.format(each), "test.cmm") for each in (before, after)]
    old, new = (Snapshot("a pass", each.procedures[0], Stage.LOWERED) for each in units)
    try:
        Validator(old.procedure, Surroundings(machine, None, data_labels(units[0]), units[0].globals)).validate(
            old, new
        )
    except UnprovedError as failure:
        return str(failure)
    return None


def _loop(body, start="", test="i < n", end="return (x);"):
    return f"i = 0; x = 0; {start} more: if {test} {{ {body} i = i + 1; goto more; }} {end}"


def _rotated(body, start, test):
    return f"x = 0; if %lt(0, n) {{ {start} more: {body} if {test} {{ goto more; }} }} return (x);"


_SUM = _rotated("x = x + word[p + 4 * i]; i = i + 1;", "i = 0;", "%lt(i, n)")
_COUNT = _rotated("x = x ^ p + 4 * i; i = i + 1;", "i = 0;", "%lt(i, n)")

# The original, a right version, and a wrong one.
CASES = {
    "a rare input": ("return (p + 1);", "return (1 + p);", "return (p + %zx32(%bit(p != 0x12345678)));"),
    "a late trip": (_loop("x = x + i;"), _loop("x = i + x;"), _loop("x = x + (i & 0xffffff);")),
    "a store that may alias": (
        "x = word[p]; word[q] = 1; word[p + 4] = 2; return (word[p]);",
        "word[q] = 1; x = word[p]; word[p + 4] = 2; return (x);",
        "x = word[p]; word[q] = 1; word[p + 4] = 2; return (x);",
    ),
    "a store that overlaps": (
        "word[p] = q; bits8[p + 3] = 0::bits8; return (word[p]);",
        "word[p] = q; bits8[p + 3] = 0::bits8; return (q & 0xffffff);",
        "word[p] = q; bits8[p + 3] = 0::bits8; return (q);",
    ),
    "a load across a loop that stores": (
        _loop("word[two] = i; x = x + word[one] + word[two];"),
        _loop("word[two] = i; x = x + y + i;", "y = word[one];"),
        _loop("word[two] = i; x = x + word[one] + y;", "y = word[two];"),
    ),
    "a load across a call": (
        "x = word[one]; g(); return (word[one]);",
        "g(); return (word[one]);",
        "x = word[one]; g(); return (x);",
    ),
    "a load that may fault": (
        _rotated("x = x + word[p]; i = i + 1;", "i = 0;", "i < n"),
        _rotated("x = x + y; i = i + 1;", "i = 0; y = word[p];", "i < n"),
        "y = word[p];" + _rotated("x = x + y; i = i + 1;", "i = 0;", "i < n"),
    ),
    "a division that may trap": (
        "x = 0; if q != 0 { x = %divu(p, q) + %divu(p, 3); } return (x);",
        "x = 0; y = %divu(p, 3); if q != 0 { x = %divu(p, q) + y; } return (x);",
        "x = 0; y = %divu(p, q); if q != 0 { x = y + %divu(p, 3); } return (x);",
    ),
    "a shift that is undefined": (
        "x = p << (n & 31); return (x, p >> q);",
        "x = p << (n & 31); return (x, p >> (q & 31));",
        "x = p << n; return (x, p >> q);",
    ),
    "a store of what is there": (
        "x = word[p]; return (x);",
        "return (word[p]);",
        "x = word[p]; word[p] = x; return (x);",
    ),
    "a slot that escapes": (
        "word[own] = 1; g(own); return (word[own]);",
        "word[own] = 2; word[own] = 1; g(own); return (word[own]);",
        "word[own] = 1; g(own); return (1);",
    ),
    "a slot that does not": (
        "word[own] = n; word[p] = 1; return (word[own]);",
        "word[p] = 1; return (n);",
        "word[p] = 1; return (1);",
    ),
    "a global variable": (
        _loop("counter = counter + 1; word[p] = i;"),
        _loop("y = y + 1; word[p] = i;", "y = counter;", end="counter = y; return (x);"),
        _loop("y = y + 1; word[p] = i;", "y = counter;"),
    ),
    "a loop that may not end": (_loop("", test="p != 0"), _loop("y = 1;", test="0 != p"), "return (0);"),
    "a pointer for a counter": (
        _SUM,
        _rotated("x = x + word[p]; p = p + 4;", "y = p + 4 * n;", "p != y"),
        _rotated("x = x + word[p]; p = p + 4;", "y = p + 4 * n;", "p < y"),
    ),
    "a counter that may wrap round": (
        _COUNT,
        _rotated("x = x ^ p; p = p + 4; y = y - 1;", "y = n;", "y != 0"),
        _rotated("x = x ^ p; p = p + 4;", "y = p + 4 * n;", "p != y"),
    ),
    "a multiplier that is nearly right": (
        "return (%divu(p, 5));",
        "return (%lobits32(%mulux(p, 0xcccccccd) >> 34::bits64));",
        "return (%lobits32(%mulux(p, 0x33333334) >> 32::bits64));",
    ),
    "a call that is repeated": (
        "x = g(p); return (x + x);",
        "x = g(p); return (2 * x);",
        "x = g(p); y = g(p); return (x + y);",
    ),
    "the order of calls and stores": (
        "word[p] = 1; g(); return ();",
        "x = 1; word[p] = x; g(); return ();",
        "g(); word[p] = 1; return ();",
    ),
    "a variable that is unset": (
        "if p == 0 { x = 1; } return (x);",
        "if p == 0 { x = 1; } return (1);",
        "if p == 0 { y = 1; } return (x);",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_only_the_right_version_is_proved(name):
    original, right, wrong = CASES[name]
    assert reason(original, right) is None
    assert reason(original, wrong)
