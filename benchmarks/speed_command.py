"""Measure the time and peak memory of rtlgen itself.

`files` compiles the C-- files that are named, or a generated one, beside gcc where a .c file has the same name.
`hello` compiles examples/hello.cmm. `scaling` compiles generated programs, and then ten times as much of each.
`build` makes each back end with an empty cache.
"""

import argparse
import json
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.shapes import SHAPES
from benchmarks.speed import HEADING, Row, Survey
from fuzz.harness import TARGETS
from rtlgen.cli.console import comma_list
from rtlgen.driver.host import host_target
from tiler.pipeline import LEVELS

_PARTS = ("files", "hello", "scaling", "build")
_GENERATED_FILE = 5000
"""In statements."""


def _among(choices: Collection[str]) -> Callable[[str], list[str]]:
    def chosen(text: str) -> list[str]:
        names = list(choices if text == "all" else comma_list(text))
        if not names or not set(names) <= set(choices):
            raise argparse.ArgumentTypeError(f"choose all, or from {', '.join(choices)}")
        return names

    return chosen


def _options(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks --speed", description=__doc__)
    add, levels = parser.add_argument, [str(each) for each in LEVELS]
    add("files", nargs="*", type=Path, help="C-- files")
    add("--only", type=_among(_PARTS), default=_PARTS, help=f"some of {','.join(_PARTS)}")
    add("--target", type=comma_list, help="with commas between (default: compile for this computer, and build all)")
    add("-O", dest="levels", type=_among(levels), default="0,1,2", help="(default: 0,1,2)")
    add("--shapes", type=_among(SHAPES), default="procedures,procedure", help=f"all, or some of {', '.join(SHAPES)}")
    add("--statements", type=int, default=1000, help="in the smaller program of each shape (default: 1000)")
    add("--runs", type=int, default=3, help="of each short command, of which the least counts (default: 3)")
    add("--json", action="store_true", help="print the figures as one object")
    options = parser.parse_intermixed_args(words)
    for path in options.files:
        if not path.is_file():
            parser.error(f"there is no file '{path}'")
    return options


def _rows(options: argparse.Namespace, survey: Survey) -> Iterator[Row]:
    if options.target or survey.target == host_target():
        if "files" in options.only:
            yield from survey.files(options.files or [survey.generated("procedures", _GENERATED_FILE)])
        if "hello" in options.only:
            yield from survey.hello()
        if "scaling" in options.only:
            yield from survey.scaling(options.shapes, options.statements)
    if "build" in options.only:
        yield from survey.build()


def report(words: list[str]) -> None:
    options = _options(words)
    figures: dict[str, dict[str, object]] = {}
    if not options.json:
        print(f"{'':10}{HEADING}")
    with TemporaryDirectory() as folder:
        for target in options.target or TARGETS:
            for row in _rows(options, Survey(target, list(map(int, options.levels)), options.runs, Path(folder))):
                ratios = {"over": row.baseline, "ratios": row.ratios._asdict()} if row.ratios else {}
                figures.setdefault(target, {})[row.subject] = row.cost._asdict() | ratios
                if not options.json:
                    print(f"{target:10}{row}", flush=True)
    if options.json:
        print(json.dumps(figures, indent=2))
