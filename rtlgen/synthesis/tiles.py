"""The second resort for a tile that the laws miss: a short expression over what the machine can already do."""

from collections.abc import Sequence

from rtlgen.synthesis.enumeration import Component, Move, Space
from rtlgen.synthesis.goal_search import GoalSearch, expression
from rtlgen.synthesis.goals import Goal, goal_of
from rtlgen.synthesis.proving import Prover
from rtlgen.synthesis.samples import Input
from rtlgen.synthesis.vectors import is_fast
from tiler.rtl.terms import BOOL, INTEGER, Term, leaves, number, substitute
from tiler.target.rules import subject

_LARGEST = 5
_EFFORT = 2_000_000
"""About how many programs of one size are tried. It is a count and not a time, so that builds repeat exactly."""
_MOST_TRIED = 200


def synthesize_tiles(prover: Prover, wanted: Sequence[Term], abilities: Sequence[tuple[Term, int]]) -> dict[Term, Term]:
    """For those of the wanted RTLs that have the shortest expressions, an RTL that is proved to do the same.

    Each ability is an RTL that can be implemented, and its cost. Large programs use only the earlier ones.
    """
    word = prover.storage.word
    groups: dict[tuple[tuple[Term, ...], tuple[Input, ...], int], dict[Goal, Term]] = {}
    for rtl in wanted:
        if goal := _goal(rtl, word):
            groups.setdefault((_constants(goal, word), goal.inputs, goal.meaning.width), {})[goal] = rtl
    operations = _operations(abilities, word) if groups else []
    searches = [GoalSearch(list(group), word, prover, implements=True) for group in groups.values()]
    found: dict[Term, Term] = {}
    for size in range(1, _LARGEST + 1):
        for search, ((constants, inputs, width), group) in zip(searches, groups.items()):
            components = [*(Component(each, 0, word, cost=0) for each in constants), *operations]
            space = _largest_space(components, len(inputs), width == BOOL, size, word)
            programs: dict[Goal, list[list[Move]]] = {}
            for goal, program in search.candidates(space, size, list(group)):
                programs.setdefault(goal, []).append(program)
            for goal, candidates in programs.items():
                if value := _cheapest(search, space, goal, candidates):
                    specified = subject(group[goal].args[0])
                    operands = dict(zip(goal.formals, goal_of(specified, word)[1]))
                    found[group[goal]] = substitute(group[goal], {specified: substitute(value, operands)})
        if found:
            break  # With these, the laws may reach the others.
    return found


def _goal(rtl: Term, word: int) -> Goal | None:
    """That of an RTL that computes a word from words, or branches on them."""
    if len(rtl.args) != 1 or leaves(rtl, "memory", "register", "undefined"):
        return None
    value = subject(rtl.args[0])
    on_words = all(each.width == word and each.bank == INTEGER for each in leaves(rtl, "temp"))
    is_known = rtl.args[0].op == "when" or rtl.args[0].args[0].op == "temp"
    if not (on_words and is_known and leaves(value, "temp")) or leaves(value, "parameter", "next"):
        return None
    return goal_of(value, word)[0]


def _constants(goal: Goal, word: int) -> tuple[Term, ...]:
    own = [each.value for each in leaves(goal.meaning, "number")]
    own += [word - each.width for each in leaves(goal.meaning, "lobits")]
    return tuple(dict.fromkeys(number(each, word) for each in (*own, 0, 1, -1, word - 1, 1 << word - 1)))


def _operations(abilities: Sequence[tuple[Term, int]], word: int) -> list[Component]:
    found: dict[Term, Component] = {}
    for rtl, cost in abilities:
        if (goal := _goal(rtl, word)) and goal.meaning.args and is_fast(goal.meaning):
            meaning = goal.meaning
            found.setdefault(meaning, Component(meaning, len(goal.inputs), word, cost, meaning.width == BOOL))
    return list(found.values())


def _largest_space(components: list[Component], inputs: int, is_condition: bool, size: int, word: int) -> Space:
    widest = max(inputs, 3 if size <= 2 else 2)
    usable = [each for each in components if each.arity <= widest and (is_condition or not each.is_last)]
    while True:
        space = Space(tuple(usable), inputs, word, result_width=BOOL if is_condition else None)
        if space.effort(size) <= _EFFORT:
            return space
        del usable[len(usable) * 7 // 8 :]


def _cheapest(search: GoalSearch, space: Space, goal: Goal, programs: list[list[Move]]) -> Term | None:
    programs.sort(key=lambda program: sum(space.components[move.component].cost for move in program))
    for program in programs[:_MOST_TRIED]:
        holds = search.holds(space, goal, program)
        if holds is not False:
            # If one is too hard to prove, so are its variants.
            return expression(space, goal, program) if holds else None
    return None
