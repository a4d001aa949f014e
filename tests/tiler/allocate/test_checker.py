"""The checker must reject allocations that have been corrupted."""

from random import Random

import pytest

from tests.support.crowded_programs import crowded
from tests.support.running import TARGETS, backend
from tests.support.stages import procedure_after
from tiler.allocate.allocator import allocate
from tiler.allocate.checker import AllocationError, check_allocation
from tiler.rtl.exits import Branch
from tiler.rtl.terms import INTEGER, assign, leaves, number, substitute, substitute_reads
from tiler.rtl.usage import usage


def allocation(target, count=44):
    original = procedure_after("peephole", crowded(count), target, 1)
    allocated = original.copy()
    allocate(allocated, backend(target))
    check_allocation(original, allocated, backend(target))
    return original, allocated


def reading_another_register(rtl, procedure, registers, random):
    read = [each for each in registers if each.register.units & usage(rtl).units_read]
    return read and [substitute_reads(rtl, {read[0]: random.choice([r for r in registers if r is not read[0]])})]


def using_another_slot(rtl, procedure, registers, random):
    used = leaves(rtl, "late")
    others = [each for block in procedure.blocks.values() for r in block.body for each in leaves(r, "late")]
    return used and [substitute(rtl, {used[0]: random.choice([each for each in others if each is not used[0]])})]


def losing_the_result(rtl, procedure, registers, random):
    written = [each for each in registers if each.register.units & usage(rtl).units_written]
    return written and [rtl, assign(written[0], number(77, written[0].width))]


@pytest.mark.parametrize("corrupt", [reading_another_register, using_another_slot, losing_the_result])
@pytest.mark.parametrize("target", TARGETS)
def test_corruptions_are_caught(target, corrupt):
    original, allocated = allocation(target)
    machine, random = backend(target), Random(1)
    places = [(label, index) for label, block in allocated.blocks.items() for index in range(len(block.body))]
    tried = caught = 0
    for label, index in random.sample(places, len(places)):
        broken = allocated.copy()
        body = broken.blocks[label].body
        changed = corrupt(body[index], broken, machine.conventions.allocatable[INTEGER], random)
        matches = [machine.recognizer.match(each) or machine.recognizer.select(each) for each in changed or ()]
        if changed and all(matches) and tried < 12:
            body[index : index + 1] = [each.rtl for each in matches]
            tried += 1
            try:
                check_allocation(original, broken, machine)
            except AllocationError as fault:
                caught += "does not get the values" in str(fault)
    # Now and then the other register or slot holds the same value, and the change is harmless.
    assert tried == 12
    assert caught >= 10


def test_clobbering_live_flags_is_caught():
    original, allocated = allocation("x86", 4)
    block = next(each for each in allocated.blocks.values() if isinstance(each.exit, Branch))
    register = backend("x86").conventions.allocatable[INTEGER][0]
    shift = next(rtl for rtl in block.body if len(rtl.args) > 1)
    block.body.append(substitute(shift, dict.fromkeys(leaves(shift.args[0], "register"), register)))
    with pytest.raises(AllocationError, match="pc :="):
        check_allocation(original, allocated, backend("x86"))


def test_a_value_lost_only_on_the_back_edge_is_caught():
    text = "f(bits32 p, bits32 n) { L: bits32[p] = n; n = n - 1; if n != 0 { goto L; } return (); }"
    original = procedure_after("peephole", text, "arm", 1)
    allocated = procedure_after("regalloc", text, "arm", 1)
    block = next(each for each in allocated.blocks.values() if isinstance(each.exit, Branch))
    block.body.append(assign(block.body[0].args[0].args[0].args[0], number(0, 32)))
    with pytest.raises(AllocationError, match="does not get the values"):
        check_allocation(original, allocated, backend("arm"))


def test_a_temporary_left_behind_is_caught():
    original, _ = allocation("arm", 4)
    with pytest.raises(AllocationError, match="still has a temporary"):
        check_allocation(original, original, backend("arm"))
