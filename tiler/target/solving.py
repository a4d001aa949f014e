"""Recovering an instruction's constant operands from the constants in an RTL."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import product

from tiler.rtl.constants import split_address
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import UndefinedError
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import TRUE, Term, leaves, number, substitute, symbol
from tiler.target.operands import ConstantOperand
from tiler.target.shapes import LARGEST_ADDEND, NUMBER
from tiler.target.tables import Constants

Values = dict[Term, Term]

MOST_ENUMERATED_BITS = 12

# A late constant is assumed to fit wherever a small aligned offset does, or failing that one of a word.
_TYPICAL_OFFSET = 16
# A tile's number may be any. These only screen: the tile's proof covers all numbers.
_AWKWARD_NUMBERS = (*(0x9E3779B97F4A7C15 * step for step in range(1, 13)), -1, 0)


def solve(constants: Constants, operands: Sequence[ConstantOperand], found: Values) -> Values | None:
    """The value of each operand, given what each placeholder matched, or None if they cannot be encoded."""
    unknowns = [leaf for constant in found.values() for leaf in leaves(constant, "late", "parameter")]
    if not unknowns:
        return _solve_known(constants, operands, found)
    samples = _AWKWARD_NUMBERS if any(leaf.name == NUMBER for leaf in unknowns) else (0,)
    for sample in samples:
        for is_least in (False, True):
            stand_ins = {leaf: _stand_in(leaf, sample, is_least) for leaf in unknowns}
            known = {hole: simplify(substitute(constant, stand_ins)) for hole, constant in found.items()}
            if _solve_known(constants, operands, known) is not None:
                break
        else:
            return None
    values = _apply_equations(constants, found)
    return values if all(operand.term in values for operand in operands) else None


def _stand_in(unknown: Term, sample: int, is_least: bool) -> Term:
    if unknown.op == "late":
        return number(unknown.width // 8 if is_least else _TYPICAL_OFFSET, unknown.width)
    return number(sample, unknown.width) if unknown.name == NUMBER else symbol(unknown.name, unknown.width)


def _value(expression: Term, values: Values) -> Term:
    return _value_at(expression, tuple([values.get(each, each) for each in _parameters(expression)]))


@cache
def _parameters(expression: Term) -> list[Term]:
    return leaves(expression, "parameter")


@cache
def _value_at(expression: Term, arguments: tuple[Term, ...]) -> Term:
    """Many forms share an expression. On numbers it is evaluated, which is quicker than simplifying it."""
    values = dict(zip(_parameters(expression), arguments))
    if all(each.op == "number" for each in arguments):
        with suppress(UndefinedError, KeyError):
            return number(evaluate(expression, lambda leaf: values[leaf].value), expression.width)
    return simplify(substitute(expression, values))


def _apply_equations(constants: Constants, found: Values) -> Values:
    values = dict(found)
    for operand, equation in constants.equations:
        values[operand] = _value(equation, values)
    return values


def _solve_known(constants: Constants, operands: Sequence[ConstantOperand], found: Values) -> Values | None:
    for values in _completions(constants.expressions, _apply_equations(constants, found)):
        encodable = all(_accepts(operand, values[operand.term]) for operand in operands)
        if encodable and _value(constants.constraint, values) is TRUE:
            return values
    return None


def _completions(expressions: Sequence[tuple[Term, Term]], values: Values) -> Iterator[Values]:
    """Each way to give values to the remaining operands so that every expression equals its constant."""
    if not expressions:
        yield values
        return
    hole, expression = expressions[0]
    expression = _value(expression, values)
    if expression is values[hole]:
        yield from _completions(expressions[1:], values)
    else:
        for solution in _inverse(expression).get(values[hole], ()):
            yield from _completions(expressions[1:], values | solution)


@cache
def _inverse(expression: Term) -> dict[Term, list[Values]]:
    """For each value of an expression over a few small operands, the operands that give it."""
    unknowns = _parameters(expression)
    table: dict[Term, list[Values]] = {}
    if not unknowns or sum(unknown.width for unknown in unknowns) > MOST_ENUMERATED_BITS:
        return table
    for choice in product(*(range(1 << unknown.width) for unknown in unknowns)):
        bits = dict(zip(unknowns, choice))
        try:
            result = number(evaluate(expression, bits.__getitem__), expression.width)
        except (UndefinedError, KeyError):
            continue
        table.setdefault(result, []).append({each: number(bits[each], each.width) for each in unknowns})
    return table


def _accepts(operand: ConstantOperand, value: Term) -> bool:
    is_relocated = value.op in operand.relocations
    if operand.is_label or is_relocated:
        address = split_address(value.args[0] if is_relocated else value)
        return address is not None and abs(address[1]) <= LARGEST_ADDEND and (is_relocated or "" in operand.relocations)
    return value.op == "number" or ("" in operand.relocations and split_address(value) is not None)
