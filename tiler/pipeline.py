"""Running the passes over a unit, and timing them."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Literal, NamedTuple

from tiler.analysis.complexity_limits import is_too_complex
from tiler.emit.assembly import procedure_text, unit_text
from tiler.emit.outlining import outline
from tiler.passes import UNIT_PASSES, UNIVERSAL, Pass, Solving, passes_of
from tiler.rtl.graph import Procedure
from tiler.rtl.unit import Debugging, Unit
from tiler.support.diagnostics import Diagnostic, InputError
from tiler.support.parallel import forked_map, usable_cores
from tiler.target.backend import Backend
from tiler.universal.budget import shares_of_work
from tiler.verify import Verifier

LEVELS = (0, 1, 2, 3)
DEFAULT_LEVEL = 2
DEFAULT_WORK = 2.0
"""What -O3 may spend on the hottest procedure, in the solver's deterministic seconds."""

Independence = Literal["", "PIE", "PIC"]
"""Position independence: only the machine's own, enough for an executable, or enough for a shared library."""

_WORTH_A_WORKER = 1000
"""In statements. A worker must fork, and must fill the recognizer's caches for itself."""


class CompilerError(Exception):
    """A pass failed on valid input. The message names the pass and the procedure."""


class _Outcome(NamedTuple):
    """All that compiling one procedure leaves, since it may happen in another process."""

    code: str | Procedure
    """Its assembly, or the procedure itself if the outliner has yet to see it."""
    faults: tuple[Diagnostic, ...]
    seconds: dict[str, float]
    verdicts: list[str]


def _show(warning: Diagnostic) -> None:
    print(warning, file=sys.stderr)


