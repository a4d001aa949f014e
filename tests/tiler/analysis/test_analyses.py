"""The analyses, against their definitions."""

from random import Random

import pytest

from tests.support.random_graphs import TEMPS, procedure_of, random_graph
from tests.support.term_notation import op
from tiler.analysis.dominators import dominators_of
from tiler.analysis.liveness import live_temps
from tiler.analysis.loops import TRIPS, Loops
from tiler.rtl.exits import NATIVE, Branch, Goto, Return
from tiler.rtl.graph import Block
from tiler.rtl.usage import usage

GRAPHS = [random_graph(Random(seed)) for seed in range(150)]
TEST = op.eq(TEMPS[0], 0)


def reached(procedure, start, stops):
    """The blocks that paths from `start` get to, going on through none of `stops`."""
    seen, waiting = {start}, [start]
    while waiting:
        label = waiting.pop()
        if label not in stops:
            waiting += set(procedure.blocks[label].exit.successors()) - seen
            seen.update(waiting)
    return seen


def first_access(block, temp):
    if any(each.term is temp for each in block.parameters):
        return "write"
    for used in map(usage, [*block.body, *block.exit.operands()]):
        if temp in used.temps_read + used.temps_written:
            return "read" if temp in used.temps_read else "write"
    return None


def test_a_temporary_is_live_where_a_path_reads_it_first():
    for procedure in GRAPHS:
        temps_in, _ = live_temps(procedure)
        for temp in TEMPS:
            access = {label: first_access(block, temp) for label, block in procedure.blocks.items()}
            stops = {label for label in access if access[label]}
            for label in procedure.blocks:
                wanted = any(access[each] == "read" for each in reached(procedure, label, stops))
                assert (temp in temps_in[label]) == wanted


def test_a_block_dominates_what_cannot_be_reached_without_it():
    for procedure in GRAPHS:
        tree = dominators_of(procedure)
        frontiers = tree.frontiers()
        for first in tree.order:
            dominated = set(tree.order) - reached(procedure, "entry", {first}) | {first}
            assert {each for each in tree.order if tree.dominates(first, each)} == dominated
            beyond = {to for each in dominated for to in procedure.blocks[each].exit.successors()}
            assert set(frontiers[first]) == beyond - (dominated - {first})


def test_a_loop_is_what_reaches_a_latch_without_passing_its_header():
    count = 0
    for procedure in GRAPHS:
        loops = Loops(procedure)
        for loop in loops.all:
            count, latches = count + 1, set(loop.latches) - {loop.header}
            body = {b for b in loops.dominators.order if reached(procedure, b, {loop.header}) & latches}
            assert set(loop.blocks()) == body | {loop.header}
            assert all(loops.contains(loop, b) == (b in body or b == loop.header) for b in procedure.blocks)
    assert count > 100


def test_frequencies_follow_nesting_and_branches():
    loops = Loops(
        procedure_of(
            Block("entry", [], Goto("outer")),
            Block("outer", [], Goto("inner")),
            Block("inner", [], Branch(TEST, "arm", "latch")),
            Block("arm", [], Goto("latch")),
            Block("latch", [], Branch(TEST, "inner", "after")),
            Block("after", [], Branch(TEST, "outer", "end")),
            Block("end", [], Return((), NATIVE)),
        )
    )
    wanted = {"entry": 1, "outer": TRIPS, "inner": TRIPS**2, "arm": TRIPS**2 / 2, "latch": TRIPS**2, "after": TRIPS}
    assert loops.frequency == pytest.approx(wanted | {"end": 1})
    assert [loops.depth(label) for label in ("entry", "after", "arm")] == [0, 1, 2]


def test_long_chains_need_no_recursion():
    blocks = [Block(f"b{n}", [], Branch(TEST, f"b{n + 1}", "end")) for n in range(5000)]
    procedure = procedure_of(*blocks, Block("b5000", [], Goto("b1")), Block("end", [], Return((), NATIVE)))
    assert Loops(procedure).depth("b4000") == 1
    assert live_temps(procedure)[0]["b5000"] == {TEMPS[0]}
