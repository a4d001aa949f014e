"""Every tile of every shipped description is found, is proved, is made of instructions, and runs."""

import random

import pytest

from tests.support.records import run_jobs, unit_of
from tests.support.running import TARGETS, backend
from tests.support.tile_trials import Trials
from tiler.abi.call_lowering import apply_conventions
from tiler.abi.frame_layout import lay_out_frame
from tiler.allocate.allocator import allocate
from tiler.emit.assembly import procedure_text, unit_text
from tiler.emit.branch_relaxation import relax_branches
from tiler.emit.delay_slots import pad_delay_slots
from tiler.rtl.operators import OPTIONAL
from tiler.rtl.terms import Term, leaves, number, substitute, symbol
from tiler.select.tiling.instantiation import fold_constants
from tiler.target.shapes import NUMBER, tile_shapes

pytestmark = pytest.mark.parametrize("target", TARGETS)


def shapes(target):
    return tile_shapes(backend(target).storage.word, backend(target).conventions, backend(target).tiles)


def test_every_tile_is_found(target):
    assert [name for name in shapes(target) if name not in backend(target).tiles] == []


def test_every_tile_is_proved(target):
    assert [name for name, tile in backend(target).tiles.items() if not tile.proved] == []


def test_every_step_is_an_instruction(target):
    def example(hole):
        return number(0x9ABCDEF012345678, hole.width) if hole.value == NUMBER else symbol(hole.value, hole.width)

    steps = [
        (name, fold_constants(substitute(step, {hole: example(hole) for hole in leaves(step, "parameter")})))
        for name, tile in backend(target).tiles.items()
        for step in tile.steps
        if isinstance(step, Term)
    ]
    assert steps
    assert [(name, step) for name, step in steps if not backend(target).recognizer.match(step)] == []


def test_every_tile_runs(target, long, tmp_path):
    machine = backend(target)
    trials = Trials(machine, random.Random(target), 2000 if long else 60)
    for name, specification in shapes(target).items():
        trials.add_tile(name, specification)
    assert {each.tile for each in trials.trials} == set(shapes(target))

    unit, texts = unit_of(trials.procedures), []
    for procedure in unit.procedures:
        for finish in (apply_conventions, allocate, lay_out_frame, relax_branches, pad_delay_slots):
            finish(procedure, machine)
        texts.append(procedure_text(procedure, machine, unit))
    jobs = [each.job for each in trials.trials]
    outcomes = run_jobs(machine, unit_text(unit, machine, texts), len(texts), jobs, tmp_path)
    assert {each.tile: each.job for each, outcome in zip(trials.trials, outcomes) if not each.holds(outcome)} == {}


def test_optional_tiles_are_found_where_an_instruction_serves(target):
    x86, fused = {"msb", "lsb", "bswap", "fshl", "fshr"}, {"fma.32", "fma.64"}
    extrema = {"fmin.32", "fmin.64", "fmax.32", "fmax.64"}
    wanted = {"x86": x86, "x86_64": x86, "arm": {"clz", "bswap"}, "ppc": {"clz", *fused}, "riscv64": fused | extrema}
    wanted |= {"aarch64": {"clz", "ctz", "bswap", *fused}, "mips": {"clz", "bswap"}}
    assert {name for name in backend(target).tiles if name.partition(".")[0] in OPTIONAL} == wanted.get(target, set())
