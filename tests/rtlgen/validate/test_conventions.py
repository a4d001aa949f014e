"""What only a convention gives a meaning to is proved, and no longer once the pass that applies it errs."""

import json

import pytest

from fuzz.faults import MUTATIONS, Fault
from rtlgen.cli.main import main
from tiler.rtl.graph import NOP

VARIADIC = """#include <stdarg.h>
int take(va_list);
int f(int n, ...) { va_list list; va_start(list, n); int r = take(list); va_end(list); return r + n; }"""
THREAD_LOCAL = "_Thread_local int mine; int f(int n) { return mine += n; }"
BRANCHES = "int g(int); int f(int *p, int n) { int s = 0; while (n-- > 0) s += *p++ ^ n; return g(s + 1) - 3; }"


@pytest.fixture
def is_proved(tmp_path, capsys):
    def prove(source, target):
        (tmp_path / "f.c").write_text(source)
        main(["prove", str(tmp_path / "f.c"), "--target", target, "-j1", "--json"])
        return [each["procedure"] for each in json.loads(capsys.readouterr().out)["proved"]] == ["f"]

    return prove


@pytest.mark.parametrize("target", ["x86", "arm", "ppc", "riscv64", "x86_64"])
@pytest.mark.parametrize("source", [VARIADIC, THREAD_LOCAL], ids=["variadic", "thread-local"])
def test_a_builtin(is_proved, source, target):
    assert is_proved(source, target)
    with Fault("call-lowering", "store", "f").seeded():
        assert not is_proved(source, target)


def test_filled_delay_slots(is_proved, monkeypatch):
    assert is_proved(BRANCHES, "mips")

    def emptied(block):
        if any(each.args for each in block.delayed):
            block.delayed = (NOP,) * len(block.delayed)
        yield block.body, block.exit

    monkeypatch.setitem(MUTATIONS, "slot", emptied)
    with Fault("delay-slots", "slot", "f").seeded():
        assert not is_proved(BRANCHES, "mips")
