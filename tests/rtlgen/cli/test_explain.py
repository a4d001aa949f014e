import pytest

from rtlgen.cli.main import main
from tests.support.command import ROOT

SMALL = str(ROOT / "tests/support/small.rtl")


@pytest.mark.parametrize(
    ("target", "subject", "phrases"),
    [
        ("x86", "rem", ["cltd", "idivl t2", "1. remainder_of_pair: remx(", "cost: 27", "proof: proved"]),
        ("arm", "mod", ["(call __aeabi_idiv)", "1. remainder_from_quotient", "2. floor_remainder", "trusting"]),
        (SMALL, "sub", ["missing", "law subtract_by_adding", "nothing computes t1 + neg(t2)"]),
        (SMALL, "rem", ["(call __modsi3)", "trusting __modsi3"]),
        (SMALL, "load.zx.8", ["missing", "the pool has t0 := bits32[t1], which lacks zx"]),
        ("x86", "t0 := 8 + t1 + t2 * 4", ["normal form: t0 := (t1 + (t2 << 2)) + 8", "instruction: leal 8(t1,t2,4)"]),
        ("x86", "t1 - t2", ["subl t2, t0", "t0 and t1 share a register", "changes $flags"]),
        ("x86", "t0 := t1 + (t2 << 5)", ["no instruction matches", "leal", "cannot encode 5"]),
        ("x86", "bits8[t1] := lobits8($esi)", ["movb", "operand rb cannot be $esi"]),
        ("arm", "bits32[t1] := bits32[t1] + t2", ["is a register of the integer bank, where the RTL has bits32[t1]"]),
    ],
)
def test_explanation(capsys, target, subject, phrases):
    assert main(["explain", target, subject]) == 0
    output = capsys.readouterr().out
    assert [phrase for phrase in phrases if phrase not in output] == []


@pytest.mark.parametrize(("subject", "message"), [("lt", "did you mean branch.lt"), ("t0 := (", "<rtl>:1:")])
def test_a_bad_subject(capsys, subject, message):
    assert main(["explain", "x86", subject]) == 1
    assert message in capsys.readouterr().err
