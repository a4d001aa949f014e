"""Placement against what the platforms' ABI documents say, for the manual's examples and the shipped machines."""

import lzma
import re

import pytest

from tests.support.command import ROOT
from tests.support.descriptions import machine, manual_example
from tests.support.running import backend
from tiler.abi.placement import Passed, place, variable_part
from tiler.rtl.terms import FLOAT, INTEGER
from tiler.target import file_format
from tiler.target.stages import ADDRESS, BLOCK, RESULT_POINTER

PRELUDES = {
    "MIPS o32": """word 32 bits
registers r : 32 of 32 bits
registers d : 32 of 64 bits
registers s : 32 of 32 bits overlays d as concat(undefined, it)
conventions:
  stack_pointer $r29
  float_registers $d, $s
""",
    "AAPCS64": """word 64 bits
registers x : 32 of 64 bits
registers d : 32 of 64 bits
registers s : 32 of 32 bits overlays d as concat(undefined, it)
conventions:
  stack_pointer $x31
  float_registers $d, $s
""",
    "Windows x64": """word 64 bits
registers r : 16 of 64 bits spelled "rax rcx rdx rbx rsp rbp rsi rdi", "r{8..15}"
registers d : 16 of 64 bits
registers s : 16 of 32 bits overlays d as concat(undefined, it)
conventions:
  stack_pointer $rsp
  float_registers $d, $s
""",
    "m68k": """word 32 bits
registers d : 8 of 32 bits
registers a : 8 of 32 bits
registers fp : 8 of 64 bits
registers fs : 8 of 32 bits overlays fp as concat(undefined, it)
conventions:
  stack_pointer $a7
  integer_registers $d, $a[0..6]
  float_registers $fp, $fs
""",
}
KINDS = {"i": INTEGER, "f": FLOAT, "p": ADDRESS, "sret": RESULT_POINTER, "block": BLOCK}


def conventions_of(name):
    if name in PRELUDES:
        return machine(manual_example(name), "memory little_endian\n" + PRELUDES[name]).conventions
    return backend(name).conventions


def parse(signature):
    """`i32*3` is three integers, `2xf64` an array, `block96/4` has 96 bits and an alignment, and `...` is C's."""
    values, fixed = [], None
    for text in signature.split():
        if text == "...":
            fixed = len(values)
            continue
        elements, kind, width, alignment, times = re.fullmatch(
            r"(?:(\d+)x)?([a-z]+)(\d+)(?:/(\d+))?(?:\*(\d+))?", text
        ).groups()
        values += [Passed(int(width), KINDS[kind], int(elements or 1), int(alignment or 0))] * int(times or 1)
    return values, fixed


def names(registers):
    return [each.register.name for each in registers]


def placement(conventions, signature, side="arguments"):
    (values, fixed), calling = parse(signature), conventions.calling["C"]
    return place(values, getattr(calling, side), conventions.stack_pointer.width, calling.argument_alignment, fixed)


def assert_ends(conventions, signature, expected, side="arguments"):
    """The last places are these: `+` joins parts, `=` copies, `&` is a reference and a number an offset from sp."""
    found = []
    for each in placement(conventions, signature, side).places:
        parts = names(each.registers) + [str(conventions.linkage_area + each.offset)] * bool(each.stack_size)
        found.append("&" * each.by_reference + "=".join("+".join(group) for group in (parts, *map(names, each.copies))))
    assert found[-len(expected.split()) :] == expected.split()


