"""Which entries are worth keeping. These tests bound the pool, and so end the search."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from rtlgen.search.entries import Entry, canonical, fresh, place_of
from rtlgen.search.matching import match_goal
from tiler.rtl.terms import Term, assign, effect_parts, substitute_reads, subterms
from tiler.rtl.usage import usage

MOST_LAWS = 4
"""An entry that seems to need more laws than this before it helps with a tile is dropped."""

# The ways to split an RTL grow exponentially with its size, and the estimate drops large ones anyway.
_LARGEST_SPLIT = 7


class Estimator:
    """Estimates the laws needed to make use of a term, by covering it with fragments of laws and tiles."""

    def __init__(self, patterns: Iterable[Term]) -> None:
        self._fragments: dict[str, dict[Term, None]] = defaultdict(dict)
        for pattern in patterns:
            for part in subterms(pattern):
                self._fragments[part.op][part] = None
        self._estimates: dict[Term, int] = {}

    def laws_needed(self, rtl: Term) -> int:
        return sum(map(self._estimate, effect_parts(rtl.args[0])))

    def is_fragment(self, term: Term) -> bool:
        return any(True for fragment in self._fragments[term.op] for _ in match_goal(term, fragment))

    def _estimate(self, term: Term) -> int:
        if term.is_constant or not term.args:
            return 0
        if term not in self._estimates:
            covers = (1 + self._cover(term, fragment) for fragment in self._fragments[term.op])
            self._estimates[term] = min(covers, default=MOST_LAWS + 1)
        return self._estimates[term]

    def _cover(self, term: Term, fragment: Term) -> int:
        return sum(
            min(self._estimate(arg), self._cover(arg, part)) if arg.op == part.op else self._estimate(arg)
            for arg, part in zip(term.args, fragment.args)
        )


def size(rtl: Term) -> int:
    """How many run-time operators the RTL applies."""
    return sum(
        bool(part.args) and not part.is_constant for each in effect_parts(rtl.args[0]) for part in subterms(each)
    )


def without_composites(entries: Iterable[Entry], estimator: Estimator) -> Iterator[Entry]:
    """Leave out each instruction that two others subsume, unless a law or tile calls for all that it does.

    The combiner brings such an instruction back where it pays.
    """
    known: set[Term] = set()

    def is_composite(rtl: Term) -> bool:
        return any(all(half in known or is_composite(half) for half in halves) for halves in _splits(rtl))

    for entry in sorted(entries, key=lambda each: size(each.rtl)):
        if size(entry.rtl) > _LARGEST_SPLIT or not is_composite(entry.rtl) or estimator.is_fragment(entry.value):
            yield entry
        known.add(entry.rtl)


def _splits(rtl: Term) -> Iterator[tuple[Term, Term]]:
    """Each way to compute part of an RTL first, into a temporary like one that it has."""
    used = usage(rtl)
    location, value, _ = effect_parts(rtl.args[0])
    parts = [*subterms(value), *(subterms(location.args[0]) if location.args else ())]
    for place in dict.fromkeys(map(place_of, used.temps_read + used.temps_written)):
        for part in parts:
            is_whole = part is value and location.op == "temp"
            if part.args and not part.is_constant and part.width == place.width and not is_whole:
                yield canonical(substitute_reads(rtl, {part: fresh(place)})), canonical(assign(place, part))
