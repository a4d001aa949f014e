"""`--verify` must notice a pass that breaks an invariant, and name it."""

import pytest

from rtlgen.description.load import parse_rtl
from rtlgen.driver.front_ends import compile_source
from tests.support.running import backend
from tiler.pipeline import Compilation, CompilerError
from tiler.rtl.terms import assign, number, temp


@pytest.mark.parametrize(
    ("name", "rtl", "message"),
    [
        ("widen", assign(temp(90, 32), number(1, 8)), "not as wide as the value"),
        ("tile", "t90 := 0x12345678", "is not one instruction"),
        ("regalloc", "t90 := 1", "should be gone"),
        ("frame-layout", "$r0 := frame + 4", "should be gone"),
    ],
)
def test_a_broken_pass_is_named(name, rtl, message):
    def sabotage(finished, procedure):
        if finished == name:
            procedure.entry.body.append(parse_rtl(rtl, backend("arm")) if isinstance(rtl, str) else rtl)

    with pytest.raises(CompilerError, match=f"pass '{name}' failed on f.*{message}"):
        compile_source(Compilation(backend("arm"), 1, True, sabotage), "export f; f() { return; }", "test.cmm")
