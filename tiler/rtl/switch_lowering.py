"""Switch lowering: a search tree, whose dense parts are jump tables."""

import heapq
from itertools import pairwise
from typing import NamedTuple

from tiler.rtl.builder import Builder
from tiler.rtl.exits import ComputedGoto, Unreachable
from tiler.rtl.operators import apply
from tiler.rtl.terms import Term, memory, number, symbol
from tiler.rtl.unit import Align, DataLabel, Datum

_FEWEST_FOR_A_TABLE = 4
_MOST_ENTRIES_A_RUN = 4


class Run(NamedTuple):
    """Consecutive values, both ends included, that go to one label."""

    low: int
    high: int
    label: str


def dispatch(builder: Builder, subject: Term, cases: list[Run], promise: tuple[int, int], tables: list[Datum]) -> None:
    """End the block with a jump to the label of the first case that holds `subject`, which is simple."""
    runs = disjoint_runs(cases, *promise)
    if runs:
        _Dispatcher(builder, subject, tables).choose(runs)
    else:
        builder.leave(Unreachable())


def disjoint_runs(cases: list[Run], low: int, high: int) -> list[Run]:
    """The cases within low..high, in order and without overlap.

    A value that matches none is undefined, so equal labels join across it.
    """
    edges = {edge for case in cases for edge in (case.low, case.high + 1) if low < edge <= high}
    starts = sorted({low, high + 1, *edges})
    ahead = sorted(range(len(cases)), key=lambda index: -cases[index].low)
    begun: list[int] = []
    runs: list[Run] = []
    for start, following in pairwise(starts):
        while ahead and cases[ahead[-1]].low <= start:
            heapq.heappush(begun, ahead.pop())
        while begun and cases[begun[0]].high < start:
            heapq.heappop(begun)
        if begun:
            label = cases[begun[0]].label
            joined = runs.pop().low if runs and runs[-1].label == label else start
            runs.append(Run(joined, following - 1, label))
    return runs


def _is_dense(runs: list[Run]) -> bool:
    return len(runs) >= _FEWEST_FOR_A_TABLE and runs[-1].high - runs[0].low < _MOST_ENTRIES_A_RUN * len(runs)


class _Dispatcher:
    def __init__(self, builder: Builder, subject: Term, tables: list[Datum]) -> None:
        self.builder = builder
        self.subject = subject
        self.tables = tables

    def choose(self, runs: list[Run]) -> None:
        """The subject is known to lie in one of the runs."""
        first, inner, last = runs[0], runs[1:-1], runs[-1]
        if len(runs) == 1:
            self.builder.go_to(first.label)
        elif _is_dense(runs):
            self._through_table(runs)
        elif first.label == last.label and (len(inner) == 1 or _is_dense(inner)):
            self._split(self._within(inner[0].low, inner[-1].high), inner, [first])
        else:
            middle = -1 if _is_dense(runs[:-1]) else 1 if _is_dense(runs[1:]) or _is_dense(inner) else len(runs) // 2
            self._split(apply("ltu", self.subject, self._number(runs[middle].low)), runs[:middle], runs[middle:])

    def _split(self, condition: Term, if_true: list[Run], if_false: list[Run]) -> None:
        sides = (if_true, if_false)
        labels = [side[0].label if len(side) == 1 else self.builder.procedure.new_name() for side in sides]
        self.builder.branch(condition, *labels)
        for label, side in zip(labels, sides):
            if len(side) > 1:
                self.builder.start(label)
                self.choose(side)

    def _within(self, low: int, high: int) -> Term:
        if low == high:
            return apply("eq", self.subject, self._number(low))
        return apply("leu", self._above(low), self._number(high - low))

    def _through_table(self, runs: list[Run]) -> None:
        word, procedure = self.builder.word, self.builder.procedure
        table = procedure.new_name()
        self.tables += [Align(word // 8), DataLabel(table)]
        for run, end in zip(runs, [*(each.low for each in runs[1:]), runs[-1].high + 1]):
            self.tables += [symbol(run.label, word)] * (end - run.low)
        index = self._above(runs[0].low)
        if index.width != word:
            index = apply("zx" if index.width < word else "lobits", index, width=word)
        offset = apply("shl", index, number((word // 8).bit_length() - 1, word))
        labels = tuple(dict.fromkeys(run.label for run in runs))
        procedure.addressed.update(labels)
        self.builder.leave(ComputedGoto(memory(apply("add", offset, symbol(table, word)), word), labels))

    def _above(self, low: int) -> Term:
        return apply("add", self.subject, self._number(-low)) if low else self.subject

    def _number(self, value: int) -> Term:
        return number(value, self.subject.width)
