"""Compare the code that rtlgen generates with gcc's. Every ratio is rtlgen's figure over gcc's.

Instructions are counted under QEMU, less those of a run of size 0, which leaves out the C library's start.
Time is the least processor time of several native runs. The outputs of all compilers must agree.
"""

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import quality, speed_command
from benchmarks.measure import HERE, BenchmarkError, Compiler
from fuzz.harness import TARGETS
from rtlgen.cli.console import comma_list
from tiler.pipeline import LEVELS
from tiler.support.diagnostics import InputError


def _levels(text: str) -> list[int]:
    return [int(each) for each in comma_list(text)]


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("programs", nargs="*", help="names from benchmarks/programs, or .cmm files with a .c beside each")
    add("--target", type=comma_list, default=TARGETS, help="with commas between (default: all)")
    add("-O", dest="levels", type=_levels, default=LEVELS, help="rtlgen's levels (default: all)")
    add("--gcc", type=_levels, default=(0, 1, 2), help="gcc's levels (default: 0,1,2)")
    add("--c", choices=("2", "s"), help="compile the C instead, at -O2 or -Os, with rtlgen cc, gcc and clang")
    add("--runs", type=int, default=3, help="native runs of each program; 0 times nothing (default: 3)")
    add("--keep", type=Path, metavar="FOLDER", help="leave the assembly and executables here")
    add("--json", action="store_true", help="print the figures and ratios as one object")
    add("--speed", action="store_true", help="measure rtlgen's own time and memory instead; see --speed --help")
    options = parser.parse_args()
    shipped = {each.stem: each for each in sorted((HERE / "programs").glob("*.cmm"))}
    options.programs = [shipped.get(name, Path(name)) for name in options.programs or shipped]
    for path in options.programs:
        if not (path.is_file() and path.with_suffix(".c").is_file()):
            parser.error(f"there is no program '{path}'; choose from {', '.join(shipped)}")
    if not (options.levels and options.gcc and set(options.levels) <= set(LEVELS)):
        parser.error(f"give at least one level of each compiler; rtlgen's are {', '.join(map(str, LEVELS))}")
    return options


def _report(options: argparse.Namespace, folder: Path) -> None:
    ours = [Compiler("rtlgen", level) for level in options.levels]
    baselines = [Compiler("gcc", level) for level in options.gcc]
    if options.c:
        ours, baselines = [Compiler("rtlgen cc", options.c)], [Compiler("gcc", options.c), Compiler("clang", options.c)]
    report = {}
    for target in options.target:
        figures = quality.measure(options.programs, target, baselines + ours, options.runs, folder)
        ratios = {str(each): {str(gcc): quality.ratios(figures, each, gcc) for gcc in baselines} for each in ours}
        report[target] = {"figures": figures, "ratios": ratios}
        if not options.json:
            for each in ours:
                print(f"{target}, {each}", *quality.table(figures, each, baselines), "", sep="\n", flush=True)
    if options.json:
        print(json.dumps(report, indent=2))


def main() -> int:
    try:
        if "--speed" in sys.argv:
            speed_command.report([word for word in sys.argv[1:] if word != "--speed"])
            return 0
        options = _options()
        with TemporaryDirectory() as scratch:
            folder = options.keep or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            _report(options, folder.absolute())
    except (BenchmarkError, InputError) as failure:
        print(failure, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
