"""The passes of each optimization level."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tiler.allocate.allocator import allocate, allocate_quickly
from tiler.allocate.tidy import tidy
from tiler.emit.activations import expose_activations
from tiler.emit.calls import apply_conventions
from tiler.emit.frame import lay_out_frame
from tiler.emit.imports import load_imports
from tiler.emit.relax import relax_branches
from tiler.optimize.anchors import anchor_data
from tiler.optimize.bases import choose_bases
from tiler.optimize.carriers import leave_ssa
from tiler.optimize.demotion import demote_variables
from tiler.optimize.dispatch import tabulate_chains
from tiler.optimize.division import expand_divisions
from tiler.optimize.extensions import remove_extensions
from tiler.optimize.flow import clean_flow
from tiler.optimize.globals import promote_globals
from tiler.optimize.inlining import inline_leaves
from tiler.optimize.invariants import hoist_instructions, hoist_values
from tiler.optimize.jumps import thread_jumps
from tiler.optimize.layout import lay_out_blocks
from tiler.optimize.multiplication import expand_products
from tiler.optimize.numbering import number_values
from tiler.optimize.predication import guard_instructions
from tiler.optimize.promotion import promote_stack_data
from tiler.optimize.recursion import loop_tail_calls
from tiler.optimize.reloads import carry_loads
from tiler.optimize.rotation import rotate_loops
from tiler.optimize.selects import convert_to_selects
from tiler.optimize.ssa import enter_ssa
from tiler.optimize.strength import reduce_strength
from tiler.optimize.trees import grow_trees
from tiler.rtl.graph import Procedure
from tiler.rtl.unit import Unit
from tiler.select.combine import combine, combine_thoroughly
from tiler.select.tiling import tile, tile_greedily
from tiler.select.widen import widen
from tiler.target.backend import Backend
from tiler.verify import Stage

UNIVERSAL = "universal"

Run = Callable[[Procedure, Backend], None]


class Pass(NamedTuple):
    name: str
    levels: str
    run: Run
    leaves: Stage
    checked: Run | None = None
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
    from tiler.universal import select_universally  # Here, so that the other levels start sooner.

    began, passes = time.process_time(), passes_of(3, solving)
    start, end = map([each.name for each in passes].index, ("allocate", "layout"))
    verdict = select_universally(procedure, backend, [each.run for each in passes[start:end]], solving.work)
    solving.report(f"{procedure.name}: {verdict} ({time.process_time() - began:.2f} s)")


def _lay_out_optimally(solving: Solving, procedure: Procedure, backend: Backend) -> None:
    from tiler.universal import lay_out_optimally

    lay_out_optimally(procedure, backend, solving.work)


# fmt: off
UNIT_PASSES = (
    UnitPass("inline", "  23", inline_leaves),
    UnitPass("anchor", "  23", anchor_data),
    UnitPass("tables", "  23", tabulate_chains),
)
PASSES: tuple[Pass | SolverPass, ...] = (
    Pass("lower",    "0123", _nothing,           Stage.LOWERED),
    Pass("expose",   "0123", expose_activations, Stage.LOWERED),
    Pass("clean",    "0123", clean_flow,         Stage.LOWERED),
    Pass("promote",  "  23", promote_stack_data, Stage.LOWERED),
    Pass("recur",    "  23", loop_tail_calls,    Stage.LOWERED),
    Pass("globals",  "  23", promote_globals,    Stage.LOWERED),
    Pass("widen",    "0123", widen,              Stage.LOWERED),
    Pass("demote",   "0123", demote_variables,   Stage.LOWERED),
    Pass("thread",   "  23", thread_jumps,       Stage.LOWERED),
    Pass("rotate",   "  23", rotate_loops,       Stage.LOWERED),
    Pass("ssa",      "  23", enter_ssa,          Stage.LOWERED),
    Pass("trees",    "  23", grow_trees,         Stage.LOWERED),
    Pass("number",   "  23", number_values,      Stage.LOWERED),
    Pass("extend",   "  23", remove_extensions,  Stage.LOWERED),
    Pass("divide",   "  23", expand_divisions,   Stage.LOWERED),
    Pass("select",   "  23", convert_to_selects, Stage.LOWERED),
    Pass("hoist",    "  23", hoist_values,       Stage.LOWERED),
    Pass("carry",    "  23", carry_loads,        Stage.LOWERED),
    Pass("reduce",   "  23", reduce_strength,    Stage.LOWERED),
    Pass("multiply", "  23", expand_products,    Stage.LOWERED),
    Pass("regrow",   "  23", grow_trees,         Stage.LOWERED),
    Pass("bases",    "  23", choose_bases,       Stage.LOWERED),
    Pass("unssa",    "  23", leave_ssa,          Stage.LOWERED),
    Pass("imports",  "0123", load_imports,       Stage.LOWERED),
    Pass("tile",     " 1  ", tile,               Stage.TILED),
    Pass("tile",     "0 23", tile_greedily,      Stage.TILED),
    Pass("calls",    "0123", apply_conventions,  Stage.PLACED),
    Pass("combine",  " 1  ", combine,            Stage.PLACED),
    Pass("combine",  "  23", combine_thoroughly, Stage.PLACED),
    Pass("rehoist",  "  23", hoist_instructions, Stage.PLACED),
    SolverPass(UNIVERSAL, "   3", _select_universally, Stage.PLACED),
    Pass("allocate", "0   ", allocate_quickly,   Stage.ALLOCATED, checked=partial(allocate_quickly, check=True)),
    Pass("allocate", " 123", allocate,           Stage.ALLOCATED, checked=partial(allocate, check=True)),
    Pass("tidy",     " 123", tidy,               Stage.ALLOCATED),
    Pass("frame",    "0123", lay_out_frame,      Stage.FRAMED),
    Pass("guard",    "  23", guard_instructions, Stage.FRAMED),
    Pass("layout",   "  2 ", lay_out_blocks,     Stage.FRAMED),
    SolverPass("layout", "   3", _lay_out_optimally, Stage.FRAMED),
    Pass("relax",    "0123", relax_branches,     Stage.FRAMED),
)
# fmt: on


def passes_of(level: int, solving: Solving) -> list[Pass]:
    chosen = (each for each in PASSES if str(level) in each.levels)
    return [each.given(solving) if isinstance(each, SolverPass) else each for each in chosen]
