"""A pass that makes one mistake, which changes what a program prints, is never proved."""

from functools import cache

import pytest

from fuzz.faults import Fault, behaviour, verdicts
from tests.support.running import backend
from tiler.passes import PASSES, UNIT_PASSES
from tiler.pipeline import Compilation

PROGRAM = """
import printf; export main, f;
section "data" { format: bits8[] "%lx \\0"; align 8; table: word[] { 5, -3, 8, 1000, -77, 2, 9, 4 }; }
f(word n, word k) {
    word i, sum, x;
    bits8 low;
    stackdata { align 8; seen: word[4]; }
    i = 0; sum = 0; low = 100::bits8;
  more:
    if %lt(i, n) {
        x = word[table + i * word_bytes];
        if %lt(x, k) { x = k - x; }
        word[seen + (i & 3) * word_bytes] = x ^ sum;
        sum = sum * 3 + x;
        low = low + %lobits8(x);
        i = i + 1;
        goto more;
    }
    foreign "C" printf(format, %sxword(low));
    return (%divu(sum - k, 7) + word[seen] - (n >> 1));
}
foreign "C" main() {
    word r;
    r = f(8, 4);             foreign "C" printf(format, r);
    r = f(5, -3);            foreign "C" printf(format, r);
    r = f(1, 0x7654320f);    foreign "C" printf(format, r);
    r = f(2, 0x3ffffffe);    foreign "C" printf(format, r);
    foreign "C" return (0);
}"""

_TARGETS = ("x86", "arm", "ppc", "riscv64", "x86_64")
_ON_TREES = ("constant", "operator", "signedness", "boundary", "operands", "location", "branch", "store", "order")
_ON_INSTRUCTIONS = ("deletion", "location", "order", "store", "branch", "load", "constant")
_SITES = 25


def _faults():
    """Two for each pass, so a new pass gets its own."""
    yield "constant-division", "multiplier", "arm", 2
    yield "post-regalloc", "subtraction", "x86", 1
    chosen = {each.name: each for each in (*UNIT_PASSES, *PASSES)}
    for index, each in enumerate(chosen.values()):
        kinds = _ON_INSTRUCTIONS if getattr(each, "leaves", 0) else _ON_TREES
        level = 2 if any("2" in other.levels for other in (*UNIT_PASSES, *PASSES) if other.name == each.name) else 3
        for turn in (2 * index, 2 * index + 1):
            # These come when the order of the blocks is fixed.
            kind = kinds[turn % len(kinds)].replace(
                "branch", "deletion" if getattr(each, "leaves", 0) > 3 else "branch"
            )
            yield each.name, kind, _TARGETS[turn % len(_TARGETS)], level


FAULTS = list(_faults())


@cache
def _right(target):
    return behaviour(PROGRAM, Compilation(backend(target), 0))


def test_there_are_at_least_fifty():
    assert len(set(FAULTS)) >= 50


@pytest.mark.parametrize(
    ("culprit", "mutation", "machine", "level"),
    [
        each if index < 2 or index % 9 == 0 else pytest.param(*each, marks=pytest.mark.long)
        for index, each in enumerate(FAULTS)
    ],
)
def test_a_fault_is_not_proved_and_its_pass_is_named(culprit, mutation, machine, level):
    compilation = Compilation(backend(machine), level, jobs=1, work=0.1)
    right = _right(machine)
    for site in range(_SITES):
        with Fault(culprit, mutation, "f", site).seeded():
            if behaviour(PROGRAM, compilation) not in (None, right):
                subject, main = verdicts(PROGRAM, compilation)
                assert (subject.status, subject.failure.name, main.status) == ("refuted", culprit, "proved")
                return
    pytest.fail("no such fault changes what the program prints")


@pytest.mark.parametrize("level", [0, 1, 2, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize("target", _TARGETS)
def test_without_a_fault_it_is_proved(target, level):
    assert [each.failure for each in verdicts(PROGRAM, Compilation(backend(target), level, jobs=1))] == [None, None]
