"""The verdict on each procedure of a unit."""

import mmap
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Literal, NamedTuple

from rtlgen.proof.cache import ProofCache
from rtlgen.validate.digests import digest
from rtlgen.validate.failures import UnprovedError
from rtlgen.validate.history import History, Snapshot
from rtlgen.validate.refutation import Counterexample, Refuter
from rtlgen.validate.steps import Surroundings, Validator
from rtlgen.validate.symbolic.addresses import data_labels
from tiler.emit.assembly import unit_text
from tiler.pipeline import Compilation
from tiler.rtl.graph import Procedure
from tiler.rtl.listing import block_listing
from tiler.rtl.unit import Unit
from tiler.support.diagnostics import Diagnostic, InputError
from tiler.support.parallel import forked_map, usable_cores
from tiler.verify import Stage

_DEEPEST_RECURSION = 5000
_MOST_REFUTED = 8
"""For how many procedures of a unit to look for a counterexample."""


class Step(NamedTuple):
    """The verdict on one pass."""

    name: str
    reason: str = ""
    """Why it is not proved."""
    blocks: tuple[str, str] = ("", "")
    """The text of the block where the proof stopped, before the pass and after it."""
    is_suspect: bool = False
    """Whether the proof met a difference, rather than a limit of its own."""


class Verdict(NamedTuple):
    procedure: str
    steps: list[Step]
    """They end early if a failure leaves the later proofs without what they need."""
    is_cached: bool = False
    counterexample: Counterexample | None = None

    @property
    def failure(self) -> Step | None:
        failures = [each for each in self.steps if each.reason]
        blamed = (each for each in failures if self.counterexample and each.name == self.counterexample.culprit)
        return next(blamed, failures[0] if failures else None)

    @property
    def status(self) -> Literal["proved", "unproved", "refuted"]:
        return "refuted" if self.counterexample else "unproved" if self.failure else "proved"


class Proof(NamedTuple):
    assembly: str
    verdicts: list[Verdict]


class _Outcome(NamedTuple):
    text: str
    verdict: Verdict
    faults: tuple[Diagnostic, ...] = ()


def prove_unit(
    compilation: Compilation,
    unit: Unit,
    cache: ProofCache | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    on_compiled: Callable[[Sequence[Snapshot], str], None] | None = None,
) -> Proof:
    """Raises InputError if the unit does not compile.

    `on_progress` is told how many procedures are done, of how many, in whichever process has just finished one.
    With `on_compiled`, they are all done in order and in this process.
    """
    history, backend = History(compilation, unit), compilation.backend
    callees = {name: each for name, each in history.sources.items() if each.may_be_inlined and compilation.level > 1}
    surroundings = Surroundings(backend, cache, data_labels(unit), unit.globals, callees, history.tables)
    procedures = unit.procedures
    done = mmap.mmap(-1, len(procedures) + 1)  # Shared with the workers.

    def prove(index: int) -> _Outcome:
        try:
            snapshots, text = history.compile(procedures[index])
        except InputError as failure:
            return _Outcome("", Verdict("", []), failure.diagnostics)
        if on_compiled:
            on_compiled(snapshots, text)
        verdict = _recall_or_prove(snapshots, surroundings, cache if backend.checksum else None)
        done[index] = 1
        if on_progress:
            on_progress(done[:].count(1), len(procedures))
        return _Outcome(text, verdict)

    def size(index: int) -> int:
        return len(procedures[index].terms())

    indexes, workers = range(len(procedures)), min(len(procedures), compilation.jobs or usable_cores())
    with done, _deep_recursion():
        is_serial = workers < 2 or on_compiled
        outcomes = list(map(prove, indexes)) if is_serial else forked_map(prove, indexes, size, workers)
    if faults := [fault for each in outcomes for fault in each.faults]:
        raise InputError(faults)
    assembly = unit_text(unit, backend, [each.text for each in outcomes])
    return Proof(assembly, list(_with_counterexamples(history, [each.verdict for each in outcomes])))


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """Formulas are as deep as blocks are long."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _DEEPEST_RECURSION))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


def _recall_or_prove(snapshots: Sequence[Snapshot], surroundings: Surroundings, cache: ProofCache | None) -> Verdict:
    """Only proofs are cached. The text of a failure has labels in it, which any edit may change."""
    name, key = snapshots[0].procedure.name, digest(snapshots, surroundings) if cache else ""
    if cache and cache.recall(key):
        return Verdict(name, [Step(each.name) for each in snapshots[1:]], is_cached=True)
    verdict = Verdict(name, list(_steps(snapshots, surroundings)))
    if cache and not verdict.failure:
        cache.record(key, True)
    return verdict


def _steps(snapshots: Sequence[Snapshot], surroundings: Surroundings) -> Iterator[Step]:
    validator = Validator(snapshots[0].procedure, surroundings)
    for before, after in pairwise(snapshots):
        try:
            validator.validate(before, after)
            yield Step(after.name)
        except UnprovedError as failure:
            old, new = map(_block_text, (before.procedure, after.procedure), failure.labels or ("", ""))
            yield Step(after.name, str(failure), (old, new), failure.is_suspect)
            if after.stage >= Stage.PLACED or not failure.is_suspect:
                return


def _block_text(procedure: Procedure, label: str) -> str:
    return block_listing(procedure.blocks[label]) if label in procedure.blocks else ""


def _with_counterexamples(history: History, verdicts: list[Verdict]) -> Iterator[Verdict]:
    refuter, tries = Refuter(history), 0
    for each in verdicts:
        suspects = [step.name for step in each.steps if step.is_suspect]
        tries += bool(suspects)
        is_tried = suspects and tries <= _MOST_REFUTED
        yield each._replace(counterexample=refuter.refute(each.procedure, suspects)) if is_tried else each
