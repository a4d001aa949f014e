"""Malformed IR, and IR that rtlgen does not support, each get one located error. `‸` marks its place."""

import pytest

import rtlgen
from tests.support.running import backend


def function(body, head="i32 @f(i32 %x, ptr %p)"):
    return f"define {head} {{\n{body}\n}}\n"


MISTAKES = {
    function("  %y = add i32 %x, ‸oops\n  ret i32 %y"): "expected a value of the type i32, not `oops`",
    function("  ‸%y = add i32 %x, %z\n  ret i32 %y"): "%z is not defined before this use",
    function("  ‸%y = add i64 %x, 1\n  ret i32 0"): "%x has the type i32, not i64",
    function("  ‸%x = add i32 1, 1\n  ret i32 0"): "%x is defined twice",
    function("  ‸br label %nowhere"): "%nowhere is not a block of @f",
    function("top:\n  ‸br label %top"): "other than its first",
    function("  ‸ret void"): "this function returns i32",
    function("  %y = zext i32 %x to i8\n  ‸ret i32 0"): "`zext` cannot convert i32 to i8",
    function("  ‸%y = call i32 @g()\n  ret i32 %y"): "@g is not declared",
    function("  ‸%y = call i32 @llvm.ctpop.i32(ptr %p)\n  ret i32 %y"): "llvm.ctpop.i32 has other types",
    "define i32 @f() {\n  %y = add i32 1‸,": "expected a value of the type i32, not the end of the file",
    "%t = type { i8, %t }\n‸@g = global %t zeroinitializer": "%t contains itself",
    "‸@g = global [2 x i8] [i8 1]": "the members of this constant are not those of [2 x i8]",
    "@g = global i8 0, align ‸3": "an alignment is a power of two",
    "@g = global i8 0\n‸@g = global i8 0": "@g is declared twice",
    "@g = global " + "[1 x " * 100 + "‸[1 x i8": "nests over 100 deep",
}
UNSUPPORTED = {
    function('  call void asm ‸"nop", ""()\n  ret i32 0'): "inline assembly is not supported, in the function f",
    function("  ‸invoke void @f() to label %a unwind label %b"): "`invoke`, which is for exceptions, is not supported",
    function("  %v = alloca <‸vscale x 4 x i32>"): "a scalable vector is not supported, in the function f",
    function("  ‸call void @llvm.made.up(i32 %x)\n  ret i32 0"): "the intrinsic llvm.made.up is not supported",
    "define ‸amdgpu_kernelcc void @f()": "the calling convention `amdgpu_kernelcc` is not supported",
    '‸module asm "nop"': "inline assembly at file scope is not supported",
    '‸target datalayout = "E-p:32:32"': "IR for a big-endian data layout of 32 bits is not supported",
    '‸target datalayout = "e-p:32:32-f64:32:64-n8:16:32"': "IR for another machine's data layout",
    function('  call void asm ‸"nop", ""(), !dbg !2\n  ret i32 0')
    + '!1 = !DIFile(filename: "a.c", directory: "/")\n!2 = !DILocation(line: 7, scope: !3)\n'
    + "!3 = distinct !DISubprogram(file: !1, line: 1)": "in the function f, at a.c:7",
}


@pytest.mark.parametrize(("marked", "message"), (MISTAKES | UNSUPPORTED).items(), ids=lambda each: each[-30:])
def test_the_error_is_located(marked, message):
    with pytest.raises(rtlgen.InputError) as raised:
        rtlgen.compile_text(marked.replace("‸", ""), backend("arm"), file="test.ll")
    (diagnostic,) = raised.value.diagnostics
    *lines, last = marked.partition("‸")[0].split("\n")
    assert message in diagnostic.message
    assert diagnostic.position[:3] == ("test.ll", len(lines) + 1, len(last) + 1)