@dataclass
class Compilation:
    """One run of the compiler: its settings, and the time that each pass has taken."""

    backend: Backend
    level: int = DEFAULT_LEVEL
    verify: bool = False
    after_pass: Callable[[str, Procedure], None] | None = None
    """With this, procedures are compiled in order and in this process."""
    jobs: int | None = None
    """The most processes to compile in; by default, one for each core."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Summed over those processes."""
    work: float = DEFAULT_WORK
    verdicts: list[str] = field(default_factory=list)
    """What -O3 made of each procedure."""
    safepoints: bool = False
    """Whether the run-time interface must find the variables at every call, and not only at annotated ones."""
    warn: Callable[[Diagnostic], None] = _show
    debug: bool = False
    """Whether to tell a debugger the lines of source."""
    unwind_tables: bool = True
    independence: Independence = ""
    is_bare: bool = False
    """Whether the program has no operating system, and so just one thread."""
    show_progress: Callable[[float], None] | None = None
    """Hears, in any process, what share of a unit came before the procedure that is starting."""
    function_sections: bool = False
    data_sections: bool = False
    after_unit_pass: Callable[[str, Unit], None] | None = None
    outlining: bool = True
    """Whether procedures that want the least size may share their instructions."""

    @property
    def debugging(self) -> Debugging:
        return Debugging.NONE if not self.debug else Debugging.BLOCKS if self.level else Debugging.LINES

    def passes(self) -> list[Pass]:
        return passes_of(self.level, Solving(self.work, self.verdicts.append))

    def assembly(self, unit: Unit) -> str:
        """Compile a unit, as a front end leaves it. The unit is changed on the way."""
        texts = self.procedure_texts(unit)
        with self.timing("emit"):
            return unit_text(unit, self.backend, texts)

    def procedure_texts(self, unit: Unit) -> list[str]:
        """Run every pass, and give the assembly of each procedure that is left."""
        self.run_unit_passes(unit)
        outcomes = self._compile_all(unit)
        if self.show_progress:
            self.show_progress(1)
        for each in outcomes:
            self.verdicts += each.verdicts
            for name, seconds in each.seconds.items():
                self._charge(name, seconds)
        if faults := [fault for each in outcomes for fault in each.faults]:
            raise InputError(faults)
        waiting = [each.code for each in outcomes if isinstance(each.code, Procedure)]
        with self.timing("outlining"):
            waiting += outline(waiting, self.backend) if waiting else ()
        with self.timing("emit"):
            texts = [procedure_text(each, self.backend, unit) for each in waiting]
        return [each.code for each in outcomes if isinstance(each.code, str)] + texts

    def run_unit_passes(self, unit: Unit) -> None:
        unit.has_unwind_tables = self.unwind_tables
        for procedure in unit.procedures if self.safepoints else ():
            procedure.all_safepoints = procedure.may_be_walked = True
        if self.level == 3:
            from tiler.universal.model.solver import library

            with self.timing(UNIVERSAL):
                library()  # Once, before any worker is forked, and so that its absence is one error.
        for each in UNIT_PASSES:
            if str(self.level) in each.levels:
                with self.timing(each.name):
                    each.run(unit, self.backend)
                if self.after_unit_pass:
                    self.after_unit_pass(each.name, unit)

    def _compile_all(self, unit: Unit) -> list[_Outcome]:
        sizes = {each: _size(each) for each in unit.procedures}
        shares, total = shares_of_work(unit, self.work) if self.level == 3 else {}, sum(sizes.values())
        # The largest procedure keeps one worker busy, and the others pay for the rest.
        useful = 1 + (total - max(sizes.values(), default=0)) // _WORTH_A_WORKER
        workers = min(useful, len(sizes), self.jobs or usable_cores())
        is_serial = workers < 2 or self.after_pass
        order = unit.procedures if is_serial else sorted(sizes, key=sizes.__getitem__, reverse=True)
        before = dict(zip(order, accumulate(map(sizes.__getitem__, order), initial=0)))

        def compile_one(procedure: Procedure) -> _Outcome:
            if self.show_progress:
                self.show_progress(before[procedure] / total)
            return self._compile(unit, procedure, shares.get(procedure.name, 0))

        if is_serial:
            return list(map(compile_one, order))
        return forked_map(compile_one, unit.procedures, sizes.__getitem__, workers)

    def _compile(self, unit: Unit, procedure: Procedure, work: float) -> _Outcome:
        own = replace(self, seconds={}, verdicts=[], work=work)
        if self.level == 3 and not work:
            own.level, own.verdicts = 2, [f"{procedure.name}: kept; the work went to hotter procedures"]
        try:
            own.run_passes(procedure)
            if self.outlining and procedure.may_be_outlined:
                return _Outcome(procedure, (), own.seconds, own.verdicts)
            with own._running("emit", procedure):
                return _Outcome(procedure_text(procedure, self.backend, unit), (), own.seconds, own.verdicts)
        except InputError as failure:
            return _Outcome("", failure.diagnostics, own.seconds, own.verdicts)

    def run_passes(self, procedure: Procedure) -> None:
        verifier = Verifier(self.backend)
        with self._running("lower", procedure):
            level = 1 if self.level > 1 and is_too_complex(procedure) else self.level
        if level < self.level == 3:
            self.verdicts.append(f"{procedure.name}: kept; too complex to optimize")
        for each in replace(self, level=level).passes():
            with self._running(each.name, procedure):
                (each.checked if self.verify and each.checked else each.run)(procedure, self.backend)
                if self.after_pass:
                    self.after_pass(each.name, procedure)
                if self.verify:
                    verifier.check(procedure, each.leaves)

    @contextmanager
    def _running(self, name: str, procedure: Procedure) -> Iterator[None]:
        try:
            with self.timing(name):
                yield
        except (InputError, BrokenPipeError):
            raise
        except Exception as cause:
            raise CompilerError(
                f"pass '{name}' failed on {procedure.name} ({procedure.position}): {cause!r}"
            ) from cause

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._charge(name, time.perf_counter() - start)

    def _charge(self, name: str, seconds: float) -> None:
        self.seconds[name] = self.seconds.get(name, 0) + seconds


def _size(procedure: Procedure) -> int:
    return sum(len(block.body) + 1 for block in procedure.blocks.values())
