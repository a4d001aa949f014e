"""Laws of arithmetic that give the model other operations. None is applied: the solver sees what each would cost."""

from collections.abc import Iterator

from tiler.analysis.loops import Loop
from tiler.rtl.operators import apply
from tiler.rtl.simplify import negate, simplify
from tiler.rtl.terms import INTEGER, Term, assign, number, with_args
from tiler.rtl.usage import usage
from tiler.universal.graph.function_graph import FunctionGraph, Operation
from tiler.universal.graph.meanings import Meanings

_ASSOCIATIVE = ("add", "and", "or", "xor")


def restatements(graph: FunctionGraph, meanings: Meanings, operation: Operation, value: Term) -> Iterator[Term]:
    """Terms that equal an operation's value, which must not have a state edge."""
    term, loop = graph.definitions[value][0], graph.loops.innermost.get(operation.home.block)
    if term.op == "select":
        yield apply("select", negate(term.args[0]), term.args[2], term.args[1])
    if term.op in (*_ASSOCIATIVE, "sub") and graph.location_set(value) == INTEGER and not term.is_constant:
        yield from _into_selection(meanings, term)
        if term.op != "sub":
            yield from _regrouped(graph, meanings, term, loop)
        if term.op == "or":
            yield from _as_insertion(meanings, term)
        if loop and _wants_register(graph, meanings, value, term):
            yield with_args(term, (term.args[0], graph.value_before(term.args[1], operation)))


def _into_selection(meanings: Meanings, term: Term) -> Iterator[Term]:
    """Adding a choice of 0 or 1 is a guarded increment."""
    for place, operand in enumerate(term.args):
        if (selection := meanings.opened(operand)).op == "select":
            condition, *arms = selection.args
            other = term.args[1 - place]
            results = [
                simplify(with_args(term, (other, arm) if place else (arm, other)))
                for arm in map(meanings.constant, arms)
            ]
            if other in results:
                changed = results[results[0] is other]
                yield apply("select", negate(condition) if results[0] is other else condition, changed, other)


def _regrouped(graph: FunctionGraph, meanings: Meanings, term: Term, loop: Loop | None) -> Iterator[Term]:
    """Of three operands, two may be combined outside the loop, or may have been combined already."""
    for inner, third in (term.args, term.args[::-1]):
        pair = meanings.opened(inner)
        if pair.op != term.op or (loop and is_invariant(graph, inner, loop)):
            continue
        for kept, moved in (pair.args, pair.args[::-1]):
            joined = simplify(apply(term.op, moved, third))
            is_known = graph.known(joined, INTEGER) and kept.op != "frame"
            if is_known or (loop and is_invariant(graph, joined, loop) and not joined.is_constant):
                yield apply(term.op, *((joined, kept) if kept.is_constant else (kept, joined)))


def _as_insertion(meanings: Meanings, term: Term) -> Iterator[Term]:
    """A shifted word that goes where the other operand has only zeros is a field, rotated and inserted."""
    for operand, other in (term.args, term.args[::-1]):
        shift = meanings.opened(operand)
        if shift.op in ("shl", "shrl") and shift.args[1].op == "number" and 0 < shift.args[1].value < term.width:
            field = simplify(with_args(shift, (number(-1, term.width), shift.args[1])))
            if not meanings.ones(other) & field.value:
                rotated = apply("rotl" if shift.op == "shl" else "rotr", *shift.args)
                yield simplify(apply("or", apply("and", rotated, field), apply("and", other, apply("com", field))))


def _wants_register(graph: FunctionGraph, meanings: Meanings, value: Term, term: Term) -> bool:
    """Whether an instruction could absorb one operand if the other, a constant, were in a register."""
    operand, constant = meanings.opened(term.args[0]), term.args[1]
    if not constant.is_constant or not operand.args:
        return False
    matches = graph.backend.recognizer.matches
    stand_in = graph.procedure.new_temp(value.width)
    with_register, as_it_is = (
        simplify(assign(value, with_args(term, (operand, each)))) for each in (stand_in, constant)
    )
    return bool(matches(graph.concrete(with_register)) and not matches(graph.concrete(as_it_is)))


def is_invariant(graph: FunctionGraph, term: Term, loop: Loop, depth: int = 3) -> bool:
    for value in usage(term).temps_read:
        if value in graph.births and not graph.loops.contains(loop, graph.births[value]):
            continue
        if not depth or value not in graph.computations or value in graph.readings:
            return False
        if not is_invariant(graph, graph.definitions[value][0], loop, depth - 1):
            return False
    return True
