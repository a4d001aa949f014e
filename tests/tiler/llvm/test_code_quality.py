"""What the IR knows is put to use. `programs/idioms.c` checks that such code also runs rightly."""

import pytest

from rtlgen.driver.front_ends import compile_source, lower_source
from tests.support.running import backend
from tiler.pipeline import Compilation


def mnemonics(target, text, level=2):
    lines = compile_source(Compilation(backend(target), level, verify=True), text, "test.ll").splitlines()
    words = (line.split()[0] for line in lines if line[:1].isspace() and line.strip())
    return [word for word in words if not word.startswith(".")]


MISALIGNED = "define i32 @f(ptr %p) {\n %x = load i32, ptr %p, align 1\n ret i32 %x\n}"


@pytest.mark.parametrize(("target", "load", "count"), [("arm", "ldr", 1), ("ppc", "lwz", 1), ("riscv32", "lbu", 4)])
def test_a_misaligned_word_is_loaded_whole_where_the_machine_can(target, load, count):
    assert mnemonics(target, MISALIGNED).count(load) == count


def test_a_misaligned_word_never_becomes_the_load_of_a_float_that_needs_alignment():
    text = """define float @f(ptr %p) {
        %x = load i32, ptr %p, align 1
        %y = bitcast i32 %x to float
        ret float %y
    }"""
    assert "vldr" not in mnemonics("arm", text)


def test_a_disjoint_or_joins_an_address():
    text = """define i32 @f(ptr %p, i32 %i) {
        %j = or disjoint i32 %i, 3
        %q = getelementptr i32, ptr %p, i32 %j
        %x = load i32, ptr %q
        ret i32 %x
    }"""
    assert mnemonics("arm", text) == ["add", "ldr", "bx"]


@pytest.mark.parametrize(("marker", "kind", "wanted"), [("tail", "", "b"), ("", "", "bl"), ("tail", "zeroext", "bl")])
def test_a_call_becomes_a_jump_only_if_it_is_marked_and_extends_its_result_alike(marker, kind, wanted):
    text = f"""declare signext i8 @g(i32)
    define {kind or "signext"} i8 @f(i32 %x) {{
        %y = {marker} call signext i8 @g(i32 %x)
        ret i8 %y
    }}"""
    assert wanted in mnemonics("arm", text)


@pytest.mark.parametrize(("weights", "first"), [("i32 2000, i32 1", "mul"), ("i32 1, i32 2000", "xor")])
def test_the_likely_successor_comes_next(weights, first):
    text = f"""define i32 @f(i32 %x, i32 %y) {{
        %c = icmp ult i32 %x, %y
        br i1 %c, label %yes, label %no, !prof !0
    yes:
        %a = mul i32 %x, %y
        ret i32 %a
    no:
        %b = xor i32 %x, %y
        ret i32 %b
    }}
!0 = !{{!"branch_weights", {weights}}}"""
    assert mnemonics("riscv32", text)[1] == first


def test_a_conditional_move_overwrites_whichever_arm_is_dead():
    text = """define i32 @f(i32 %x) {
        %y = call i32 @llvm.smax.i32(i32 %x, i32 0)
        ret i32 %y
    }
    declare i32 @llvm.smax.i32(i32, i32)"""
    assert mnemonics("arm", text) == ["cmp", "movle", "bx"]


def test_narrow_values_are_compared_without_extension_where_the_machine_can():
    text = """define i64 @f(i32 %x, i32 %y, i64 %a, i64 %b) {
        %c = icmp slt i32 %x, %y
        %z = select i1 %c, i64 %a, i64 %b
        ret i64 %z
    }"""
    found = mnemonics("x86_64", text)
    assert "cmpl" in found and "movslq" not in found


TWINS = """declare void @g(i32, i32, i32)
define i32 @f(i1 %c) {attribute} {{
    br i1 %c, label %yes, label %no
yes:
    call void @g(i32 1, i32 7, i32 9)
    br label %done
no:
    call void @g(i32 2, i32 7, i32 9)
    br label %done
done:
    ret i32 0
}}"""


@pytest.mark.parametrize(("attribute", "calls"), [("", 2), ("optsize", 1)])
def test_tails_are_merged_for_size(attribute, calls):
    assert mnemonics("arm", TWINS.format(attribute=attribute)).count("bl") == calls


@pytest.mark.parametrize(("attribute", "first"), [("", "movl"), ("optsize", "xorl")])
def test_the_shortest_encoding_is_chosen_for_size(attribute, first):
    assert mnemonics("x86", f"define i32 @f() {attribute} {{\n ret i32 0\n}}")[0] == first


@pytest.mark.parametrize(("result", "wanted"), [("i32", "subl"), ("i64", "subq")])
def test_half_a_word_is_computed_for_size_if_nothing_reads_the_rest(result, wanted):
    text = f"""define void @f({result} %x, {result} %y, ptr %p) optsize {{
        %z = sub {result} %x, %y
        store {result} %z, ptr %p
        ret void
    }}"""
    assert wanted in mnemonics("x86_64", text)


@pytest.mark.parametrize(("arm", "jumps"), [("add i32 %y, 3", 0), ("load i32, ptr %p", 1)])
def test_only_a_harmless_arm_moves_above_its_branch(arm, jumps):
    text = f"""declare void @g(i32, i32, ptr)
    define void @f(i32 %x, i32 %y, ptr %p) optsize {{
        %c = icmp eq i32 %x, 0
        br i1 %c, label %yes, label %no
    yes:
        %a = {arm}
        br label %done
    no:
        %b = load i32, ptr null
        br label %done
    done:
        %z = phi i32 [%a, %yes], [%b, %no]
        %w = mul i32 %z, %z
        call void @g(i32 %x, i32 %y, ptr %p)
        store i32 %w, ptr %p
        ret void
    }}"""
    assert mnemonics("riscv32", text).count("j") == jumps


@pytest.mark.parametrize(("flag", "length"), [("", 3), ("nneg", 2)])
def test_what_is_not_negative_is_extended_in_the_cheaper_way(flag, length):
    text = f"define i64 @f(i32 %x) {{\n %y = zext {flag} i32 %x to i64\n ret i64 %y\n}}"
    assert len(mnemonics("riscv64", text)) == length


@pytest.mark.parametrize(
    ("events", "slots"), [("+a -a +b -b", 1), ("+a +b -b -a", 2), ("+b -b +a", 1), ("+a -a +b again", 2)]
)
def test_variables_share_a_slot_only_if_they_never_live_at_once(events, slots):
    ending = "br label %top" if events.endswith("again") else "ret void"
    markers = (each for each in events.split() if each != "again")
    calls = (f"call void @llvm.lifetime.{'start' if sign == '+' else 'end'}.p0(ptr %{name})" for sign, name in markers)
    lines = (
        "define void @f() {",
        "%a = alloca i64",
        "%b = alloca [9 x i8]",
        "br label %top",
        "top:",
        *calls,
        ending,
        "}",
    )
    (procedure,) = lower_source(Compilation(backend("arm")), "\n".join(lines), "test.ll").procedures
    assert len(procedure.slots) == slots
    assert max(each.size for each in procedure.slots.values()) == 9
