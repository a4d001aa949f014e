"""Outlined code is shorter, runs rightly and can be unwound."""

import pytest

from tests.support.c_programs import cc, output_of

SOURCE = r"""
#include <stdio.h>
#include <unwind.h>

static _Unwind_Reason_Code count(struct _Unwind_Context *at, void *frames) { ++*(int *)frames; return _URC_NO_REASON; }
static int base;

__attribute__((noinline)) int look(int a, int b, int c, int d, int e, int f, int g, int h, int i, int *cell) {
    int frames = 0;
    _Unwind_Backtrace(count, &frames);
    if (!base) base = frames;
    return frames - base + a + b + c + d + e + f + g + h + i + *cell;
}

#define USER(name, k) __attribute__((noinline)) int name(unsigned x, unsigned y) { \
    int cell = (x * 77 ^ y >> 3) * (y + 12345) % 100, first = look(k, 2, 3, 4, 5, 6, 7, 8, 9, &cell); \
    cell = (first * 55 ^ first >> 2) * (first + 54321) % 100; \
    return first * 1000 + look(1, 2, 3, 4, 5, 6, 7, 8, 9, &cell); }
USER(one, 10) USER(two, 20) USER(three, 30) USER(four, 40)

int main(void) {
    int a = one(1, 2), b = two(3, 4), c = three(5, 6), d = four(7, 8);
    printf("%d %d %d %d\n", a, b, c, d);
    return 0;
}
"""


def expected(k, x, y):
    first = k + 44 + (x * 77 ^ y >> 3) * (y + 12345) % 100
    return first * 1000 + 45 + (first * 55 ^ first >> 2) * (first + 54321) % 100


@pytest.mark.parametrize("target", ["x86", "x86_64", "arm", "ppc", "riscv64", "aarch64"])
@pytest.mark.parametrize("independence", ["-fno-pie", "-fPIC"])
def test_recurring_instructions_are_shared(target, independence, tmp_path):
    (tmp_path / "a.c").write_text(SOURCE)
    flags = ["-Os", independence, tmp_path / "a.c"]
    outlined, whole = (cc(target, *flags, *more, "-S", "-o", "-") for more in ([], ["-mno-outline"]))
    assert "outlined" not in whole
    assert outlined.count("\n\t") < whole.count("\n\t")
    (tmp_path / "a.s").write_text(outlined)
    cc(target, tmp_path / "a.s", "-o", tmp_path / "a")
    wanted = [expected(10 * n, 2 * n - 1, 2 * n) for n in (1, 2, 3, 4)]
    assert output_of(tmp_path / "a", target).split() == list(map(str, wanted))
