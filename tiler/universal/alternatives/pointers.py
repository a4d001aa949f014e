"""A pointer in place of an index, on machines whose addresses cannot hold everything at once.

The index of an address `base + (index << scale)` gets a derived variable that is such an address already.
"""

from tiler.analysis.side_effects import references
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, effect, memory, number, parallel, temp
from tiler.universal.alternatives.derived_induction import Array, DerivedVariable, indexings
from tiler.universal.graph.function_graph import FunctionGraph, Operation
from tiler.universal.graph.meanings import Meanings

_MOST_POINTERS = 12


def add_pointers(graph: FunctionGraph, meanings: Meanings, operations: list[Operation]) -> None:
    word = graph.backend.storage.word
    result, base, index = (temp(each, word) for each in range(3))
    fullest = apply("add", apply("add", base, apply("shl", index, number(2, word))), number(4, word))
    if graph.backend.recognizer.matches(assign(result, memory(fullest, word))):
        return
    phis = {each.phi: each for each in operations if each.phi}
    made: dict[Array, list[DerivedVariable]] = {}
    for operation, address in _address_sums(graph, operations):
        for array, index, phi in indexings(graph, meanings, phis, graph.definitions[address][0]):
            variable = next((each for each in made.setdefault(array, []) if phi in each.phis), None)
            if not variable and sum(map(len, made.values())) < _MOST_POINTERS:
                bias = _bias(graph, operations, phi, array.scale) if index is phi else number(0, word)
                made[array].append(variable := DerivedVariable(graph, meanings, phis, array, bias))
            if variable:
                graph.equate(address, simplify(apply("sub", variable.at(index, operation), variable.bias)))
                variable.finish()


def _address_sums(graph: FunctionGraph, operations: list[Operation]) -> list[tuple[Operation, Term]]:
    """The operations that compute an address, but for its constant part, the busiest first."""
    terms = [graph.definitions[each.value][0] for each in operations if each.value]
    terms += [each.variants[0] for each in operations if each.variants]
    addresses = {reference.args[0] for term in terms for reference in references(term)}
    for term in [graph.definitions[each][0] for each in addresses if each in graph.computations]:
        if term.op == "add" and term.args[1].is_constant:
            addresses.add(term.args[0])
    found = [(each, each.value) for each in operations if each.value and each.value in addresses]
    return sorted(found, key=lambda each: -graph.loops.frequency[each[0].home.block])


def _bias(graph: FunctionGraph, operations: list[Operation], phi: Term, scale: Term) -> Term:
    """Where an access can step its pointer only beforehand, the pointer should be one step behind."""
    word, matches = phi.width, graph.backend.recognizer.matches
    for step in (graph.definitions[each.value][0] for each in operations if each.value):
        if step.op == "add" and step.args[0] is phi and step.args[1].op == "number":
            stride = simplify(apply("shl", step.args[1], scale))
            result, old, new = (temp(each, word) for each in range(3))
            after, before = (
                matches(parallel([effect(result, memory(address, word)), effect(new, apply("add", old, stride))]))
                for address in (old, apply("add", old, stride))
            )
            return number(-stride.value if before and not after else 0, word)
    return number(0, word)
