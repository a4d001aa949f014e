"""Every volatile access is made, once, whole and in order. The accesses are read off the final instructions."""

import pytest

from fuzz.harness import prepared_unit
from tests.support.running import TARGETS, backend
from tiler.pipeline import Compilation
from tiler.rtl.terms import leaves
from tiler.rtl.usage import usage

MODULE = """
define void @f(ptr %p, i32 %n) {
  %unused = load volatile i32, ptr %p
  %again = load volatile i32, ptr %p
  store volatile i32 1, ptr %p
  store volatile i32 1, ptr %p
  %q = getelementptr i8, ptr %p, i32 4
  store volatile i32 2, ptr %q
  %forwarded = load volatile i32, ptr %q
  %low = trunc i32 %forwarded to i8
  store volatile i8 %low, ptr %p
  %real = load volatile double, ptr %p
  br label %wait
wait:
  %ready = load volatile i16, ptr %p
  %done = icmp ne i16 %ready, 0
  br i1 %done, label %end, label %wait
end:
  ret void
}
"""


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("level", [0, 2, 3])
def test_no_access_is_dropped_merged_split_or_moved(target, level):
    compilation = Compilation(backend(target), level, verify=True)
    (procedure,) = prepared_unit(compilation, MODULE, "test.ll").procedures
    compilation.run_passes(procedure)
    stack = usage(backend(target).conventions.stack_pointer).units_read
    accesses = [
        ("store" if usage(rtl).stores else "load", place.width)
        for block in procedure.reverse_postorder()
        for rtl in block.body
        for place in leaves(rtl, "memory")
        if not usage(place).units_read & stack
    ]
    loads, stores = [("load", 32)], [("store", 32)]
    assert accesses == [*loads * 2, *stores * 3, *loads, ("store", 8), ("load", 64), ("load", 16)]
