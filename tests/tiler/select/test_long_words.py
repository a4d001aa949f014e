"""Code for what is particular to 64-bit words: 32-bit values, large constants and pc-relative addresses."""

import re

import pytest

from tests.support.running import backend, compile_text

DATA = 'import outside; section "data" { align 8; table: word[9]; }'


def compiled(body, target):
    """The mnemonics and labels of a procedure, without unwind directives, moves between registers and the return."""
    text = compile_text(f"{DATA} export f; f(word p, bits32 x, bits32 y) {{ word a; {body} }}", target)
    code = text.partition("start:\n")[2].partition("end:\n")[0]
    lines = [
        line
        for line in code.splitlines()[:-1]
        if not re.fullmatch(r"\t(\.cfi_.*|mv .*|movq %\w+, %\w+|ret|jr ra)", line)
    ]
    return [line.split()[0] for line in lines]


@pytest.mark.parametrize(
    ("target", "body", "wanted"),
    [
        ("riscv64", "return (%zxword(x >> 7::bits32));", ["srliw"]),
        ("riscv64", "return (%sxword(x + y));", ["addw"]),
        ("riscv64", "return (%zxword(%bit(x + y < x * y)));", ["addw", "mulw", "sltu"]),
        ("riscv64", "word[p] = 0; return ();", ["sd"]),
        ("riscv64", "return (0x12345678);", ["addiw", "lui"]),
        ("riscv64", "return (0x123456789abcdef);", ["ld", "lla"]),
        ("riscv64", "return (table + 16);", ["lla"]),
        ("riscv64", "return (outside);", ["ld", "lla"]),
        ("x86_64", "return (%zxword(x + y));", ["leal"]),
        ("x86_64", "a = %zxword(x + 0xca62c1d6::bits32); return (a);", ["leal"]),
        ("x86_64", "return (%zxword(x << 5::bits32 | x >> 27::bits32));", ["roll"]),
        ("x86_64", "bits32[p] = %rotr(bits32[p + 4], 3::bits32); return ();", ["movl", "movl", "roll"]),
        ("x86_64", "return (0x123456789abcdef);", ["movabsq"]),
        ("x86_64", "return (word[table + 16]);", ["movq"]),
        ("x86_64", "return (word[outside + 16]);", ["movq", "movq"]),
    ],
)
def test_the_fewest_instructions(target, body, wanted):
    assert sorted(compiled(body, target)) == wanted


def test_a_fetched_constant_leaves_its_loop():
    body = """a = 1; L: if word[p] != 0 { a = a ^ 0x123456789abcdef; word[p] = a; }
        p = p + 8; if p != 0 { goto L; } return (a);"""
    before, _, inside = " ".join(compiled(body, "riscv64")).partition(":")
    assert (before.split().count("ld"), inside.split().count("ld")) == (1, 1)


def test_a_tile_makes_each_large_constant_once():
    tile = backend("riscv64").tiles["popcnt"]
    assert not tile.literals
    assert len(tile.steps) < 40
