"""The flags that `compile` and `run` share."""

import argparse
import math
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from rtlgen.build_options import shipped_names
from rtlgen.cli.console import comma_list, percentage, progress, read_unit
from rtlgen.driver.backends import load_backend, unproved_warning
from rtlgen.driver.host import host_target
from tiler.passes import FORMER_NAMES, PASSES
from tiler.pipeline import DEFAULT_LEVEL, DEFAULT_WORK, LEVELS, Compilation
from tiler.rtl.graph import Procedure
from tiler.rtl.listing import listing
from tiler.support.diagnostics import Diagnostic, each_in_turn, error

_PASS_NAMES = tuple(dict.fromkeys(each.name for each in PASSES))
_TOOLCHAIN_FLAGS = {
    "-l": ("LIBRARY", "link with this library"),
    "-L": ("FOLDER", "look for libraries here"),
    "-I": ("FOLDER", "look for the headers of C files here"),
    "-D": ("NAME[=VALUE]", "define a macro in C files"),
}


def add_compiler_arguments(parser: argparse.ArgumentParser) -> None:
    add_back_end_arguments(parser)
    parser.add_argument(
        "-O", dest="level", type=int, choices=LEVELS, default=DEFAULT_LEVEL, help="how hard to optimize (default 2)"
    )
    parser.add_argument("-g", dest="debug", action="store_true", help="tell a debugger the lines of source")
    for kind, place in (("PIE", "an executable"), ("PIC", "a shared library")):
        parser.add_argument(
            f"-f{kind}",
            f"-f{kind.lower()}",
            dest="independence",
            action="store_const",
            const=kind,
            help=f"make position-independent code for {place}",
        )
    group = parser.add_argument_group("handed to the toolchain, when it links")
    for flag, (metavar, meaning) in _TOOLCHAIN_FLAGS.items():
        option = partial(_toolchain_option, flag)
        group.add_argument(flag, dest="toolchain_options", action="append", type=option, metavar=metavar, help=meaning)
    parser.set_defaults(toolchain_options=[])


def add_back_end_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that `cc` has too."""
    parser.set_defaults(independence="")
    parser.add_argument(
        "--target", help=f"{', '.join(shipped_names())}, a description or a built back end (default: this computer)"
    )
    parser.add_argument(
        "-j", dest="jobs", type=_jobs, metavar="N", help="compile in at most N processes (default: one for each core)"
    )
    parser.add_argument(
        "--work",
        type=_work,
        default=DEFAULT_WORK,
        metavar="LIMIT",
        help=f"how long -O3 may solve the hottest procedure, in units of a few seconds (default {DEFAULT_WORK})",
    )
    parser.add_argument(
        "--safepoints",
        action="store_true",
        help="let the run-time library find variables at every call (the default when it is linked)",
    )
    parser.add_argument("--verify", action="store_true", help="check the compiler's invariants after every pass")
    parser.add_argument(
        "--dump",
        type=_passes,
        default={},
        metavar="PASS,…",
        help=f"show each procedure on standard error after these passes: all, {', '.join(_PASS_NAMES)}",
    )
    parser.add_argument("--timings", action="store_true", help="show the time of each pass on standard error")


def _toolchain_option(flag: str, value: str) -> str:
    if not value:
        raise argparse.ArgumentTypeError("expected a value, not an empty word")
    return flag + value


def _jobs(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a number of processes, 1 or more, not '{text}'")
    return int(text)


def _work(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number above 0, such as {DEFAULT_WORK}, not '{text}'")


def _passes(text: str) -> dict[str, str]:
    """Each pass to dump, and what the user calls it."""
    names = comma_list(text)
    for name in names:
        if name not in ("all", *_PASS_NAMES, *FORMER_NAMES):
            raise argparse.ArgumentTypeError(f"there is no pass '{name}'; choose from all, {', '.join(_PASS_NAMES)}")
    return {FORMER_NAMES.get(name, name): name for name in (_PASS_NAMES if "all" in names else names)}


def linker_inputs(names: list[str]) -> list[Path | tuple[str, str]]:
    from rtlgen.driver.toolchain import opened

    return each_in_turn(lambda name: read_unit(name) if name == "-" else opened(Path(name)), names)


def start_compilation(arguments: argparse.Namespace) -> Compilation:
    def dump(name: str, procedure: Procedure) -> None:
        if name in arguments.dump:
            print(f"// after {arguments.dump[name]}\n{listing(procedure)}", file=sys.stderr)

    target = host_target() if arguments.target is None else arguments.target
    with progress(f"building {target}") as show:
        backend = load_backend(target, show)
    if warning := unproved_warning(backend):
        print(Diagnostic(None, warning, "warning"), file=sys.stderr)
    conventions = backend.conventions
    if arguments.independence and not (conventions.position_independent or conventions.symbol_distances):
        needs = "`position_independent` or `symbol_distances`"
        raise error(None, f"-f{arguments.independence} needs {needs} in the conventions of {backend.name}")
    after_pass = dump if arguments.dump else None
    return Compilation(
        backend,
        arguments.level,
        arguments.verify,
        after_pass,
        arguments.jobs,
        work=arguments.work or DEFAULT_WORK,
        safepoints=arguments.safepoints,
        debug=arguments.debug,
        independence=arguments.independence or "",
        show_progress=None if after_pass else percentage(),
    )


def show_timings(arguments: argparse.Namespace, compilation: Compilation) -> None:
    if arguments.timings:
        for verdict in compilation.verdicts:
            print(verdict, file=sys.stderr)
        for name, seconds in (*compilation.seconds.items(), ("total", sum(compilation.seconds.values()))):
            print(f"{name:<24}{seconds:8.3f} s", file=sys.stderr)
