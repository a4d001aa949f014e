"""The laws of a machine's own operators, derived from their definitions.

For each test of the flags and each operator that sets them, the generator asks which comparison the pair
computes. For any other described operator or compound result, it asks which standard operator it can stand
in for. Sampling suggests the answers, and only those that are then proved become laws.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import permutations

from rtlgen.description.machine import Law
from rtlgen.search.entries import Entry
from rtlgen.search.pruning import size
from rtlgen.search.sampling import agree, fingerprint
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import MIRRORED, OPERATORS, apply, type_fault
from tiler.rtl.terms import BOOL, Op, Term, is_described, leaves, number, substitute, subterms, variable, with_args
from tiler.target.shapes import SHIFTS

Truths = tuple[int | None, ...]

_CONNECTIVES: dict[Op, Callable[[Iterable[object]], bool]] = {"conjoin": all, "disjoin": any}


def derive_laws(entries: Iterable[Entry], holds: Callable[[Law], bool]) -> list[Law]:
    tests: dict[Term, None] = {}
    setters: dict[Term, None] = {}
    operators: dict[Term, None] = {}
    adjustments: dict[Term, None] = {}
    second_operands: dict[Term, set[Term]] = {}
    for entry in entries:
        for part in subterms(entry.rtl.args[0]):
            inputs = leaves(part, "register", "temp", "memory", "parameter")
            if part.width == BOOL and part.op not in ("set", "when") and [each.op for each in inputs] == ["register"]:
                tests[substitute(part, {inputs[0]: _flags(inputs[0].width)})] = None
            elif is_described(part) and part.args == (entry.destination,):
                adjustments[with_args(part, (_flags(part.width),))] = None
            elif is_described(part) and not part.is_constant and len(part.args) <= 2:
                sets_flags = part is entry.value and entry.destination.op == "register"
                (setters if sets_flags else operators)[_over_variables(part)] = None
                if sets_flags and len(part.args) == 2:
                    second_operands.setdefault(_over_variables(part), set()).add(part.args[1])
        inputs = leaves(entry.value, "register", "temp", "memory", "parameter", "undefined")
        if size(entry.rtl) > 1 and len(inputs) <= 2 and all(each.op in ("temp", "register") for each in inputs):
            operators[substitute(entry.value, dict(zip(inputs, _variables(inputs))))] = None
    for setter, seconds in second_operands.items():
        if seconds == {zero := number(0, setter.args[1].width)}:  # The machine compares only with zero.
            setters[with_args(setter, (setter.args[0], zero))] = None
    tests |= {substitute(test, {each.args[0]: each}): None for each in adjustments for test in tests}
    guesses = [law for setter in setters for law in _condition_laws(setter, tests)]
    guesses += [law for operator in operators for law in _operator_laws(operator)]
    return [law for law in guesses if holds(law)]


def _flags(width: int) -> Term:
    return variable("flags", width)


def _variables(operands: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(variable(name, operand.width) for name, operand in zip("xy", operands))


def _over_variables(application: Term) -> Term:
    return with_args(application, _variables(application.args))


def _law(implementation: Term, result: Term) -> Law:
    return Law(f"{implementation} = {result}", None, implementation, result)


def _applications(signature: str, operands: tuple[Term, ...]) -> Iterator[Term]:
    for name, operator in OPERATORS.items():
        if f"{operator.operands}->{operator.result}" == signature:
            yield apply(name, *operands)


def _operator_laws(operator: Term) -> Iterator[Law]:
    inputs = leaves(operator, "variable")
    if inputs and all(each.width == operator.width for each in inputs):
        for operands in permutations(inputs):
            for standard in _applications("n" * len(inputs) + "->n", operands):
                if type_fault(standard) is None and agree(operator, standard):
                    yield _law(operator, standard)
        if len(inputs) == 2 and is_described(operator):
            # Some shifts go right for a negative count.
            reversed_shift = substitute(operator, {inputs[1]: apply("neg", inputs[1])})
            for standard in (apply(name, *inputs) for name in SHIFTS):
                if agree(reversed_shift, standard):
                    yield _law(reversed_shift, standard)


def _comparisons(operands: tuple[Term, ...]) -> Iterator[Term]:
    """All that a compiler might want to learn from the flags."""
    x, zero = operands[0], number(0, operands[0].width)
    if len(operands) == 1:
        yield from (apply(name, x, zero) for name in MIRRORED)
    elif operands[1].width == x.width:
        yield from _applications("nn->b", operands)
        yield apply("sub_overflows", *reversed(operands))
        yield apply("bool", apply("carry", *operands, number(0, 1)))
        for name in ("add", "sub", "and", "or", "xor"):
            yield from (apply(test, apply(name, *operands), zero) for test in ("eq", "ne", "lt", "ge"))
        if x.width in floats.PRECISION:
            yield from _applications("NN->b", operands)


def _condition_laws(setter: Term, tests: Iterable[Term]) -> Iterator[Law]:
    hole, operands = _flags(setter.width), tuple(each for each in setter.args if each.op == "variable")
    # A test that reads an undefined bit gives different answers for the two fillings.
    fillings = [fingerprint(setter, operands, undefined) for undefined in (0, -1)]
    outcomes: dict[Truths, Term] = {}
    for test in tests:
        if hole in leaves(test, "variable"):
            truth = {flags: _truth(test, flags) for flags in {*fillings[0], *fillings[1]}}
            first, second = (tuple(truth[flags] for flags in filling) for filling in fillings)
            if first == second and len(set(first)) > 1:
                outcomes.setdefault(first, substitute(test, {hole: setter}))
    for comparison in _comparisons(operands):
        wanted = fingerprint(comparison, operands)
        if reading := outcomes.get(wanted) or _two_tests(outcomes, wanted, comparison):
            yield _law(reading, comparison)


def _truth(test: Term, flags: int | None) -> int | None:
    return None if flags is None else evaluate(test, lambda leaf: flags if leaf.op == "variable" else 0)


def _two_tests(outcomes: dict[Truths, Term], wanted: Truths, comparison: Term) -> Term | None:
    """Float comparisons have four outcomes, and few machines can test every subset of them at once."""
    if OPERATORS[comparison.op].operands.isupper():
        for (first, p), (second, q) in permutations(outcomes.items(), 2):
            for connective, combine in _CONNECTIVES.items():
                if all(combine(pair) == truth for truth, *pair in zip(wanted, first, second)):
                    return apply(connective, p, q)
    return None
