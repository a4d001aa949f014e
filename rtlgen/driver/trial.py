"""Finding out what a back end cannot compile although it has its tiles, by compiling a few hard procedures.

Each tile is found by itself, but a procedure also needs its registers moved, spilled and reached in a large frame.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from rtlgen.driver.front_ends import lower_source
from tiler.abi.frame_offsets import Fitter
from tiler.pipeline import Compilation
from tiler.support.diagnostics import InputError
from tiler.target.backend import Backend
from tiler.target.conventions import units

_PROGRAM = Path(__file__).with_name("trial.cmm")


def shortcomings(backend: Backend) -> Iterator[str]:
    """A sentence for each kind of procedure that fails. A back end that lacks tiles has been told enough."""
    if backend.summary.missing:
        return
    text, compilation = _PROGRAM.read_text(), Compilation(backend, 0)
    text = re.sub(r"%([sz]x)\(", rf"%\g<1>{backend.storage.word}(", text)
    unit = lower_source(compilation, text, _PROGRAM.name)
    compilation.run_unit_passes(unit)
    purposes = {name: purpose for purpose, name in re.findall(r'// (.*)\n(?:foreign "C" )?(\w+)\(', text)}
    if not _can_step_stack(Fitter(unit.procedures[0], backend)):
        stack = backend.conventions.stack_pointer
        yield f"some that keep every register busy: to free one, an instruction must add a constant to {stack}"
    for procedure in unit.procedures:
        try:
            compilation.run_passes(procedure)
        except InputError as failure:
            name = procedure.source_name or procedure.name
            yield f"{purposes[name]}: {failure.diagnostics[0].message.replace(f'{name} needs', 'it needs')}"


def _can_step_stack(fitter: Fitter) -> bool:
    try:
        for direction in (-1, 1):
            fitter.move_stack(direction * fitter.conventions.stack_alignment, units(*fitter.registers))
    except InputError:
        return False
    return True
