"""The time and memory that rtlgen itself takes, as a command in a fresh process."""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.measure import HERE, backend_of, run_tool
from benchmarks.shapes import SHAPES

_GROWTH = 10
_HELLO = HERE.parent / "examples" / "hello.cmm"
RTLGEN = (sys.executable, "-c", "import sys; from rtlgen.cli.main import main; sys.exit(main())")
_LONGEST_REPEATED = 5.0
"""In seconds. A longer command is run only once."""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float


class Row(NamedTuple):
    subject: str
    cost: Cost
    baseline: str = ""
    ratios: Cost | None = None
    """Of the cost to the baseline's."""

    def __str__(self) -> str:
        text = f"{self.subject:36}{self.cost[0]:9.2f}{self.cost[1]:9.2f}{self.cost[2]:9.0f}"
        return text + "".join(f"{each:9.1f}" for each in self.ratios) + f"  {self.baseline}" if self.ratios else text

    def over(self, baseline: str, cost: Cost) -> "Row":
        return Row(self.subject, self.cost, baseline, Cost(*(ours / theirs for ours, theirs in zip(self.cost, cost))))


HEADING = f"{'':36}" + "".join(f"{each:>9}" for each in ("seconds", "CPU s", "MB", "time", "CPU", "memory")) + "  over"


@dataclass
class Survey:
    target: str
    levels: Sequence[int]
    runs: int
    folder: Path

    def files(self, sources: Sequence[Path]) -> Iterator[Row]:
        """A C file of the same name is taken to be the same program."""
        for source in sources:
            twin = source.with_suffix(".c")
            for level in self.levels:
                row = Row(f"{source.name} -O{level}", self._compile(source, level))
                if twin.is_file():
                    gcc = (*backend_of(self.target).conventions.toolchain.link, f"-O{level}", "-w", "-S")
                    theirs = Row(f"{twin.name} gcc -O{level}", self._least([*gcc, str(twin), "-o", os.devnull]))
                    yield theirs
                    row = row.over(f"gcc -O{level}", theirs.cost)
                yield row

    def hello(self) -> Iterator[Row]:
        return self.files([_HELLO])

    def scaling(self, shapes: Sequence[str], statements: int) -> Iterator[Row]:
        for shape in shapes:
            small, large = (self.generated(shape, size) for size in (statements, _GROWTH * statements))
            for level in self.levels:
                first, second = (Row(f"{each.name} -O{level}", self._compile(each, level)) for each in (small, large))
                yield from (first, second.over(small.name, first.cost))

    def build(self) -> Iterator[Row]:
        """With an empty cache, so that everything is proved."""
        with TemporaryDirectory() as cache:
            yield Row("cold build", cost_of(["env", f"RTLGEN_CACHE={cache}", *RTLGEN, "build", self.target]))

    def generated(self, shape: str, statements: int) -> Path:
        path = self.folder / f"{shape}-{statements}.cmm"
        path.write_text(SHAPES[shape](statements))
        return path

    def _compile(self, source: Path, level: int) -> Cost:
        backend_of(self.target)  # Puts it in the cache.
        return self._least([*RTLGEN, "compile", str(source), "--target", self.target, f"-O{level}", "-o", os.devnull])

    def _least(self, command: list[str]) -> Cost:
        costs = [cost_of(command)]
        while len(costs) < self.runs and costs[0].seconds < _LONGEST_REPEATED:
            costs.append(cost_of(command))
        return Cost(*map(min, zip(*costs)))


def cost_of(command: list[str]) -> Cost:
    metered = run_tool([sys.executable, "-S", "-I", str(HERE / "meter.py"), *command], seconds=None)
    return Cost(*map(float, metered.stdout.split()))
