"""Solving for block order again, once allocation has settled which blocks are empty."""

from itertools import pairwise

from tiler.analysis.loops import Loops
from tiler.optimize.machine.block_placement import is_copied
from tiler.rtl.exits import Goto
from tiler.rtl.graph import Procedure
from tiler.target.backend import Backend
from tiler.universal.graph.frequencies import block_weight
from tiler.universal.model.block_order import Order, jump_weight, next_blocks
from tiler.universal.model.solver import new_model, solve

_MOST_BLOCKS = 400


def reorder_blocks(procedure: Procedure, backend: Backend, loops: Loops, work: float) -> None:
    """Keeps the order that the blocks have unless another runs fewer jumps."""
    weights = jump_weights(procedure, backend, loops)
    given = sum(jumps_run(procedure, backend, weights).values())
    if not given or "jump" not in backend.tiles or len(weights) > _MOST_BLOCKS:
        return
    model, neighbours = new_model(), set(pairwise(procedure.blocks))
    order = Order(model, procedure, backend, loops, weights, {}, {})
    for edge, falls in order.falls.items():
        model.add_hint(falls, edge in neighbours)
    # Among orders that run as few jumps, the given one knows more about which branches are taken.
    kept = sum(falls for edge, falls in order.falls.items() if edge in neighbours)
    model.minimize(sum(jumps * weight for jumps, weight in order.costs) * len(weights) - kept)
    if answer := solve(model, work):
        blocks = procedure.blocks
        procedure.blocks = {label: blocks[label] for label in order.chosen(answer)} | blocks
        if sum(jumps_run(procedure, backend, weights).values()) >= given:
            procedure.blocks = blocks


def jump_weights(procedure: Procedure, backend: Backend, loops: Loops) -> dict[str, int]:
    """How often each block would run a jump if it did not fall through, given that layout copies short blocks."""
    weights = {}
    for label in loops.dominators.order:
        block = procedure.blocks[label]
        weights[label] = jump_weight(block, loops, backend)
        if isinstance(block.exit, Goto) and is_copied(target := procedure.blocks[block.exit.target], block, loops):
            weights[label] = weights[label] * jump_weight(target, loops, backend) // block_weight(loops, target.label)
    return weights


def jumps_run(procedure: Procedure, backend: Backend, weights: dict[str, int]) -> dict[str, int]:
    """The weights of the blocks that do not fall through."""
    following = dict(pairwise(procedure.blocks))
    return {
        label: weight
        for label, weight in weights.items()
        if following.get(label) not in next_blocks(procedure.blocks[label], backend)
    }
