"""Register scavenging: finding registers for the temporaries of a short sequence that is made after allocation."""

from collections.abc import Iterator, Sequence

from tiler.rtl.renaming import with_results_renamed
from tiler.rtl.terms import Term, assign, leaves, substitute, substitute_reads, temp
from tiler.rtl.usage import usage
from tiler.target.backend import Backend
from tiler.target.conventions import units
from tiler.target.register_classes import is_move, register_classes

_MOST_MOVES = 4
_ENOUGH_ALIKE = 3


def distinguishable(registers: Sequence[Term], backend: Backend, each: int = _ENOUGH_ALIKE) -> list[Term]:
    """The first few of each cell. What none of them can do, the others cannot either."""
    classes = register_classes(backend.recognizer)
    cells = (set(classes.registers(cell)) for cell in classes.cells)
    surplus = {register for cell in cells for register in [one for one in registers if one in cell][each:]}
    return [register for register in registers if register not in surplus]


def scavenge(code: list[Term], rtl: Term, spare: Sequence[Term], live: int, backend: Backend) -> list[Term] | None:
    """`code`, which implements `rtl`, with its destination and `spare` for temporaries; None if they will not do.

    Where a step cannot take its operands in the registers that they have, moves are added.
    """
    destinations = [each.args[0] for each in rtl.args if each.args[0].op == "register"]
    candidates = [each for each in (*destinations, *spare) if not units(each) & backend.conventions.always_live]
    candidates = distinguishable(list(dict.fromkeys(candidates)), backend)
    versions = [code]
    for _ in range(1 + _MOST_MOVES):
        failures = []
        for version in versions:
            search = _Search(version, candidates, live | units(*destinations), backend)
            if (found := search.run(0, {})) is not None:
                return found
            failures.append((len(version) - search.furthest, version, search.furthest))
        fewest = min((left for left, _, _ in failures), default=0)
        versions = [
            each for left, failed, at in failures if left <= fewest + 1 for each in _with_a_move(failed, at, backend)
        ]
    return None


def _with_a_move(code: list[Term], index: int, backend: Backend) -> Iterator[list[Term]]:
    step, bank_of = code[index], backend.conventions.bank_of
    used = usage(step)
    for place in leaves(step, "temp", "register"):
        if bank := bank_of(place):
            new = temp(-len(code), place.width, bank)
            if (renamed := substitute_reads(step, {place: new})) is not step:
                yield [*code[:index], assign(new, place), renamed, *code[index + 1 :]]
            if place.op == "register" and units(place) & used.units_written and not is_move(step):
                yield [*code[:index], with_results_renamed(step, {place: new}), assign(place, new), *code[index + 1 :]]


class _Search:
    def __init__(self, code: list[Term], candidates: list[Term], live: int, backend: Backend) -> None:
        self._code, self._candidates, self._backend = code, candidates, backend
        self._live_after: list[tuple[int, set[Term]]] = []
        temps: set[Term] = set()
        for used in map(usage, reversed(code)):
            self._live_after.insert(0, (live, temps))
            live = live & ~used.units_written | used.units_read
            temps = temps.difference(used.temps_written).union(used.temps_read)
        self.furthest = 0
        self._tried: set[tuple[int, frozenset[tuple[Term, Term]]]] = set()

    def run(self, index: int, homes: dict[Term, Term]) -> list[Term] | None:
        if index == len(self._code):
            return []
        self.furthest = max(self.furthest, index)
        step, (live, temps) = self._code[index], self._live_after[index]
        used = usage(step)
        # Only the homes of live temporaries bear on the rest, so backtracking need not be exponential.
        state = index, frozenset(each for each in homes.items() if each[0] in temps or each[0] in used.temps_read)
        if state in self._tried:
            return None
        self._tried.add(state)
        held = units(*(homes[each] for each in temps if each not in used.temps_written))
        for results in self._placements(used.temps_written, live | held | used.units_written):
            concrete = substitute(with_results_renamed(step, results), homes)
            if is_move(concrete) and concrete.args[0].args[0] is concrete.args[0].args[1]:
                placed = []
            elif (match := self._backend.recognizer.select(concrete, live | held)) and not used.units_written & held:
                placed = [match.rtl]
            else:
                continue
            if (rest := self.run(index + 1, homes | results)) is not None:
                return placed + rest
        return None

    def _placements(self, results: Sequence[Term], taken: int) -> Iterator[dict[Term, Term]]:
        if not results:
            yield {}
            return
        first, bank_of = results[0], self._backend.conventions.bank_of
        for home in self._candidates:
            if home.width == first.width and bank_of(home) == first.bank and not units(home) & taken:
                yield from ({first: home} | rest for rest in self._placements(results[1:], taken | units(home)))
