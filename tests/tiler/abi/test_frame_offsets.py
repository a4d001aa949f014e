"""Instructions whose frame offsets are known only after allocation."""

from tests.support.running import backend
from tiler.abi.frame_offsets import Fitter
from tiler.rtl.exits import C
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import INTEGER, assign, late
from tiler.support.diagnostics import Position


def test_adding_an_offset_that_turns_out_to_be_zero_takes_no_instruction():
    machine, procedure = backend("ppc"), Procedure("f", C, Position("f.cmm", 1, 1))
    procedure.frame.offsets["slot"] = 0
    register = machine.conventions.allocatable[INTEGER][0]
    assert Fitter(procedure, machine).fit(assign(register, apply("add", register, late("slot", 32))), 0, 0) == []
