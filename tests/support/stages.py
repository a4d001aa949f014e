"""Looking at a procedure part of the way through the pipeline."""

from fuzz.harness import prepared_unit
from tests.support.running import backend
from tiler.analysis.effects import exit_rtl
from tiler.analysis.loops import Loops
from tiler.pipeline import Compilation
from tiler.rtl.exits import Branch
from tiler.verify import Verifier

_MACHINE_PASSES = (
    "lower",
    "safepoints",
    "simplify-cfg",
    "widen",
    "tile",
    "call-lowering",
    "peephole",
    "regalloc",
    "post-regalloc",
)


def procedure_after(last, text, target, level):
    """The last procedure of the text after a pass. The global optimizer is left out, so the code is as written."""
    compilation = Compilation(backend(target), level)
    procedure, verifier = prepared_unit(compilation, text, "test.cmm").procedures[-1], Verifier(backend(target))
    for each in compilation.passes():
        if each.name in _MACHINE_PASSES[: _MACHINE_PASSES.index(last) + 1]:
            (each.checked or each.run)(procedure, backend(target))
            verifier.check(procedure, each.leaves)
    return procedure


def instructions(procedure, target, depth=0):
    """The text of each instruction, branches included, that is in at least `depth` loops."""
    machine, loops = backend(target), Loops(procedure)
    found = []
    for label, block in procedure.blocks.items():
        if loops.depth(label) >= depth:
            branch = [exit_rtl(block.exit, machine.storage.word)] if isinstance(block.exit, Branch) else []
            found += [machine.recognizer.match(rtl).text() for rtl in block.body + branch]
    return found


def mnemonics(procedure, target, depth=0):
    return [text.split()[0] for text in instructions(procedure, target, depth)]
