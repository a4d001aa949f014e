"""Values for a constructor's constant operands that satisfy its constraint."""

from collections.abc import Iterator
from random import Random

from rtlgen.description.machine import Constructor
from rtlgen.proof.sampling import draw_bits
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import UndefinedError
from tiler.rtl.terms import Term, leaves, mask, signed
from tiler.target.operands import ConstantOperand

Constants = dict[Term, int]

_WANTED = 100
_TRIES = 20_000


def satisfies(constructor: Constructor, constants: Constants) -> bool:
    try:
        return bool(evaluate(constructor.constraint, constants.__getitem__))
    except UndefinedError:
        return False


def legal_constants(constructor: Constructor, random: Random) -> tuple[list[Constants], list[Constants]]:
    """The legal choices that take each operand to its extremes, and a larger sample of all kinds.

    Both are empty if no legal choice turned up.
    """
    operands = [each for each in constructor.operands if isinstance(each, ConstantOperand)]
    if not operands:
        return [{}], [{}]
    sample = []
    for constants in _candidates(constructor, [each.term for each in operands], random):
        if satisfies(constructor, constants):
            sample.append(constants)
            if len(sample) == _WANTED:
                break
    extremes = []
    for operand in operands if sample else ():
        term = operand.term
        order = [signed(each[term], term.width) if operand.signed else each[term] for each in sample]
        extremes += [sample[order.index(max(order))], sample[order.index(min(order))]]
    return extremes, sample


def _candidates(constructor: Constructor, terms: list[Term], random: Random) -> Iterator[Constants]:
    literals = [each.value for each in leaves(constructor.constraint, "number")]
    for term in terms:
        sign = 1 << (term.width - 1)
        for edge in (0, -1, sign, sign - 1, *(literal + step for literal in literals for step in (-1, 0, 1))):
            yield {each: draw_bits(random, each.width) for each in terms} | {term: edge & mask(term.width)}
    for _ in range(_TRIES):
        yield {each: draw_bits(random, each.width, literals) for each in terms}
