import json

import pytest

from fuzz.faults import Fault
from rtlgen.cli.main import main
from tests.support.command import ROOT, rtlgen

TWO = """export f, g; section "data" { align 4; cell: bits32; }
f(bits32 a, bits32 b) { bits32[cell] = a; return (a - b); }
g(bits32 a) { return (%divu(a, 10) + STEP); }"""


def proved(folder, text, *flags):
    (folder / "two.cmm").write_text(text)
    result = rtlgen("prove", "two.cmm", "--target", "arm", "--json", *flags, cwd=folder)
    return result.returncode, json.loads(result.stdout)


def test_it_writes_what_compile_does_and_proves_again_only_what_changed(tmp_path):
    # The proofs' cache is the user's, so these procedures must be new to it.
    text = (
        TWO.replace("cell", f"cell{abs(hash(tmp_path))}").replace("g(", f"g{abs(hash(tmp_path))}(").replace(", g;", ";")
    )
    status, found = proved(tmp_path, text.replace("STEP", "1"), "-o", "two.s")
    assert (status, found["version"], found["unproved"], found["refuted"]) == (0, 1, [], [])
    assert [each["cached"] for each in found["proved"]] == [False, False]
    assert {"constant-division", "regalloc", "emit"} < set(found["proved"][0]["passes"])
    assert (tmp_path / "two.s").read_text() == rtlgen("compile", "two.cmm", "--target", "arm", cwd=tmp_path).stdout
    _, found = proved(tmp_path, "h() { return (); }" + text.replace("STEP", "2"))
    assert [each["cached"] for each in found["proved"]][1:] == [True, False]


def test_a_refutation_shows_the_pass_the_blocks_and_the_inputs(tmp_path, capsys):
    (tmp_path / "two.cmm").write_text(TWO.replace("STEP", "1"))
    words = ["prove", str(tmp_path / "two.cmm"), "--target", "arm", "-j1", "-o", str(tmp_path / "two.s")]
    with Fault("gvn", "operands", "f").seeded():
        assert main([*words, "--json"]) == 1
        (found,) = json.loads(capsys.readouterr().out)["refuted"]
        assert main(words) == 1
    assert (found["procedure"], found["pass"], len(found["inputs"])) == ("f", "gvn", 2)
    assert "t1 - t2" in found["before"]
    assert "t2 - t1" in found["after"]
    assert found["expected"] != found["actual"]
    text = capsys.readouterr().out
    assert text.startswith("f: refuted at the pass gvn")
    assert text.endswith("1 proved, 0 unproved, 1 refuted\n")
    assert not (tmp_path / "two.s").exists()


def test_what_has_no_model_is_unproved(tmp_path):
    (tmp_path / "twice.c").write_text("#include <setjmp.h>\njmp_buf b; int f(void) { return setjmp(b) + 1; }")
    result = rtlgen("prove", tmp_path / "twice.c", "--target", "x86_64")
    assert result.returncode == 1
    assert "there is no model of calls that return twice\n0 proved, 1 unproved, 0 refuted" in result.stdout


@pytest.mark.parametrize("target", ["x86", "arm", "ppc", "riscv64", "x86_64"])
def test_c_with_volatile_accesses_and_position_independence(tmp_path, target):
    source = "extern int table[]; int f(volatile short *p, int n) { *p = N; *p = 1; (void) *p; return table[n] + *p; }"
    (tmp_path / "device.c").write_text(source)
    result = rtlgen("prove", tmp_path / "device.c", "--target", target, "-DN=1", "-fPIC")
    assert (result.returncode, result.stdout) == (0, "1 proved, 0 unproved, 0 refuted\n")


@pytest.mark.long
@pytest.mark.parametrize("target", ["x86", "arm", "ppc"])
@pytest.mark.parametrize("name", ["calculator", "exceptions", "intervals", "queens"])
def test_the_examples_are_proved(name, target):
    assert rtlgen("prove", ROOT / f"examples/{name}.cmm", "--target", target, "-O1").returncode == 0


@pytest.mark.parametrize(("name", "text"), [("bad.cmm", "f() { return (x); }"), ("bad.ll", "define"), ("bad.c", "int")])
def test_a_mistake_in_the_program_is_an_error(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    result = rtlgen("prove", name, "--target", "arm", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"{name}:1:" in result.stderr
