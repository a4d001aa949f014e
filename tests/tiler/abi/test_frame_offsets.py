"""The fall-backs of frame layout that programs seldom reach, checked by evaluating what they emit."""

import pytest

from tests.support.running import TARGETS, backend
from tiler.abi.frame_offsets import Fitter
from tiler.rtl.evaluate import evaluate
from tiler.rtl.graph import NATIVE, Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import assign, late
from tiler.support.diagnostics import Position
from tiler.target.conventions import units
from tiler.target.recognizer import without_clobbers

START = 1 << 24


def fitter_for(target):
    procedure = Procedure("f", NATIVE, Position("test", 1, 1))
    procedure.frame.offsets["far"] = -400_004
    return Fitter(procedure, backend(target))


def states(code, registers):
    """The registers after each instruction."""
    for rtl in code:
        effects = (each.args for each in without_clobbers(rtl).args)
        registers = registers | {place: evaluate(value, registers.__getitem__) for place, value in effects}
        yield registers


@pytest.mark.parametrize("distance", [-400_016, 400_016, -70_000, 4112])
@pytest.mark.parametrize("target", TARGETS)
def test_the_stack_moves_far_with_no_free_register_and_never_overshoots(target, distance):
    fitter = fitter_for(target)
    trace = list(states(fitter.move_stack(distance, units(*fitter.registers)), {fitter.stack: START}))
    moved = [registers[fitter.stack] - START for registers in trace]
    assert moved == sorted(moved, reverse=distance < 0)
    assert trace[-1] == {fitter.stack: START + distance}


@pytest.mark.parametrize("target", TARGETS)
def test_a_late_constant_away_from_the_frame_pointer(target):
    fitter = fitter_for(target)
    result, other = fitter.registers[:2]
    far = late("far", fitter.word)
    for value, expected in (apply("add", other, far), START - 400_004), (far, -400_004 % 2**fitter.word):
        code = fitter.fit(assign(result, value), 0, units(result, other))
        *_, last = states(code, {other: START})
        assert (last[result], last[other]) == (expected, START)
