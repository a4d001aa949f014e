"""The passes of each optimization level."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tiler.abi.call_lowering import apply_conventions
from tiler.abi.frame_layout import lay_out_frame
from tiler.abi.pic import choose_addressing, load_imports, read_pc
from tiler.abi.returns_twice import save_for_second_returns
from tiler.abi.safepoints import expose_activations
from tiler.abi.sibling_calls import make_sibling_calls
from tiler.allocate.allocator import allocate, allocate_quickly
from tiler.allocate.post_regalloc import post_regalloc
from tiler.emit.branch_relaxation import relax_branches
from tiler.emit.delay_slots import fill_delay_slots, pad_delay_slots
from tiler.optimize.loop.licm import licm, machine_licm
from tiler.optimize.loop.predictive_commoning import predictive_commoning
from tiler.optimize.loop.rotation import rotate_loops
from tiler.optimize.loop.scalar_promotion import promote_scalars
from tiler.optimize.loop.strength_reduction import reduce_strength
from tiler.optimize.machine.block_placement import place_blocks
from tiler.optimize.machine.predication import predicate
from tiler.optimize.machine.shortening import shorten_instructions
from tiler.optimize.machine.speculation import speculate
from tiler.optimize.machine.tail_merging import merge_tails
from tiler.optimize.scalar.base_addresses import share_base_addresses
from tiler.optimize.scalar.constant_division import expand_constant_divisions
from tiler.optimize.scalar.constant_multiplication import expand_constant_multiplications
from tiler.optimize.scalar.forward_substitution import forward_substitute
from tiler.optimize.scalar.gvn import gvn
from tiler.optimize.scalar.if_conversion import if_convert
from tiler.optimize.scalar.into_ssa import into_ssa
from tiler.optimize.scalar.jump_threading import thread_jumps
from tiler.optimize.scalar.mem2reg import mem2reg
from tiler.optimize.scalar.out_of_ssa import out_of_ssa
from tiler.optimize.scalar.redundant_extensions import remove_redundant_extensions
from tiler.optimize.scalar.reg2mem import reg2mem
from tiler.optimize.scalar.simplify_cfg import simplify_cfg
from tiler.optimize.scalar.tail_recursion import eliminate_tail_recursion
from tiler.optimize.unit.inlining import inline_leaves
from tiler.optimize.unit.jump_tables import make_jump_tables
from tiler.optimize.unit.section_anchors import add_section_anchors
from tiler.rtl.graph import Procedure
from tiler.rtl.unit import Unit
from tiler.select.peephole.combiner import combine, combine_thoroughly
from tiler.select.tiling.tile import tile, tile_greedily
from tiler.select.widening.widen import widen
from tiler.target.backend import Backend, Transformation
from tiler.verify import Stage

UNIVERSAL = "universal"


class Pass(NamedTuple):
    name: str
    levels: str
    run: Transformation
    leaves: Stage
    checked: Transformation | None = None
    """What to run instead under `--verify`, if the pass can check its own work."""


class Solving(NamedTuple):
    """What the passes that use the constraint solver are given."""

    work: float
    report: Callable[[str], None]


class SolverPass(NamedTuple):
    name: str
    levels: str
    run: Callable[[Solving, Procedure, Backend], None]
    leaves: Stage

    def given(self, solving: Solving) -> Pass:
        return Pass(self.name, self.levels, partial(self.run, solving), self.leaves)


class UnitPass(NamedTuple):
    """Runs on the whole unit, straight after lowering."""

    name: str
    levels: str
    run: Callable[[Unit, Backend], None]


def _nothing(procedure: Procedure, backend: Backend) -> None:
    pass


def _for_speed(run: Transformation) -> Transformation:
    """A pass that makes code longer, which -Os leaves out."""
    return lambda procedure, backend: None if procedure.favours_size else run(procedure, backend)


def _for_size(run: Transformation) -> Transformation:
    return lambda procedure, backend: run(procedure, backend) if procedure.favours_size else None


def _select_universally(solving: Solving, procedure: Procedure, backend: Backend) -> None:
    from tiler.universal.selection import select_universally  # Here, so that the other levels start sooner.

    began, passes = time.process_time(), passes_of(3, solving)
    start, end = map([each.name for each in passes].index, ("regalloc", "block-placement"))
    verdict = select_universally(procedure, backend, [each.run for each in passes[start:end]], solving.work)
    solving.report(f"{procedure.name}: {verdict} ({time.process_time() - began:.2f} s)")


def _place_blocks_optimally(solving: Solving, procedure: Procedure, backend: Backend) -> None:
    from tiler.universal.selection import place_blocks_optimally

    place_blocks_optimally(procedure, backend, solving.work)


# fmt: off
UNIT_PASSES = (
    UnitPass("inline",              "  23", partial(inline_leaves, widen)),
    UnitPass("section-anchors",     "  23", add_section_anchors),
    UnitPass("jump-tables",         "  23", make_jump_tables),
    UnitPass("pic",                 "0123", choose_addressing),
)
PASSES: tuple[Pass | SolverPass, ...] = (
    Pass("lower",                   "0123", _nothing,                       Stage.LOWERED),
    Pass("safepoints",              "0123", expose_activations,             Stage.LOWERED),
    Pass("simplify-cfg",            "0123", simplify_cfg,                   Stage.LOWERED),
    Pass("mem2reg",                 "  23", mem2reg,                        Stage.LOWERED),
    Pass("tail-recursion",          "  23", eliminate_tail_recursion,       Stage.LOWERED),
    Pass("sibling-calls",           "  23", make_sibling_calls,             Stage.LOWERED),
    Pass("scalar-promotion",        "  23", promote_scalars,                Stage.LOWERED),
    Pass("widen",                   "0123", widen,                          Stage.LOWERED),
    Pass("reg2mem",                 "0123", reg2mem,                        Stage.LOWERED),
    Pass("jump-threading",          "  23", _for_speed(thread_jumps),       Stage.LOWERED),
    Pass("loop-rotation",           "  23", _for_speed(rotate_loops),       Stage.LOWERED),
    Pass("ssa",                     "  23", into_ssa,                       Stage.LOWERED),
    Pass("forward-substitution",    "  23", forward_substitute,             Stage.LOWERED),
    Pass("gvn",                     "  23", gvn,                            Stage.LOWERED),
    Pass("redundant-extensions",    "  23", remove_redundant_extensions,    Stage.LOWERED),
    Pass("constant-division",       "  23", expand_constant_divisions,      Stage.LOWERED),
    Pass("if-conversion",           "  23", if_convert,                     Stage.LOWERED),
    Pass("licm",                    "  23", licm,                           Stage.LOWERED),
    Pass("predictive-commoning",    "  23", predictive_commoning,           Stage.LOWERED),
    Pass("strength-reduction",      "  23", _for_speed(reduce_strength),    Stage.LOWERED),
    Pass("constant-multiplication", "  23", expand_constant_multiplications,Stage.LOWERED),
    Pass("forward-substitution-2",  "  23", forward_substitute,             Stage.LOWERED),
    Pass("base-addresses",          "  23", share_base_addresses,           Stage.LOWERED),
    Pass("out-of-ssa",              "  23", out_of_ssa,                     Stage.LOWERED),
    Pass("pic",                     "0123", load_imports,                   Stage.LOWERED),
    Pass("tile",                    " 1  ", tile,                           Stage.TILED),
    Pass("tile",                    "0 23", tile_greedily,                  Stage.TILED),
    Pass("call-lowering",           "0123", apply_conventions,              Stage.PLACED),
    Pass("peephole",                " 1  ", combine,                        Stage.PLACED),
    Pass("peephole",                "  23", combine_thoroughly,             Stage.PLACED),
    Pass("machine-licm",            "  23", _for_speed(machine_licm),       Stage.PLACED),
    SolverPass(UNIVERSAL,           "   3", _select_universally,            Stage.PLACED),
    Pass("returns-twice",           "0123", save_for_second_returns,        Stage.PLACED),
    Pass("regalloc",                "0   ", allocate_quickly,               Stage.ALLOCATED,
         partial(allocate_quickly, check=True)),
    Pass("regalloc",                " 123", allocate,                       Stage.ALLOCATED,
         partial(allocate, check=True)),
    Pass("post-regalloc",           " 123", post_regalloc,                  Stage.ALLOCATED),
    Pass("speculation",             "  23", _for_size(speculate),           Stage.ALLOCATED),
    Pass("frame-layout",            "0123", lay_out_frame,                  Stage.FRAMED),
    Pass("predication",             "  23", predicate,                      Stage.FRAMED),
    Pass("shortening",              "  23", _for_size(shorten_instructions),Stage.FRAMED),
    Pass("tail-merging",            "  23", _for_size(merge_tails),         Stage.FRAMED),
    Pass("block-placement",         "  2 ", place_blocks,                   Stage.FRAMED),
    SolverPass("block-placement",   "   3", _place_blocks_optimally,        Stage.FRAMED),
    Pass("pic-base",                "0123", read_pc,                        Stage.FRAMED),
    Pass("branch-relaxation",       "0123", relax_branches,                 Stage.FRAMED),
    Pass("delay-slots",             "0   ", pad_delay_slots,                Stage.SCHEDULED),
    Pass("delay-slots",             " 123", fill_delay_slots,               Stage.SCHEDULED),
)
FORMER_NAMES = {
    "expose": "safepoints", "clean": "simplify-cfg", "promote": "mem2reg", "recur": "tail-recursion",
    "globals": "scalar-promotion", "demote": "reg2mem", "thread": "jump-threading", "rotate": "loop-rotation",
    "trees": "forward-substitution", "number": "gvn", "extend": "redundant-extensions", "divide": "constant-division",
    "select": "if-conversion", "hoist": "licm", "carry": "predictive-commoning", "reduce": "strength-reduction",
    "multiply": "constant-multiplication", "regrow": "forward-substitution-2", "bases": "base-addresses",
    "unssa": "out-of-ssa", "imports": "pic", "calls": "call-lowering", "combine": "peephole",
    "rehoist": "machine-licm", "allocate": "regalloc", "tidy": "post-regalloc", "frame": "frame-layout",
    "guard": "predication", "layout": "block-placement", "relax": "branch-relaxation",
}
"""Released names, which `--dump` must go on accepting."""
# fmt: on


def passes_of(level: int, solving: Solving) -> list[Pass]:
    chosen = (each for each in PASSES if str(level) in each.levels)
    return [each.given(solving) if isinstance(each, SolverPass) else each for each in chosen]
