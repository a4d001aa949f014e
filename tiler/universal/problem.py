"""From a procedure to the problem of selecting its instructions."""

from tiler.rtl.graph import Procedure
from tiler.target.backend import Backend
from tiler.universal.alternatives.counters import add_counters
from tiler.universal.alternatives.equalities import add_equalities
from tiler.universal.alternatives.lanes import add_vectors
from tiler.universal.alternatives.narrowing import add_narrow_results
from tiler.universal.alternatives.pointers import add_pointers
from tiler.universal.graph.construction import build_graph
from tiler.universal.graph.function_graph import UnsuitableError
from tiler.universal.graph.meanings import Meanings
from tiler.universal.graph.ranges import Ranges
from tiler.universal.graph.scope import choose_scope
from tiler.universal.graph.tail_duplication import duplicate_joins
from tiler.universal.matching.matcher import find_matches, incumbent_match
from tiler.universal.matching.placements import Placer
from tiler.universal.matching.presolve import without_dominated, without_illegal
from tiler.universal.model.constraints import Problem

_MOST_INSTRUCTIONS = 2000
"""Beyond this, even what stays as it is would swamp the model."""


def pose_problem(procedure: Procedure, backend: Backend) -> Problem:
    """Takes the procedure over. Raises UnsuitableError if there is nothing that the model could do for it."""
    if sum(len(block.body) + 1 for block in procedure.blocks.values()) > _MOST_INSTRUCTIONS:
        raise UnsuitableError("too large")
    if not {"move", "load", "jump"} <= backend.tiles.keys():
        raise UnsuitableError("the back end cannot price a copy, a load and a jump")
    graph, states = build_graph(procedure, backend, duplicate_joins(procedure, backend))
    scope = choose_scope(graph)
    if not scope:
        raise UnsuitableError("too large, with no loop that is small enough")
    incumbent = [incumbent_match(graph, each) for each in graph.incumbent]

    meanings, given = Meanings(graph), [each for each in graph.operations if each.home.block in scope]
    ranges = Ranges(graph, meanings)
    add_equalities(graph, meanings, ranges, given)
    add_pointers(graph, meanings, given)
    add_counters(graph, meanings, ranges, given)
    add_vectors(graph, meanings, given)
    add_narrow_results(graph, ranges, given)
    matches = find_matches(graph, meanings, [each for each in graph.operations if each.home.block in scope], incumbent)

    placements = Placer(graph, states, scope).placements(incumbent, matches)
    return Problem(graph, without_illegal(graph, without_dominated(placements)), scope)
