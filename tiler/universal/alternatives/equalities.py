"""Other ways to say what the graph says. The model chooses among them as it does among matches."""

from collections.abc import Iterator
from itertools import islice

from tiler.rtl.matching import match
from tiler.rtl.operators import MIRRORED, apply
from tiler.rtl.renaming import renamed
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import BOOL, Term, assign, is_described, leaves, number, substitute, subterms, with_args
from tiler.rtl.usage import usage
from tiler.select.peephole.condition_laws import readings_of
from tiler.universal.alternatives.algebra import restatements
from tiler.universal.alternatives.narrowing import narrow_comparisons
from tiler.universal.graph.function_graph import FunctionGraph, Operation
from tiler.universal.graph.meanings import Meanings
from tiler.universal.graph.ranges import Ranges
from tiler.universal.matching.catalogue import catalogue_of

_MOST_NEW_SETTERS = 2


def add_equalities(graph: FunctionGraph, meanings: Meanings, ranges: Ranges, operations: list[Operation]) -> None:
    for operation in operations:
        if operation.edge:
            step_back(graph, operation.edge.phi, operation.variants[0].args[0].args[1], meanings)
            continue
        for term in list(graph.definitions[operation.value][:1] if operation.value else operation.variants):
            for other in _other_tests(graph, meanings, ranges, term):
                if operation.value:
                    graph.equate(operation.value, other)
                elif other not in operation.variants:
                    operation.variants.append(other)
        if operation.value and operation.value not in graph.readings:
            for other in restatements(graph, meanings, operation, operation.value):
                graph.equate(operation.value, flattened(graph, other, operation))
        if result := result_of(operation):
            for written, meaning in catalogue_of(graph.backend).choices:
                for bindings in islice(match(meaning, result, view=meanings.view), 1):
                    restate(graph, operation, substitute(written, bindings))


def result_of(operation: Operation) -> Term | None:
    """The value of an operation that can be restated, which may be the phi function of a hammock."""
    return operation.phi if operation.phi and operation.variants else operation.value


def restate(graph: FunctionGraph, operation: Operation, definition: Term) -> None:
    result = result_of(operation)
    assert result
    if operation.phi:
        operation.variants.append(assign(result, definition))
    elif result not in graph.readings:
        graph.equate(result, definition)


def flattened(graph: FunctionGraph, term: Term, before: Operation) -> Term:
    """A term that reads no state, one operator deep. Its operands become operations, if they are not yet."""
    args = term.args if term.is_constant else (as_value(graph, arg, before) for arg in term.args)
    return with_args(term, tuple(args))


def as_value(graph: FunctionGraph, term: Term, before: Operation) -> Term:
    term = flattened(graph, term, before)
    if term.args and not term.is_constant and term.width == graph.backend.storage.word:
        return graph.value_before(term, before)
    return term


def step_back(graph: FunctionGraph, phi: Term, carried: Term, meanings: Meanings) -> None:
    """Once a loop's variable has been stepped, its old value is an offset from the new one, and need not be kept."""
    step = meanings.opened(carried)
    if step.op == "add" and step.args[0] is phi and step.args[1].op == "number":
        graph.equate(phi, simplify(apply("sub", carried, step.args[1])))


def _other_tests(graph: FunctionGraph, meanings: Meanings, ranges: Ranges, term: Term) -> Iterator[Term]:
    if found := sole_test(meanings, term):
        test, comparison = found
        for each in (comparison, *narrow_comparisons(graph, ranges, comparison, graph.registers[test.args[0]])):
            yield from retested(graph, meanings, term, test, each)


def sole_test(meanings: Meanings, term: Term) -> tuple[Term, Term] | None:
    """A term's one test of flags, and the comparison of integers that it stands for."""
    tests = list({part: None for part in subterms(term) if part.width == BOOL and is_described(part)})
    comparison = meanings.comparison(tests[0]) if len(tests) == 1 else None
    return (tests[0], comparison) if comparison and comparison.op in MIRRORED else None


def retested(graph: FunctionGraph, meanings: Meanings, term: Term, test: Term, comparison: Term) -> Iterator[Term]:
    """The term with a comparison for its test, made on flags that are set anyway or could be set in passing."""
    flags = test.args[0]
    register, setter = graph.registers[flags], graph.definitions[flags][0]
    for view in _views(comparison, meanings):
        room = _MOST_NEW_SETTERS
        for other, condition in readings_of(graph.backend).ways(view, flags).items():
            value = graph.known(other, register)
            if not value and room and _inputs(other) != _inputs(setter):
                room -= 1
                for computation in list(graph.computations[flags]):
                    value = graph.value_before(flattened(graph, other, computation), computation, register)
            if value and value is not flags:
                yield simplify(substitute(term, {test: renamed(condition, {flags: value})}))


def _inputs(setter: Term) -> tuple[set[Term], int]:
    return set(usage(setter).temps_read), setter.args[0].width


def _views(comparison: Term, meanings: Meanings) -> Iterator[Term]:
    """The comparison, and the same with an operand opened up."""
    yield comparison
    for value in leaves(comparison, "temp"):
        if (definition := meanings.opened(value)).op not in ("temp", "select"):
            yield renamed(comparison, {value: definition})
    field, other = map(meanings.opened, comparison.args)
    if comparison.op in ("eq", "ne") and other is number(0, other.width) and field.op == "and":
        # Bits can be tested where they lie.
        shift, bits = map(meanings.opened, field.args)
        if shift.op == "shrl" and bits.op == shift.args[1].op == "number":
            yield apply(comparison.op, apply("and", shift.args[0], simplify(apply("shl", bits, shift.args[1]))), other)
