"""Branch islands, on flow graphs alone: no shipped machine needs them below a megabyte of code."""

import random

from tiler.emit.branch_islands import add_branch_islands
from tiler.rtl.exits import NATIVE, Branch
from tiler.rtl.graph import Block, Procedure
from tiler.rtl.terms import BOOL, assign, number, temp, variable
from tiler.support.diagnostics import Position

REACH, EXIT = 4000, 3


def test_every_edge_comes_within_reach_and_still_leads_to_the_same_code():
    rng = random.Random(0)
    labels = [f".Lblock{index}" for index in range(60)]
    procedure = Procedure("long", NATIVE, Position("test", 1, 1))
    for index, label in enumerate(labels):
        body = [assign(temp(index, 32), number(n, 32)) for n in range(5)] * rng.choice([1, 2, 60, 60, 1000])
        procedure.blocks[label] = Block(label, body, Branch(variable("p", BOOL), *rng.sample(labels, 2)))
    before = {label: (block.body, block.exit.successors()) for label, block in procedure.blocks.items()}

    add_branch_islands(procedure, REACH, EXIT)

    blocks, starts, end = procedure.blocks, {}, 0
    for label, block in blocks.items():
        starts[label], end = end, end + len(block.body) + EXIT
    for label, block in blocks.items():
        assert all(abs(starts[each] - starts[label] - len(block.body)) < REACH for each in block.exit.successors())

    def arrival(label):
        while label not in before:
            label = blocks[label].exit.target
        return label

    for label, expected in before.items():
        block = blocks[label]
        body = list(block.body)
        while not isinstance(block.exit, Branch):
            block = blocks[block.exit.target]
            body += block.body
        assert (body, tuple(map(arrival, block.exit.successors()))) == expected
