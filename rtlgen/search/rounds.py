"""The forward search, after chapter 6 of Dias's dissertation.

The pool starts as the machine's instructions. Each round applies the laws to what the last round added
and keeps the promising results. When a round adds nothing, each tile is established from the pool.
For a tile that cannot be, one of libgcc's routines or else synthesis may supply an entry, and the rounds go on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.description.machine import GraphLaw, Law
from rtlgen.search.constants import Relocator, fold_numbers
from rtlgen.search.derived_laws import derive_laws
from rtlgen.search.entries import Entry, canonical, place_of
from rtlgen.search.establishment import Planner
from rtlgen.search.near_misses import near_misses
from rtlgen.search.pool import Pool, is_move
from rtlgen.search.pruning import MOST_LAWS, Estimator, size, without_composites
from rtlgen.search.rewriting import Rewrite, Rewriter
from rtlgen.search.seeds import instruction_entries, library_entries
from rtlgen.search.sequencing import complete
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import BOOL, Term, assign, leaves, parallel, subterms, variable
from tiler.target.libgcc import usual_routines
from tiler.target.recognizer import is_clobber
from tiler.target.shapes import SHIFTS, TARGET, constant_shifts, has_definition, optional_shapes, tile_shapes
from tiler.target.tiles import Tile

_FIRST_PRIVATE_NAME = 10
_QUOTIENTS = {"rem": "quot", "modu": "divu"}
_TOO_LONG = {"mulh", "mulhu", "div", "mod", "popcnt", "branch.mul_overflows", "branch.mulu_overflows", *SHIFTS}
"""Synthesis would spend all of its effort on these, and widening can define them."""

Synthesize = Callable[[Sequence[Term], Sequence[tuple[Term, int]]], dict[Term, Term]]
"""Given some goals, and the RTLs that can be implemented with their costs, says how to do some of the goals."""


@dataclass(frozen=True)
class Findings:
    tiles: dict[str, Tile]
    missing: dict[str, tuple[str, ...]]
    derived_laws: list[Law]
    moves: tuple[tuple[Term, Term, int], ...]
    pool_sizes: tuple[int, ...]


def search(
    machine: InstructionSet,
    laws: Sequence[Law | GraphLaw],
    relocations: dict[str, Term],
    holds: Callable[[Law], bool],
    synthesize: Synthesize = lambda goals, abilities: {},
) -> Findings:
    """Find the tiles. `laws` are proved already, and `holds` proves those that the search derives."""
    required = tile_shapes(machine.storage.word, machine.conventions)
    shapes = required | dict(optional_shapes(machine.storage.word, machine.conventions))
    goals = {name: parallel(e for e in simplify(shape).args if not is_clobber(e)) for name, shape in shapes.items()}
    companions = {frozenset(goal.args[1:]) for goal in goals.values()}
    patterns = [*goals.values(), *(fold_numbers(law.implementation) for law in laws if isinstance(law, Law))]
    seeds = [*without_composites(instruction_entries(machine, companions), Estimator(patterns))]
    seeds += library_entries(machine, machine.conventions.library)
    derived = derive_laws(seeds, holds)
    state = _Search(machine, [*laws, *derived], Relocator(machine, relocations), list(goals.values()))
    pool_sizes = state.saturate(seeds)

    while True:
        planner = state.planner()
        entries = {goal: planner.implement([goal], Entry(goal, (), 0)) for goal in goals.values()}
        lacking = [goals[name] for name in required if not entries[goals[name]]]
        wanted = {
            goals[name]: entries[goals[name]] for name in required if entries[goals[name]] or name not in _TOO_LONG
        }
        more_sizes = lacking and (
            state.retry() or state.add_routines(lacking) or state.add_synthesized(wanted, planner, synthesize)
        )
        if not more_sizes:
            break
        pool_sizes += more_sizes

    found = {name: entries[goal] for name, goal in goals.items()}
    for name, shape in constant_shifts(machine.storage.word, [name for name in SHIFTS if not found[name]]):
        shapes[name], found[name] = shape, planner.implement([shape], Entry(shape, (), 0))
    tiles = {name: _as_tile(name, shapes[name], entry, machine) for name, entry in found.items() if entry}
    absent = (name for name in required if name not in tiles and not has_definition(name, tiles))
    missing = {
        name: near_misses(goals[name], state.pool, state.rewrites, planner, machine.recognizer) for name in absent
    }
    moves = tuple((place_of(each.value), each.destination, each.cost) for each in state.pool if is_move(each))
    return Findings(tiles, missing, derived, moves, pool_sizes)


class _Search:
    def __init__(
        self, machine: InstructionSet, laws: Sequence[Law | GraphLaw], relocator: Relocator, goals: list[Term]
    ) -> None:
        self._machine, self._relocator = machine, relocator
        plain = [law for law in laws if isinstance(law, Law)]
        self._graphs = [law for law in laws if isinstance(law, GraphLaw)]
        self._graphs += [_as_graph(law) for law in plain if _has_condition_variable(law)]
        self._rewriter = Rewriter((law for law in plain if not _has_condition_variable(law)), machine)
        self._estimator = Estimator([*goals, *(law.implementation for law in plain)])
        self._goals = set(map(canonical, goals))
        self.pool = Pool(machine.storage.word, machine.conventions)
        self.rewrites: dict[Rewrite, None] = {}

    def planner(self) -> Planner:
        return Planner(self.pool, self._machine, self._graphs, self._relocator)

    def saturate(self, seeds: list[Entry]) -> tuple[int, ...]:
        """Run rounds until one adds nothing, and give the size of the pool before each."""
        added = self.pool.add(each for each in seeds if self._estimator.laws_needed(each.rtl) <= MOST_LAWS)
        proposed = [each.canonical() for each in (*self._rewriter.of_whole_laws(), *self._rewriter.of_halves())]
        sizes = []
        while added:
            sizes.append(len(self.pool))
            for entry in added:
                proposed += (
                    each
                    for each in map(Rewrite.canonical, self._rewriter.of_entry(entry))
                    if self._is_progress(entry, each)
                )
            news = {frozenset() if is_move(entry) else _operators(entry.rtl) for entry in added}
            proposed = [each for each in dict.fromkeys(proposed) if each not in self.rewrites]
            due = [each for each in self.rewrites if any(new <= each.operators for new in news)] + proposed
            self.rewrites |= dict.fromkeys(proposed)
            planner = self.planner()
            added = self.pool.add(list(filter(None, (self._attempt(each, planner) for each in due))))
            proposed = []
        return tuple(sizes)

    def retry(self) -> tuple[int, ...]:
        """Attempt every rewrite again. A round's guess at those that are due misses any that needs a graph law."""
        planner, size = self.planner(), len(self.pool)
        sizes = self.saturate(list(filter(None, (self._attempt(each, planner) for each in list(self.rewrites)))))
        return sizes if len(self.pool) > size else ()

    def add_routines(self, lacking: list[Term]) -> tuple[int, ...]:
        """Saturate again with the usual routines for these goals. Remainders need none if quotients do not."""
        goals = set(map(canonical, lacking))
        usual = [each for each in library_entries(self._machine, usual_routines(self.pool.word)) if each.rtl in goals]
        operators = {each.value.op for each in usual}
        return self.saturate([each for each in usual if _QUOTIENTS.get(each.value.op, each.value.op) in operators])

    def add_synthesized(
        self, entries: dict[Term, Entry | None], planner: Planner, synthesize: Synthesize
    ) -> tuple[int, ...]:
        """Saturate again with what synthesis finds for the goals that have no entry."""
        found = sorted(filter(None, entries.values()), key=lambda entry: len(entry.steps) * entry.cost)
        abilities = [(each.rtl, each.cost) for each in (*found, *self.pool)]
        seeds = [
            planner.implement([means], Entry(goal, (), 0, laws=(f"found by synthesis: {means} does {goal}",)))
            for goal, means in synthesize([goal for goal in entries if not entries[goal]], abilities).items()
        ]
        return self.saturate([each.canonical() for each in seeds if each]) if any(seeds) else ()

    def _is_progress(self, entry: Entry, rewrite: Rewrite) -> bool:
        """Whether the result is nearer a tile than the entry was, or at least rid of a described operator."""
        if not rewrite.result.args or any(each.name != TARGET for each in leaves(rewrite.result, "parameter")):
            return False
        before, after = map(self._estimator.laws_needed, (entry.rtl, rewrite.result))
        unfolds = any(op.startswith("@") for op in _operators(entry.rtl) - _operators(rewrite.result))
        return after < before or (unfolds and after == before) or rewrite.result in self._goals

    def _attempt(self, rewrite: Rewrite, planner: Planner) -> Entry | None:
        """The entry that a rewrite yields, unless it fails or the pool subsumes it."""
        result = rewrite.result
        rival = planner.implement([result], Entry(result, (), 0))
        if rival and size(result) > 1 and result not in self._goals:
            return None
        entry = planner.implement(rewrite.statements, Entry(rewrite.result, (), 0, rewrite.slots, laws=(rewrite.law,)))
        return entry.canonical() if entry and (rival is None or entry.cost < rival.cost) else None


def _operators(rtl: Term) -> frozenset[str]:
    return frozenset(part.op for part in subterms(rtl) if part.args)


def _has_condition_variable(law: Law) -> bool:
    return any(each.width in (BOOL, 1) for each in leaves(law.result, "variable"))


def _as_graph(law: Law) -> GraphLaw:
    result = variable("result of " + law.name, law.result.width)
    statement = assign(result, fold_numbers(law.implementation))
    return GraphLaw(law.name, law.position, (statement,), assign(result, law.result))


def _as_tile(name: str, specification: Term, entry: Entry, machine: InstructionSet) -> Tile:
    entry = entry.with_private_names_from(_FIRST_PRIVATE_NAME)
    completed = complete(entry.rtl, list(entry.steps), machine.recognizer)
    assert completed
    steps = tuple(each[0] for each in completed if each)
    return Tile(name, specification, steps, entry.cost, entry.slots, entry.literals, entry.laws)
