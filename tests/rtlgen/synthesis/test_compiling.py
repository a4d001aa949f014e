"""Rules in the compiler, and synthesis in the search for tiles."""

import re
from dataclasses import replace
from random import Random

import pytest

from rtlgen.build_options import LAWS, BuildOptions, find_description
from rtlgen.driver.backends import built
from rtlgen.driver.front_ends import compile_source
from rtlgen.explain.tiles import explain_tile
from tests.support.command import ROOT, rtlgen
from tests.support.running import TARGETS, backend, run_text
from tiler.pipeline import Compilation
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.terms import is_described, mask, subterms, temp, unfold

BY_HAND = """\
rtlgen-rules 1
word 32
rule t0 := (t1 & t2) | (~t1 & t3)  cost 3
  xorl: t4 := t2 ^ t3
  andl: t5 := t4 & t1
  xorl: t0 := t5 ^ t3
rule t0 := (t1 | k1) - (t1 & k1)  cost 1
  xorl: t0 := t1 ^ k1
rule if (t1 & (1 << t2)) != 0 then pc := target  cost 2
  btl: $flags := bit_flags(t1, t2)
  jcc: if carry_set($flags) then pc := target
rule bits32[t1] := ~(~bits32[t1] + t2)  cost 3
  subl: bits32[t1] := bits32[t1] - t2
end
"""


