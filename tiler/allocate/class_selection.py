"""Choosing among an instruction's alternatives, on a machine whose register classes do not nest.

Each temporary starts in the cells that suit most of its uses. Each instruction then takes the alternative that is
cheapest with its moves counted, and narrows its temporaries to that. Where one cannot be narrowed, a new
temporary stands in for it, with a move in between. Afterwards every temporary has a class that is not empty.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations, count
from math import inf

from tiler.allocate.constraints import Demands
from tiler.analysis.effects import exit_rtl, is_marker, sole_assignment, with_exit_rtl
from tiler.analysis.liveness import always_live, exit_usage, units_after_each, units_before
from tiler.rtl.graph import Procedure
from tiler.rtl.renaming import mentioned, with_results_renamed
from tiler.rtl.terms import Term, assign, map_reads, parallel, substitute_reads, subterms, with_args
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.select.tiling.instantiation import lacking
from tiler.target.backend import Backend
from tiler.target.recognizer import without_clobbers
from tiler.target.register_classes import THROUGH_MEMORY, Alternative, is_move

_LONGEST_ROUTE = 8
_MOST_READS = 6


def select_classes(
    procedure: Procedure, backend: Backend, demands: Demands, units_out: dict[str, int], frequency: dict[str, float]
) -> None:
    selector, always = _Selector(procedure, backend, demands), always_live(backend)
    code: dict[str, list[list[Term]]] = {}
    sites: list[tuple[list[Term], int, bool, float]] = []
    for label, block in procedure.blocks.items():
        code[label] = [[rtl] for rtl in block.body]
        after = units_after_each(block, units_out[label], always)
        sites += [(site, live, False, frequency[label]) for site, live in zip(code[label], after)]
        if last := exit_rtl(block.exit, backend.storage.word):
            code[label].append([last])
            sites.append(
                (code[label][-1], units_out[label] | exit_usage(block.exit).units_read, True, frequency[label])
            )
    sites = [each for each in sites if mentioned(each[0][0]) and not is_marker(each[0][0])]
    selector.vote([(rtl, weight) for (rtl,), _, _, weight in sites])
    # What has least choice goes first, and what could take no move beside it before all.
    sites.sort(key=lambda each: (not each[1] & backend.spill_clobbers, selector.freedom(each[0][0]), -each[3]))
    for site, live, is_exit, _ in sites:
        site[:] = selector.select(site[0], live, is_exit)
    for label, block in procedure.blocks.items():
        has_exit = len(code[label]) > len(block.body)
        block.body = [rtl for site in code[label] for rtl in site]
        if has_exit:
            block.exit = with_exit_rtl(block.exit, block.body.pop())


class _Selector:
    def __init__(self, procedure: Procedure, backend: Backend, demands: Demands) -> None:
        self._procedure, self._backend, self._demands = procedure, backend, demands
        self._classes, self._file = demands.classes, demands.file
        self._expander, self._always = Expander(procedure, backend), always_live(backend)
        self._allowed: dict[Term, int] = {}
        self._depth = 0

    def vote(self, code: list[tuple[Term, float]]) -> None:
        against: dict[Term, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for rtl, weight in code:
            for temp, possible in self._classes.possible(rtl).items():
                for cell in self._classes.cells:
                    if cell & self._kind(temp):
                        against[temp][cell] += weight * (not cell & possible)
        for temp, votes in against.items():
            fewest = min(votes.values())
            self._allowed[temp] = sum(cell for cell in votes if votes[cell] == fewest)

    def freedom(self, rtl: Term) -> float:
        return inf if is_move(without_clobbers(rtl)) else len(self._classes.alternatives(rtl))

    def select(self, rtl: Term, live: int, is_exit: bool = False) -> list[Term]:
        """The instruction and the moves that it needs, which spare the units that are `live` after it."""
        if not mentioned(rtl):
            return [rtl]
        rtl, used = without_clobbers(rtl), usage(without_clobbers(rtl))
        # A result is given a name of its own, since its class need not be that of an operand.
        origins = {self._like(each): each for each in used.temps_written if each in used.temps_read}
        rtl = with_results_renamed(rtl, {origin: name for name, origin in origins.items()})
        for parted, names in self._partings(rtl):
            origins |= names
            if choice := self._cheapest(parted, origins, live, is_exit):
                return self._emit(parted, choice, origins, live)
        if is_move(rtl) and self._depth <= _LONGEST_ROUTE:
            destination, source = (origins.get(each, each) for each in rtl.args[0].args)
            home = self._procedure.new_home(source.width, self._backend.storage.word)
            before = units_before(used, live, self._always)
            return self._expand(assign(home, source), before) + self._expand(assign(destination, home), live)
        if (copy := sole_assignment(rtl)) and copy[1].op == "frame":
            return self._expand(rtl, live)
        raise lacking(rtl, live, self._procedure, self._backend)

    def _partings(self, rtl: Term) -> Iterator[tuple[Term, dict[Term, Term]]]:
        """The RTL, and then each way to give some reads of a temporary another name, as a base and an index need."""
        yield rtl, {}
        occurrences = Counter(subterms(rtl))
        for temp in usage(rtl).temps_read:
            total = occurrences[temp]
            other = self._like(temp) if total > 1 else temp
            for size in range(1, min(total, _MOST_READS)):
                for chosen in combinations(range(total), size):
                    yield _with_reads_renamed(rtl, temp, other, chosen), {other: temp}

    def _cheapest(self, rtl: Term, origins: dict[Term, Term], live: int, is_exit: bool) -> Alternative | None:
        used, is_copy = usage(rtl), is_move(rtl)
        before = units_before(used, live, self._always)
        best, least = None, (inf, 0)
        for each in self._classes.alternatives(rtl):
            if each.clobbered & live or (is_exit and each.clobbers):
                continue
            cost, freedom, classes = float(each.cost), 0, {}
            for name, registers in each.classes.items():
                is_result, has = name in used.temps_written, self._allowed_for(origins.get(name, name))
                if not is_copy:
                    registers &= ~self._file.overlapping(live if is_result else before)
                classes[name] = registers
                distance = self._classes.distance(*((registers, has) if is_result else (has, registers)))
                cost += distance if is_copy or not registers else min(distance, THROUGH_MEMORY)
                freedom += (registers & has).bit_count()
            # A result that overwrites another operand than its own old value is likely to need a copy.
            cost += sum(origins.get(result, result) is not operand for result, operand in each.ties) / 4
            if (cost, -freedom) < least and cost < inf:
                best, least = each._replace(classes=classes), (cost, -freedom)
        return best

    def _emit(self, rtl: Term, choice: Alternative, origins: dict[Term, Term], live: int) -> list[Term]:
        used, names = usage(rtl), dict[Term, Term]()
        loads: list[Term] = []
        stores: list[Term] = []
        for result, operand in choice.ties:
            # Allocation could not make up for this tie with one move, so it is met here.
            if not self._can_copy(operand, choice.classes[result]):
                shared = names[result] = names[operand] = self._like(result, choice.classes[result])
                loads.append(assign(shared, origins.get(operand, operand)))
                stores.append(assign(origins.get(result, result), shared))
        for name, registers in choice.classes.items():
            temp = origins.get(name, name)
            if name in names:
                continue
            if self._allowed_for(temp) & registers and not _overwrites_too_soon(name, choice, origins):
                names[name] = temp
                self._allowed[temp] &= registers
            else:
                names[name] = self._like(temp, registers)
                if name in used.temps_written:
                    stores.append(assign(temp, names[name]))
                else:
                    loads.append(assign(names[name], temp))
        written = {each: names[each] for each in used.temps_written}
        final = with_results_renamed(substitute_reads(rtl, names), written)
        final = parallel(final.args + choice.clobbers)
        self._demands.choose(final, choice.renamed(names))
        before = units_before(used, live, self._always)
        return [*self._nested(loads, before), final, *self._nested(stores, live)]

    def _can_copy(self, operand: Term, into: int) -> bool:
        if operand.op == "temp":
            return self._classes.moves_freely(into)
        source = self._backend.conventions.stack_pointer if operand.op == "frame" else operand
        return all(self._backend.recognizer.matches(assign(each, source)) for each in self._classes.registers(into))

    def _expand(self, rtl: Term, live: int) -> list[Term]:
        code, selected = self._expander.expand(rtl, live), list[Term]()
        for step in reversed(code):
            selected[:0] = self._nested([step], live)
            live = units_before(usage(step), live, self._always)
        return selected

    def _nested(self, moves: list[Term], live: int) -> list[Term]:
        self._depth += 1
        if self._depth > 2 * _LONGEST_ROUTE:
            raise lacking(moves[0], live, self._procedure, self._backend)
        code = [step for move in moves for step in self.select(move, live)]
        self._depth -= 1
        return code

    def _kind(self, temp: Term) -> int:
        return self._file.of_kind[self._file.kind_of(temp)]

    def _allowed_for(self, temp: Term) -> int:
        return self._allowed.setdefault(temp, self._kind(temp))

    def _like(self, temp: Term, registers: int = -1) -> Term:
        new = self._procedure.new_temp(temp.width, temp.bank)
        self._allowed[new] = self._kind(temp) & registers
        return new


def _with_reads_renamed(rtl: Term, temp: Term, other: Term, chosen: tuple[int, ...]) -> Term:
    numbers = count()

    def renamed(term: Term) -> Term:
        if term is temp:
            return other if next(numbers) in chosen else temp
        return with_args(term, tuple(map(renamed, term.args)))

    return map_reads(rtl, renamed)


def _overwrites_too_soon(result: Term, choice: Alternative, origins: dict[Term, Term]) -> bool:
    """Whether a result must be kept apart from its own old value, as in `x := y - x`."""
    if result not in origins:
        return False
    tied = [origins.get(operand, operand) for each, operand in choice.ties if each is result]
    is_distinct = any(result in pair for pair in choice.distinct)
    return is_distinct or (bool(tied) and origins[result] not in tied)
