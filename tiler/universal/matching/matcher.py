"""Pattern matching on the function graph.

No pattern is written down. A subgraph is grown from each operation, by putting definitions in place of values,
and the recognizer says whether it is an instruction. Two subgraphs that share operands are tried together, for
instructions with several results. The rest come from tiles, from synthesized rules and from the incumbent.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from tiler.analysis.side_effects import references
from tiler.rtl.exits import Transfer
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, parallel, substitute_reads, with_args
from tiler.rtl.usage import usage
from tiler.universal.graph.bundles import by_products, keeping
from tiler.universal.graph.construction import may_fault
from tiler.universal.graph.function_graph import FunctionGraph, Instruction, Operation, UnsuitableError
from tiler.universal.graph.meanings import Meanings
from tiler.universal.matching.catalogue import catalogue_of, kind
from tiler.universal.matching.matches import Match, instructions, make_match
from tiler.universal.matching.sequences import rule_steps, tile_steps

_MOST_SUBGRAPHS = 48
"""For one operation."""
_LONGEST_DETOUR = 2
"""How many steps of growth in a row may fail to be an instruction."""


class _Subgraph(NamedTuple):
    root: Operation
    rtl: Term
    reads: tuple[Term, ...]
    detour: int = 0


def incumbent_match(graph: FunctionGraph, instruction: Instruction) -> Match:
    steps, covers, point, reads = instruction
    first, leaving = covers[0], graph.procedure.blocks[point.block].exit
    if first.phi:
        return Match(covers, defines=(first.phi,))
    if first.edge:
        return Match(covers, steps, uses=usage(steps[0]).temps_read)
    if isinstance(leaving, Transfer) and point.gap == graph.exit_gap(point.block):
        clobbers = usage(steps[0]).units_written | leaving.units_written
        return Match(covers, steps, uses=usage(steps[0]).temps_read, clobbers=clobbers & ~graph.always)
    match = make_match(graph, covers, steps, reads, covers[:1] if any(map(may_fault, steps)) else ())
    if match is None:
        raise UnsuitableError("an instruction needs two registers for one value")
    return match


def find_matches(
    graph: FunctionGraph, meanings: Meanings, operations: list[Operation], incumbent: list[Match]
) -> list[Match]:
    """The matches of some operations, besides the incumbent ones."""
    found: list[Match | None] = []
    subgraphs: list[_Subgraph] = []
    for operation in operations:
        if operation.phi and not operation.variants:
            found.append(Match((operation,), defines=(operation.phi,)))
        elif operation.hammock and not operation.phi:
            found.append(Match((operation,)))
        if operation.edge:
            found += _through_copies(graph, operation)
            continue
        grown = _grow(graph, operation)
        for each in grown:
            for rtl in instructions(graph, each.rtl) if each.detour == 0 else ():
                found.append(make_match(graph, [operation], [rtl], each.reads, [operation] if may_fault(rtl) else []))
        subgraphs += grown if not operation.hammock else ()
        for rtl in _roots(graph, operation) if operation.phi or operation.value else ():
            if not usage(rtl).loads and not usage(rtl).units_read:
                sequences = [*rule_steps(graph, meanings, rtl), *tile_steps(graph, rtl)]
                warrants = [operation] if may_fault(parallel([step for each in sequences for step in each])) else []
                found += (make_match(graph, [operation], steps, (), warrants) for steps in sequences)
    found += _pairs(graph, subgraphs)
    movable = set(operations)
    for match in incumbent:
        if len(match.steps) > 1 and movable.issuperset(match.covers):
            found += _with_by_products(graph, match, movable)
    return [match for match in found if match]


def _roots(graph: FunctionGraph, operation: Operation) -> list[Term]:
    value = operation.value
    return [assign(value, each) for each in graph.definitions[value]] if value else operation.variants


def _grow(graph: FunctionGraph, root: Operation) -> list[_Subgraph]:
    """Breadth first, so the small ones are sure to be there. Those that are instructions have no detour."""
    found: dict[Term, _Subgraph] = {}
    waiting: list[_Subgraph] = []

    def visit(rtl: Term, reads: tuple[Term, ...], detour: int) -> None:
        is_same_kind = len(rtl.args) == 1 and rtl.args[0].op == roots[0].args[0].op
        if rtl not in found and is_same_kind and root.value not in usage(rtl).temps_read:
            is_instruction = graph.backend.recognizer.matches(graph.concrete(rtl))
            found[rtl] = _Subgraph(root, rtl, reads, 0 if is_instruction else detour + 1)
            waiting.append(found[rtl])

    roots = _roots(graph, root)
    for rtl in roots:
        visit(simplify(rtl), (root.value,) if root.value and root.value in graph.readings else (), 0)
    for _, rtl, reads, detour in waiting:
        for value in usage(rtl).temps_read if detour < _LONGEST_DETOUR else ():
            if value not in graph.registers and len(found) < _MOST_SUBGRAPHS:
                more = (*reads, value) if value in graph.readings else reads
                for definition in graph.definitions.get(value, ()):
                    if not may_fault(definition) or _may_repeat(graph, root, rtl, value):
                        visit(simplify(substitute_reads(rtl, {value: definition})), more, detour)
    return waiting


def _may_repeat(graph: FunctionGraph, root: Operation, rtl: Term, value: Term) -> bool:
    """Whether the program is sure to compute a value whenever this RTL would. In a hammock's arm it may not."""
    if any(graph.dominators.dominates(each.home.block, root.home.block) for each in graph.computations.get(value, ())):
        return True
    selection = rtl.args[0].args[1]
    return bool(root.phi) and selection.op == "select" and value not in usage(selection.args[0]).temps_read


