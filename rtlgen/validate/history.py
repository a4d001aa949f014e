"""Compiling a unit, and keeping a copy of each procedure after every pass."""

from dataclasses import replace
from typing import NamedTuple

from tiler.emit.assembly import procedure_text
from tiler.passes import PASSES
from tiler.pipeline import Compilation
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term
from tiler.rtl.unit import DataLabel, Unit
from tiler.universal.budget import shares_of_work
from tiler.verify import Stage

EMIT = "emit"
"""Counts as the last pass. It changes nothing, but its RTLs are read as the instructions that are chosen for them."""

_STAGES = {each.name: each.leaves for each in PASSES}


class Snapshot(NamedTuple):
    name: str
    """Of the pass that left it. The front end has none."""
    procedure: Procedure
    stage: Stage


class History:
    """Runs the passes on the whole unit at once, and the others on request."""

    def __init__(self, compilation: Compilation, unit: Unit) -> None:
        self.compilation, self.unit = compilation, unit
        self._early = {each.name: [Snapshot("", each.copy(), Stage.LOWERED)] for each in unit.procedures}
        self.sources = {name: each[0].procedure for name, each in self._early.items()}
        """Those that were inlined and dropped too."""

        def record(name: str, unit: Unit) -> None:
            for each in unit.procedures:
                self._early[each.name].append(Snapshot(name, each.copy(), Stage.LOWERED))

        declared = {each.name for data in unit.sections.values() for each in data if isinstance(each, DataLabel)}
        replace(compilation, after_unit_pass=record).run_unit_passes(unit)
        self._shares = shares_of_work(unit, compilation.work) if compilation.level == 3 else {}
        self.tables = {name: each for name, each in _labelled_symbols(unit).items() if name not in declared}
        """The entries of each table that a pass has added."""

    def compile(self, procedure: Procedure) -> tuple[list[Snapshot], str]:
        """Also gives the assembly. Raises InputError."""
        found, procedure = list(self._early[procedure.name]), procedure.copy()

        def record(name: str, procedure: Procedure) -> None:
            found.append(Snapshot(name, procedure.copy(), _STAGES[name]))

        work = self._shares.get(procedure.name, 0)
        level = self.compilation.level if work else min(self.compilation.level, 2)
        replace(self.compilation, after_pass=record, level=level, work=work).run_passes(procedure)
        found.append(found[-1]._replace(name=EMIT))
        return found, procedure_text(procedure, self.compilation.backend, self.unit)


def _labelled_symbols(unit: Unit) -> dict[str, list[str]]:
    """For each label in the data, the words that follow it while they are plain symbols."""
    found: dict[str, list[str]] = {}
    for data in unit.sections.values():
        run: list[str] = []
        for datum in data:
            if isinstance(datum, Term) and datum.op == "symbol":
                run.append(datum.name)
            else:
                run = found.setdefault(datum.name, []) if isinstance(datum, DataLabel) else []
    return found