@pytest.fixture(scope="module")
def with_bmi(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "my.rules"
    path.write_text(BY_HAND)
    return built(BuildOptions(find_description("x86"), ("bmi",), rules=(path,)))[0]


def mnemonics(machine, body, level=2):
    text = compile_source(
        Compilation(machine, level, verify=True), f"export f; f(bits32 x, bits32 y) {{ {body} }}", "f.cmm"
    )
    return [name for name in re.findall(r"(?m)^\t([a-z]+)", text) if name not in ("movl", "ret")]


@pytest.mark.parametrize("expression", ["x & (x - 1)", "x - (x & -x)", "x ^ (x & -x)", "(x | -x) - (-x)"])
def test_each_spelling_is_one_blsr(with_bmi, expression):
    assert mnemonics(with_bmi, f"return ({expression});") == ["blsrl"]


def test_rules_are_for_level_two(with_bmi):
    assert "blsrl" not in mnemonics(with_bmi, "return (x - (x & -x));", level=1)


def test_a_shared_subterm_is_matched_through_its_variable(with_bmi):
    assert mnemonics(with_bmi, "bits32 n; n = -x; return (n ^ (x | n));") == ["blsrl"]


def test_an_input_that_changes_between_two_parts_is_two_inputs(with_bmi):
    assert "blsrl" not in mnemonics(with_bmi, "bits32 n; n = x & -x; x = bits32[y]; return (x - n);")


def test_rules_from_a_file_are_used(with_bmi):
    assert mnemonics(with_bmi, "return ((x | 77) - (x & 77));") == ["xorl"]
    assert mnemonics(with_bmi, "bits32[x] = ~(~bits32[x] + y); return ();") == ["subl"]
    assert "btl" in mnemonics(with_bmi, "if x & (1 << y) != 0 { bits32[y] = x; f(y, x); } return ();")


def test_the_digest_covers_the_rules(tmp_path):
    options, digests = BuildOptions(find_description("x86"), rules=(tmp_path / "my.rules",)), set()
    for text in (BY_HAND, BY_HAND + "\n"):
        options.rules[0].write_text(text)
        digests.add(options.digest())
    assert len(digests | {replace(options, rules=()).digest()}) == 3


def test_build_refuses_a_false_rule(tmp_path):
    (tmp_path / "my.rules").write_text(BY_HAND.replace("t5 ^ t3", "t5 ^ t2"))
    result = rtlgen("build", "x86", "--with", "bmi", "--rules", "my.rules", "-o", "out", cwd=tmp_path)
    assert result.returncode == 1 and "my.rules:3:1: error: the rule is false" in result.stderr
    assert not (tmp_path / "out").exists()


def source(term):
    if is_described(term):
        return source(unfold(term))
    if term.args:
        return f"%{term.op}({', '.join(map(source, term.args))})"
    return f"{term.value}U::bits{term.width}" if term.op == "number" else str(term)


def results(procedures, calls, target):
    lines = (f'extern word {name}(word, word, word); printf("%lu ", {name}({arguments}));' for name, arguments in calls)
    c = f"#include <stdio.h>\ntypedef unsigned long word;\nint main(void) {{ {' '.join(lines)} return 0; }}"
    return list(map(int, run_text("\n".join(procedures), target, c=c).stdout.split()))


def is_plain(term):
    parts = list(subterms(term))
    return all(part.width == term.width and (not is_described(part) or is_plain(part.value)) for part in parts)


@pytest.mark.parametrize("target", TARGETS)
def test_every_default_rule_computes_its_pattern_when_run(target):
    """Each alone, and with one of its parts also wanted for itself."""
    machine, generator = backend(target), Random(1)
    word = machine.storage.word
    values = [rule.pattern.args[0].args[1] for rules in machine.rules.values() for rule in rules]
    values = [each for each in values if is_plain(each) and "select" not in source(each)]
    assert len(values) > 20
    kind, names = f"bits{word}", [temp(index, word) for index in (1, 2, 3)]
    procedures, calls, expected = [], [], []
    for index, value in enumerate(values):
        part = next((each for each in value.args if each.args), value)
        parameters = ", ".join(f"{kind} {each}" for each in names)
        procedures.append(f'foreign "C" alone{index}({parameters}) {{ foreign "C" return ({source(value)}); }}')
        body = f'{kind} s; s = {source(part)}; foreign "C" return (%mul({source(value)}, s));'
        procedures.append(f'foreign "C" shared{index}({parameters}) {{ {body} }} export alone{index}, shared{index};')
        inputs = {each: generator.getrandbits(word) for each in names}
        whole, shared = (evaluate(each, inputs.__getitem__) for each in (value, part))
        for name, result in ((f"alone{index}", whole), (f"shared{index}", whole * shared & mask(word))):
            arguments = ", ".join(f"{each}ul" for each in inputs.values())
            calls.append((name, arguments))
            expected.append(result)
    assert results(procedures, calls, target) == expected


@pytest.mark.long
def test_a_tile_whose_law_is_removed_is_found_by_synthesis(tmp_path):
    laws = tmp_path / "laws.rtl"
    laws.write_text(re.sub(r"(?m)^law (remainder_from_quotient|rotate_right_by_\w+):.*$", "", LAWS.read_text()))
    machine = built(BuildOptions(find_description("ppc"), laws=laws))[0]
    assert not machine.summary.missing and all(each.proved for each in machine.tiles.values())
    for name in ("rem", "rotr"):
        assert "found by synthesis" in "\n".join(explain_tile(name, machine))
        assert "synthesis" not in "\n".join(explain_tile(name, backend("ppc")))


@pytest.mark.parametrize("target", TARGETS)
def test_rules_respect_assignments_and_branches_among_their_parts(target, long):
    """Three variables and few operators make near misses of the patterns common."""
    word, generator = backend(target).storage.word, Random(2)
    kind, names = f"bits{word}", [temp(index, word) for index in (1, 2, 3)]

    def expression(depth):
        if depth == 0:
            return generator.choice(names)
        op = generator.choice(["add", "sub", "and", "or", "xor", "and", "or", "neg", "com"])
        return apply(op, *(expression(generator.randrange(depth)) for _ in OPERATORS[op].operands))

    procedures, calls, expected = [], [], []
    for index in range(1500 if long else 60):
        state = {each: generator.getrandbits(word) for each in names}
        arguments, body = ", ".join(f"{each}ul" for each in state.values()), []
        for _ in range(6):
            place, value, left, right = generator.choice(names), expression(2), expression(1), expression(0)
            is_guarded = generator.random() < 0.25
            body.append(f"{place} = {source(value)};")
            if is_guarded:
                body[-1] = f"if %ltu({source(left)}, {right}) {{ {body[-1]} }}"
            if not is_guarded or evaluate(apply("ltu", left, right), state.__getitem__):
                state[place] = evaluate(value, state.__getitem__)
        parameters = ", ".join(f"{kind} {each}" for each in names)
        body.append('foreign "C" return (t1 * t2 + t3);')
        procedures.append(f'export p{index}; foreign "C" p{index}({parameters}) {{ {" ".join(body)} }}')
        calls.append((f"p{index}", arguments))
        expected.append(state[names[0]] * state[names[1]] + state[names[2]] & mask(word))
    assert results(procedures, calls, target) == expected


def test_compiling_imports_no_numpy(tmp_path):
    backend("x86")
    words = ["compile", ROOT / "examples/hello.cmm", "--target", "x86", "-o", tmp_path / "hello.s"]
    result = rtlgen(*words, PYTHONPROFILEIMPORTTIME="1")
    assert result.returncode == 0 and "tiler.target.rules" in result.stderr and "numpy" not in result.stderr
