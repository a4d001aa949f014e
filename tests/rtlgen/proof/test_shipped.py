"""The shipped laws are proved, and a tile that the search found fails its proof once it is corrupted."""

import random
from dataclasses import replace

import pytest

from rtlgen.build_options import LAWS
from rtlgen.description.load import load_laws
from rtlgen.proof.laws import require_laws
from rtlgen.proof.tiles import TileProver
from tests.support.running import TARGETS, backend
from tiler.rtl.terms import Term, effect, effect_parts, leaves, make, parallel, substitute
from tiler.rtl.usage import usage


@pytest.mark.parametrize("word", [16, 64])
def test_the_laws_hold_at_other_word_sizes(word):
    laws = load_laws(LAWS, word)
    assert [law.name for law, verdict in zip(laws, require_laws(laws)) if not verdict.proved] == []


@pytest.mark.parametrize("target", TARGETS)
def test_nothing_is_unproved(target):
    assert {name: tile.evidence for name, tile in backend(target).tiles.items() if not tile.proved} == {}
    assert not backend(target).summary.unproved_laws


def with_last_step_inverted(tile):
    """Flips a bit of every value that the last instruction computes, or negates the guard."""

    def inverted(each):
        location, value, guard = effect_parts(each)
        if each.op == "when":
            return effect(location, value, make("not", 0, (guard,)))
        # The second highest bit lies in no NaN's payload.
        flipped = make("number", value.width, (), 1 << (value.width - 2) if value.width > 2 else 1)
        return effect(location, make("xor", value.width, (value, flipped)))

    last = max((index for index, step in enumerate(tile.steps) if isinstance(step, Term)), default=None)
    if last is not None:
        yield replace(
            tile, steps=(*tile.steps[:last], parallel(map(inverted, tile.steps[last].args)), *tile.steps[last + 1 :])
        )


def with_a_step_dropped(tile):
    """Any but a store to a slot, which may fill bytes that nothing uses."""
    for index, step in enumerate(tile.steps):
        if not (tile.slots and isinstance(step, Term) and usage(step).stores):
            yield replace(tile, steps=tile.steps[:index] + tile.steps[index + 1 :])


def with_operands_confused(tile):
    """Reads the first operand for the second."""
    operands = [each for each in leaves(tile.specification, "temp") if each.index in (1, 2)]
    if len(operands) == 2 and operands[0].bank == operands[1].bank and not tile.calls_library:
        confusion = {operands[1]: operands[0]}
        yield replace(tile, steps=tuple(substitute(s, confusion) if isinstance(s, Term) else s for s in tile.steps))


@pytest.mark.parametrize("corrupt", [with_last_step_inverted, with_a_step_dropped, with_operands_confused])
@pytest.mark.parametrize("target", TARGETS)
def test_a_corrupted_tile_fails_its_proof(target, corrupt, long):
    """Steps stand for themselves, since the recognizer would refuse most mutants before the prover saw them."""
    built = backend(target)
    prover = TileProver(built.storage, built.conventions, lambda step: step)
    mutants = [mutant for tile in built.tiles.values() for mutant in corrupt(tile)]
    assert len(mutants) >= 50
    assert prover.prove(built.tiles["rem"]).proved
    chosen = mutants if long else random.Random(5).sample(mutants, 40)
    assert [(each.name, each.steps) for each in chosen if prover.prove(each).proved] == []
