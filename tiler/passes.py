"""The passes of each optimization level."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tiler.abi.call_lowering import apply_conventions
from tiler.abi.frame_layout import lay_out_frame
from tiler.abi.pic import load_imports
from tiler.abi.safepoints import expose_activations
from tiler.allocate.allocator import allocate, allocate_quickly
from tiler.allocate.post_regalloc import tidy
from tiler.emit.branch_relaxation import relax_branches
from tiler.optimize.loop.licm import hoist_instructions, hoist_values
from tiler.optimize.loop.predictive_commoning import carry_loads
from tiler.optimize.loop.rotation import rotate_loops
from tiler.optimize.loop.scalar_promotion import promote_globals
from tiler.optimize.loop.strength_reduction import reduce_strength
from tiler.optimize.machine.block_placement import lay_out_blocks
from tiler.optimize.machine.predication import guard_instructions
from tiler.optimize.scalar.base_addresses import choose_bases
from tiler.optimize.scalar.constant_division import expand_divisions
from tiler.optimize.scalar.constant_multiplication import expand_products
from tiler.optimize.scalar.forward_substitution import grow_trees
from tiler.optimize.scalar.gvn import number_values
from tiler.optimize.scalar.if_conversion import convert_to_selects
from tiler.optimize.scalar.into_ssa import enter_ssa
from tiler.optimize.scalar.jump_threading import thread_jumps
from tiler.optimize.scalar.mem2reg import promote_stack_data
from tiler.optimize.scalar.out_of_ssa import leave_ssa
from tiler.optimize.scalar.redundant_extensions import remove_extensions
from tiler.optimize.scalar.reg2mem import demote_variables
from tiler.optimize.scalar.simplify_cfg import clean_flow
from tiler.optimize.scalar.tail_recursion import loop_tail_calls
from tiler.optimize.unit.inlining import inline_leaves
from tiler.optimize.unit.jump_tables import tabulate_chains
from tiler.optimize.unit.section_anchors import anchor_data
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


def _select_universally(solving: Solving, procedure: Procedure, backend: Backend) -> None:
    from tiler.universal.selection import select_universally  # Here, so that the other levels start sooner.

    began, passes = time.process_time(), passes_of(3, solving)
    start, end = map([each.name for each in passes].index, ("regalloc", "block-placement"))
    verdict = select_universally(procedure, backend, [each.run for each in passes[start:end]], solving.work)
    solving.report(f"{procedure.name}: {verdict} ({time.process_time() - began:.2f} s)")


def _lay_out_optimally(solving: Solving, procedure: Procedure, backend: Backend) -> None:
    from tiler.universal.selection import lay_out_optimally

    lay_out_optimally(procedure, backend, solving.work)


# fmt: off
UNIT_PASSES = (
    UnitPass("inline",              "  23", inline_leaves),
    UnitPass("section-anchors",     "  23", anchor_data),
    UnitPass("jump-tables",         "  23", tabulate_chains),
)
PASSES: tuple[Pass | SolverPass, ...] = (
    Pass("lower",                   "0123", _nothing,           Stage.LOWERED),
    Pass("safepoints",              "0123", expose_activations, Stage.LOWERED),
    Pass("simplify-cfg",            "0123", clean_flow,         Stage.LOWERED),
    Pass("mem2reg",                 "  23", promote_stack_data, Stage.LOWERED),
    Pass("tail-recursion",          "  23", loop_tail_calls,    Stage.LOWERED),
    Pass("scalar-promotion",        "  23", promote_globals,    Stage.LOWERED),
    Pass("widen",                   "0123", widen,              Stage.LOWERED),
    Pass("reg2mem",                 "0123", demote_variables,   Stage.LOWERED),
    Pass("jump-threading",          "  23", thread_jumps,       Stage.LOWERED),
    Pass("loop-rotation",           "  23", rotate_loops,       Stage.LOWERED),
    Pass("ssa",                     "  23", enter_ssa,          Stage.LOWERED),
    Pass("forward-substitution",    "  23", grow_trees,         Stage.LOWERED),
    Pass("gvn",                     "  23", number_values,      Stage.LOWERED),
    Pass("redundant-extensions",    "  23", remove_extensions,  Stage.LOWERED),
    Pass("constant-division",       "  23", expand_divisions,   Stage.LOWERED),
    Pass("if-conversion",           "  23", convert_to_selects, Stage.LOWERED),
    Pass("licm",                    "  23", hoist_values,       Stage.LOWERED),
    Pass("predictive-commoning",    "  23", carry_loads,        Stage.LOWERED),
    Pass("strength-reduction",      "  23", reduce_strength,    Stage.LOWERED),
    Pass("constant-multiplication", "  23", expand_products,    Stage.LOWERED),
    Pass("forward-substitution-2",  "  23", grow_trees,         Stage.LOWERED),
    Pass("base-addresses",          "  23", choose_bases,       Stage.LOWERED),
    Pass("out-of-ssa",              "  23", leave_ssa,          Stage.LOWERED),
    Pass("pic",                     "0123", load_imports,       Stage.LOWERED),
    Pass("tile",                    " 1  ", tile,               Stage.TILED),
    Pass("tile",                    "0 23", tile_greedily,      Stage.TILED),
    Pass("call-lowering",           "0123", apply_conventions,  Stage.PLACED),
    Pass("peephole",                " 1  ", combine,            Stage.PLACED),
    Pass("peephole",                "  23", combine_thoroughly, Stage.PLACED),
    Pass("machine-licm",            "  23", hoist_instructions, Stage.PLACED),
    SolverPass(UNIVERSAL,           "   3", _select_universally, Stage.PLACED),
    Pass("regalloc",                "0   ", allocate_quickly,   Stage.ALLOCATED, partial(allocate_quickly, check=True)),
    Pass("regalloc",                " 123", allocate,           Stage.ALLOCATED, partial(allocate, check=True)),
    Pass("post-regalloc",           " 123", tidy,               Stage.ALLOCATED),
    Pass("frame-layout",            "0123", lay_out_frame,      Stage.FRAMED),
    Pass("predication",             "  23", guard_instructions, Stage.FRAMED),
    Pass("block-placement",         "  2 ", lay_out_blocks,     Stage.FRAMED),
    SolverPass("block-placement",   "   3", _lay_out_optimally, Stage.FRAMED),
    Pass("branch-relaxation",       "0123", relax_branches,     Stage.FRAMED),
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
