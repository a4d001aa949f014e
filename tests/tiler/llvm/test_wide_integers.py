"""Integers of odd widths, and wider than any library routine, straight from IR."""

import random

import pytest

from tests.support.command import rtlgen
from tiler.rtl.terms import mask, signed


def cases(n):
    """Each operation on %x and %y, with its meaning."""

    def quotient(x, y):
        x, y = signed(x, n), signed(y, n)
        return abs(x) // abs(y) * (-1 if (x < 0) != (y < 0) else 1)

    def call(name, rest):
        return f"call i{n} @llvm.{name}.i{n}(i{n} %x{rest})"

    both = f", i{n} %y, i{n} %y"
    yield f"udiv i{n} %x, %y", lambda x, y: x // y
    yield f"urem i{n} %x, %y", lambda x, y: x % y
    yield f"sdiv i{n} %x, %y", quotient
    yield f"srem i{n} %x, %y", lambda x, y: x - quotient(x, y) * y
    yield call("ctlz", ", i1 false"), lambda x, y: f"{x:0{n}b}1".index("1")
    yield call("cttz", ", i1 false"), lambda x, y: f"1{x:0{n}b}"[::-1].index("1")
    if n == 128:
        yield call("fshl", both), lambda x, y: (x << n | y) << y % n >> n
        yield call("bswap", ""), lambda x, y: int.from_bytes(x.to_bytes(n // 8, "big"), "little")


def program(n, generator):
    """Exits with the number of the first row that is wrong."""
    pairs = [(0, 1), (mask(n), 1), (mask(n), mask(n)), (1 << n - 1, 3), (mask(n) - 1, mask(n)), (mask(n), 1 << n - 1)]
    pairs += [tuple(generator.getrandbits(generator.randint(1, n)) or 1 for _ in "xy") for _ in range(20)]
    pairs += [(-x & mask(n), y) for x, y in pairs[-6:]] + [(x, -y & mask(n)) for x, y in pairs[-6:]]
    texts, meanings = zip(*cases(n))
    row = f"[{2 + len(texts)} x i{n}]"
    rows = [", ".join(f"i{n} {signed(v & mask(n), n)}" for v in (*p, *(f(*p) for f in meanings))) for p in pairs]

    def load(name, column):
        place = f"%{name}.at = getelementptr {row}, ptr @rows, i32 %i, i32 {column}"
        return f"{place}\n%{name} = load i{n}, ptr %{name}.at\n"

    checks = "".join(
        f"%got{k} = {text}\n{load(f'wanted{k}', 2 + k)}%same{k} = icmp eq i{n} %got{k}, %wanted{k}\n"
        f"br i1 %same{k}, label %after{k}, label %wrong\nafter{k}:\n"
        for k, text in enumerate(texts)
    )
    return f"""
        @rows = global [{len(rows)} x {row}] [{", ".join(f"{row} [{each}]" for each in rows)}]
        declare i{n} @llvm.ctlz.i{n}(i{n}, i1)
        declare i{n} @llvm.cttz.i{n}(i{n}, i1)
        declare i128 @llvm.fshl.i128(i128, i128, i128)
        declare i128 @llvm.bswap.i128(i128)
        define i32 @main() {{
        entry:
          br label %loop
        loop:
          %i = phi i32 [0, %entry], [%next, %after{len(texts) - 1}]
          %next = add i32 %i, 1
          {load("x", 0)}{load("y", 1)}{checks}
          %more = icmp ult i32 %next, {len(rows)}
          br i1 %more, label %loop, label %right
        wrong:
          ret i32 %next
        right:
          ret i32 0
        }}
    """


@pytest.mark.parametrize(
    ("target", "width", "level"),
    [("arm", 128, 2), ("ppc", 65, 0), ("x86", 100, 1), ("x86", 37, 2), ("x86_64", 128, 2), ("riscv64", 77, 2)],
)
def test_division_and_bit_counts(target, width, level, tmp_path):
    source = tmp_path / "wide.ll"
    source.write_text(program(width, random.Random(width)))
    result = rtlgen("run", source, "--target", target, f"-O{level}", "--verify")
    assert (result.returncode, result.stderr) == (0, "")
