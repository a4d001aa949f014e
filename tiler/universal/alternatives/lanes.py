"""Disjoint patterns: instructions that do the same to each lane of a word.

As in the dissertation, one lane is matched and the matches are then combined. A lane is a location set of its own,
so the shifts and masks that copy values into and out of lanes become operations, which the model must pay for.
No copy is needed for an operand that is already in its lane, or for results that the program packs anyway.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, assign, leaves, mask, number, substitute
from tiler.universal.alternatives.equalities import as_value, flattened, restate, result_of
from tiler.universal.graph.fields import Field, Fields, Shape
from tiler.universal.graph.function_graph import FunctionGraph, Operation
from tiler.universal.graph.meanings import Meanings
from tiler.universal.matching.catalogue import catalogue_of, parts


class _Lane(NamedTuple):
    """An operation that computes, in one field of its result, what the instruction does in a lane."""

    operation: Operation
    result: Field
    operands: tuple[Field, ...]


def add_vectors(graph: FunctionGraph, meanings: Meanings, operations: list[Operation]) -> None:
    for written, meaning in catalogue_of(graph.backend).vectors:
        fields = Fields(meanings, parts(meaning)[0].width)
        if described := _lane_shape(meaning, fields):
            _Vectorizer(graph, meanings, fields, written, *described).run(operations)


def _lane_shape(pattern: Term, fields: Fields) -> tuple[Shape, list[Term]] | None:
    """What each lane computes and from which variables, if all lanes do the same to their own operands."""
    found = [fields.computation(part, 0) for part in parts(pattern)]
    if not found[0]:
        return None
    shape, variables = found[0][0], [each.word for each in found[0][1]]
    wanted = [(shape, tuple(Field(each, lane * fields.width) for each in variables)) for lane in range(len(found))]
    return (shape, variables) if found == wanted and set(variables) == set(leaves(pattern, "variable")) else None


class _Vectorizer:
    def __init__(
        self, graph: FunctionGraph, meanings: Meanings, fields: Fields, pattern: Term, shape: Shape, inputs: list[Term]
    ) -> None:
        self._graph, self._meanings, self._fields = graph, meanings, fields
        self._pattern, self._shape, self._inputs = pattern, shape, inputs
        self._word, self._width = pattern.width, fields.width
        self._places = range(0, self._word, self._width)
        self._ones: dict[Term, int] = {}

    def run(self, operations: list[Operation]) -> None:
        lanes = [lane for operation in operations for lane in self._lanes(operation)]
        for group, in_place in self._groups(lanes):
            anchor = group[0 if in_place else -1].operation
            holders = self._in_place(group) if in_place else self._packed(group)
            for operation in operations:
                self._restate_by_lanes(operation, holders, None if in_place else anchor)

    def _lanes(self, operation: Operation) -> Iterator[_Lane]:
        if (result := result_of(operation)) and result.width == self._word:
            for lowest in self._places:
                field = Field(result, lowest)
                found = self._fields.origin(field) == field and self._fields.computation(*field)
                if found and found[0] == self._shape and all(each.word.op == "temp" for each in found[1]):
                    yield _Lane(operation, field, found[1])

    def _groups(self, lanes: list[_Lane]) -> Iterator[tuple[list[_Lane], bool]]:
        """Lanes that one instruction might do, and whether their operands are in place already."""
        same_words: dict[tuple[Term, ...], list[_Lane]] = {}
        same_block: dict[str, list[_Lane]] = {}
        for lane in lanes:
            places = {each.lowest for each in lane.operands}
            if len(places) == 1 and min(places) in self._places:
                same_words.setdefault(tuple(each.word for each in lane.operands), []).append(lane)
        # A lane of one operator is one instruction as it stands: alone it gains nothing, and any copy is a loss.
        is_deep = any(isinstance(part, tuple) for part in self._shape)
        for group in same_words.values():
            if is_deep or len({lane.operands[0].lowest for lane in group}) > 1:
                yield group, True
        for lane in lanes if is_deep else ():
            same_block.setdefault(lane.operation.home.block, []).append(lane)
        for run in same_block.values():
            for start in range(0, len(run) - 1, len(self._places)):
                yield run[start : start + len(self._places)], False

    def _in_place(self, group: list[_Lane]) -> dict[Field, Field]:
        """Where the instruction leaves each lane's result."""
        holders = {}
        for lane in group:
            vector = self._vector([each.word for each in lane.operands], lane.operation)
            holders[lane.result] = Field(vector, lane.operands[0].lowest)
        return holders

    def _packed(self, group: list[_Lane]) -> dict[Field, Field]:
        last, operands = group[-1].operation, []
        for fields in zip(*(lane.operands for lane in group)):
            moved = (
                self._moved(field, lowest, mask(self._width) << lowest) for field, lowest in zip(fields, self._places)
            )
            operands.append(as_value(self._graph, reduce(lambda x, y: apply("or", x, y), moved), last))
        vector = self._vector(operands, last)
        return {lane.result: Field(vector, lowest) for lane, lowest in zip(group, self._places)}

    def _vector(self, operands: list[Term], before: Operation) -> Term:
        definition = substitute(self._pattern, dict(zip(self._inputs, operands)))
        vector = self._graph.value_before(definition, before)
        zero = simplify(substitute(self._pattern, dict.fromkeys(self._inputs, number(0, self._word))))
        ones = reduce(int.__or__, map(self._meanings.ones, operands), zero.value if zero.op == "number" else -1)
        lanes = (mask(self._width) << lowest for lowest in self._places)
        self._ones[vector] = sum(lane for lane in lanes if lane & ones)
        return vector

    def _moved(self, field: Field, lowest: int, wanted: int | None) -> Term:
        """A word with the field at `lowest`, and if any bits are `wanted`, no others."""
        distance = lowest - field.lowest
        ones = self._ones.get(field.word) or self._meanings.ones(field.word)
        ones = (ones << distance if distance > 0 else ones >> -distance) & mask(self._word)
        term = apply("shl" if distance > 0 else "shrl", field.word, number(abs(distance), self._word))
        return simplify(apply("and", term, number(wanted, self._word)) if wanted and ones & ~wanted else term)

    def _restate_by_lanes(self, operation: Operation, holders: dict[Field, Field], anchor: Operation | None) -> None:
        """Restate an operation that needs nothing but lanes of the vector: as its result, or as what it stores."""
        graph = self._graph
        if (result := result_of(operation)) and result.width == self._word:
            origins = {lowest: self._fields.origin(Field(result, lowest)) for lowest in self._places}
            held = {lowest: holders.get(origin) for lowest, origin in origins.items() if origin}
            moves = {field and (field.word, field.lowest - lowest) for lowest, field in held.items()}
            if len(moves) == 1 and (field := held[lowest := min(held)]):
                wanted = sum(mask(self._width) << each for each in held)
                restate(graph, operation, flattened(graph, self._moved(field, lowest, wanted), anchor or operation))
                if anchor and operation.value and graph.precedes(operation.home, anchor.home):
                    graph.add_before(operation.value, anchor)
        elif len(operation.variants) == 1 and (store := operation.variants[0].args[0]).args[0].op == "memory":
            location, value = store.args
            origin = self._fields.origin(Field(value, 0)) if value.width == self._width else None
            if origin and (field := holders.get(origin)):
                low = apply("lobits", as_value(graph, self._moved(field, 0, None), operation), width=self._width)
                operation.variants.append(assign(location, low))