def _through_copies(graph: FunctionGraph, operation: Operation) -> Iterator[Match]:
    """A phi function may take its operand, or what that is a copy of."""
    phi, value = operation.variants[0].args[0].args
    yield Match((operation,), (assign(phi, value),), uses=(value,))
    while value in graph.computations and (source := graph.definitions[value][0]).op == "temp":
        if graph.location_set(source) != graph.location_set(phi):
            return
        value = source
        yield Match((operation,), (assign(phi, value),), uses=(value,))


def _pairs(graph: FunctionGraph, subgraphs: list[_Subgraph]) -> Iterator[Match | None]:
    """Instructions with two results, of which the second needs no operand that the first lacks."""
    partners: dict[str, list[str]] = defaultdict(list)
    for first_kind, second_kind in sorted(catalogue_of(graph.backend).pairs):
        partners[first_kind].append(second_kind)
    kinds = [kind(graph.concrete(each.rtl.args[0])) for each in subgraphs]
    seconds: dict[tuple[str, Term], list[_Subgraph]] = defaultdict(list)
    for each, its_kind in zip(subgraphs, kinds):
        if each.root.value and (operands := usage(each.rtl).temps_read):
            seconds[its_kind, operands[0]].append(each)
    tried = set()
    for first, its_kind in zip(subgraphs, kinds):
        operands = usage(first.rtl).temps_read
        for second in (each for other in partners[its_kind] for value in operands for each in seconds[other, value]):
            key = frozenset((first[:2], second[:2]))
            if key not in tried and _may_pair(first, second):
                tried.add(key)
                for rtl in instructions(graph, parallel(first.rtl.args + second.rtl.args)):
                    warrants = [each.root for each in (first, second) if may_fault(each.rtl)]
                    yield make_match(graph, (first.root, second.root), [rtl], first.reads + second.reads, warrants)


def _may_pair(first: _Subgraph, second: _Subgraph) -> bool:
    one, other = usage(first.rtl), usage(second.rtl)
    if first.root.value is second.root.value or second.root.value in one.temps_read:
        return False
    if (one.loads or one.stores) and not other.loads:
        value = second.rtl.args[0].args[1]
        if not any(each.args[0] is value or each.args[0] in value.args for each in references(first.rtl)):
            return False
    elif len(one.temps_read) != len(other.temps_read):
        return False
    return all(each in one.temps_read for each in other.temps_read)


def _with_by_products(graph: FunctionGraph, bundle: Match, movable: set[Operation]) -> Iterator[Match | None]:
    for term, index, effect in by_products(bundle.steps, graph):
        value = _lookup(graph, term, graph.backend.conventions.bank_of(effect.args[0]) or "")
        for other in graph.computations[value] if value else ():
            if value and other in movable and value not in bundle.defines:
                match = make_match(graph, (*bundle.covers, other), keeping(bundle.steps, index, effect, value))
                yield match and replace(match, reads=bundle.reads, warrants=bundle.warrants)


def _lookup(graph: FunctionGraph, term: Term, bank: str) -> Term | None:
    """The value that a term over values is, if the graph has it."""
    return graph.known(_folded(graph, term, bank), bank)


def _folded(graph: FunctionGraph, term: Term, bank: str) -> Term:
    args = (_folded(graph, arg, bank) for arg in term.args)
    return with_args(term, tuple((arg.args and not arg.is_constant and graph.known(arg, bank)) or arg for arg in args))