@pytest.mark.parametrize(
    ("abi", "signature", "expected"),
    [
        ("MIPS o32", "f64 f64", "d12 d14"),
        ("MIPS o32", "f32 f64 i32", "s12 d14 16"),
        ("MIPS o32", "f64 f32 f32", "d12 s14 r7"),
        ("MIPS o32", "f64 i32 f64", "d12 r6 16"),
        ("MIPS o32", "f32 i32 f32", "s12 r5 r6"),
        ("MIPS o32", "f32*4 f32", "s12 s14 r6 r7 16"),
        ("MIPS o32", "f32 f32 i32 i32", "s12 s14 r6 r7"),
        ("MIPS o32", "f64*3", "d12 d14 16"),
        ("MIPS o32", "i32 f64", "r4 r6+r7"),
        ("MIPS o32", "i32 f32 i32 f32", "r4 r5 r6 r7"),
        ("MIPS o32", "i32*3 i64 i32 f64", "r6 16 24 32"),
        ("MIPS o32", "f64 ... f64", "r4+r5 r6+r7"),
        ("MIPS o32", "sret32 f64", "r4 r6+r7"),
        ("MIPS o32", "i32 block160/4 i32", "r4 r5+r6+r7+16 24"),
        ("Windows x64", "i32*6", "rcx rdx r8 r9 32 40"),
        ("Windows x64", "f32 f64 f32 f64 f32 f32", "s0 d1 s2 d3 32 40"),
        ("Windows x64", "i32 f64 i32 f32 i32 f32", "rcx d1 r8 s3 32 40"),
        ("Windows x64", "p64 ... f64 i32 f64 f64", "rcx d1=rdx r8 d3=r9 32"),
        ("Windows x64", "f64 block96/4 i64*2 block96/4", "d0 &rdx r8 r9 &32"),
        ("AAPCS64", "i32 f32 i64 f64 ... f64 i32", "x0 s0 x1 d1 d2 x2"),
        ("AAPCS64", "i32 i128 i32 i128 i32 i128", "x0 x2+x3 x4 x6+x7 0 16"),
        ("AAPCS64", "i64*7 i128 i64", "0 16"),
        ("AAPCS64", "i64 2xi64 i64*4 2xi64 i8", "x1+x2 x3 x4 x5 x6 0 16"),
        ("AAPCS64", "3xf32 2xf64 4xf64 f32 i64", "s0+s1+s2 d3+d4 0 32 x0"),
        ("AAPCS64", "f64*8 3xf32 f32", "0 16"),
        ("AAPCS64", "sret64 i64 block192/8", "x8 x0 &x1"),
        ("m68k", "sret32 i8 f64 p32", "a1 0 4 12"),
        ("x86_64", "i64*5 i128 i64", "0 r9"),
        ("x86_64", "i64*7 i128 i64", "0 16 32"),
        ("x86_64", "sret64 block96/4 i64 block128/16 f128 f64", "rdi 0 rsi 16 32 xmm0"),
        ("x86", "sret32 block40/1 f64 f96", "0 4 12 20"),
        ("riscv64", "i64 i128 i64*4 i128 i64", "a1+a2 a3 a4 a5 a6 a7+0 8"),
        ("riscv64", "i64 ... i128 f64 i128", "a0 a2+a3 a4 a6+a7"),
        ("riscv64", "i64*7 ... i128 i64", "0 16"),
        ("riscv64", "i64*9 i128 2xi64", "0 16 32"),
        ("riscv64", "i64 ... 2xi64 f128", "a1+a2 a4+a5"),
        ("arm", "i32 3xi32 i32", "r0 r1+r2+r3 0"),
        ("arm", "i32 2xi64 i32", "r0 r2+r3+0 8"),
        ("arm", "sret32 block640/4 i32", "r0 r1+r2+r3+0 68"),
        ("arm", "i32*3 block640/8 i32", "0 80"),
        ("arm", "f64*9 i32 4xi32 i32", "0 r0 8 24"),
        ("arm", "f32 2xf64 f32 3xf32", "s0 d1+d2 s1 s6+s7+s8"),
        ("arm", "f64*6 3xf64 f32 i32", "0 24 r0"),
        ("ppc", "sret32 block96/4 i32 i64 2xf64", "r3 &r4 r5 r7+r8 f1+f2"),
        ("ppc", "i32*7 i64 block640/8", "8 &16"),
    ],
)
def test_arguments(abi, signature, expected):
    assert_ends(conventions_of(abi), signature, expected)


@pytest.mark.parametrize(
    ("abi", "signature", "expected"),
    [
        ("m68k", "p32", "d0=a0"),
        ("m68k", "i32", "d0"),
        ("m68k", "i64", "d0+d1"),
        ("m68k", "f64", "fp0"),
        ("MIPS o32", "i64", "r2+r3"),
        ("MIPS o32", "f64 f64", "d0 d2"),
        ("AAPCS64", "4xf32", "s0+s1+s2+s3"),
        ("x86_64", "f64 i32", "xmm0 rax"),
        ("arm", "4xf64", "d0+d1+d2+d3"),
    ],
)
def test_results(abi, signature, expected):
    assert_ends(conventions_of(abi), signature, expected, "results")


@pytest.mark.parametrize(("signature", "popped"), [("sret32 i32", 4), ("p32 i32", 0)])
def test_an_x86_callee_pops_only_its_result_pointer(signature, popped):
    assert placement(conventions_of("x86"), signature).popped == popped


@pytest.mark.parametrize(
    ("abi", "fixed", "integers", "floats", "offset"),
    [
        ("x86_64", "p64*4 f64*6", "r8 r9", "xmm6 xmm7", 0),
        ("x86_64", "p64*5 i128 f32*7", "r9", "xmm7", 16),
        ("x86", "p32 f64", "", "", 12),
        ("arm", "f64", "r2 r3", "", 0),
        ("arm", "i32*3 i64", "", "", 8),
        ("riscv64", "f64 i64*6", "a6 a7", "", 0),
        ("ppc", "i32 i64 f64*7", "r7 r8 r9 r10", "f8", 0),
        ("MIPS o32", "f64", "r6 r7", "", 0),
    ],
)
def test_where_the_variable_arguments_start(abi, fixed, integers, floats, offset):
    conventions = conventions_of(abi)
    calling, word = conventions.calling["C"], conventions.stack_pointer.width
    part = variable_part(parse(fixed)[0], calling.arguments, word, calling.argument_alignment)
    assert (names(part.integers), names(part.floats), part.stack_offset) == (integers.split(), floats.split(), offset)


@pytest.mark.parametrize(
    ("target", "signature", "expected"),
    [
        ("x86_64", "i64*5 i128 i64 f32", "0 16 s0"),
        ("riscv64", "i64*7 i128 i64", "0 16"),
        ("riscv64", "i64*9 i128", "0 8"),
        ("riscv64", "f64 i64 ... i128 f64", "fa0 a0 a1+a2 a3"),
        ("arm", "f32 f64 f32 i32 i64 i32", "s0 d1 s1 r0 r2+r3 0"),
        ("arm", "f64*8 f32 i32", "0 r0"),
        ("arm", "f64 ... f64", "r0+r1 r2+r3"),
        ("ppc", "i32 i64 i32*3 i64 p32", "r5+r6 r7 r8 r9 8 16"),
        ("x86", "i8 f64 i32", "0 4 12"),
    ],
)
def test_a_back_end_of_format_1_places_as_it_did_even_against_the_abi(target, signature, expected):
    stored = ROOT / f"tests/tiler/target/format_1/{target}.backend.xz"
    assert_ends(file_format.decode(lzma.decompress(stored.read_bytes())).conventions, signature, expected)
