"""Write one HTML page about a back end, and about what its passes do to a program."""

import argparse

from rtlgen.cli.console import progress, refuse_to_overwrite, write_output
from rtlgen.driver.backends import files_of, load_backend
from rtlgen.report.page import Program, report_page
from tiler.pipeline import DEFAULT_LEVEL, LEVELS
from tiler.support.source import read_source

EXAMPLES = """\
  rtlgen report my.rtl -o my.html              what the search found for a description
  rtlgen report my.rtl hello.cmm -o my.html    the same, and a program after every pass"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help="a shipped machine's name, a description or a built back end")
    parser.add_argument("file", metavar="FILE", nargs="?", help="a C-- unit to show after every pass")
    parser.add_argument("-o", dest="output", metavar="PAGE.html", required=True, help="where to write")
    parser.add_argument(
        "-O", dest="level", type=int, choices=LEVELS, default=DEFAULT_LEVEL, help="how hard to optimize (default 2)"
    )


def run(arguments: argparse.Namespace) -> int:
    file = arguments.file
    refuse_to_overwrite(arguments.output, [*files_of(arguments.target), file or ""])
    program = None if file is None else Program(read_source(file), file, arguments.level)
    with progress(f"building {arguments.target}") as show:
        backend = load_backend(arguments.target, show)
    write_output(arguments.output, report_page(backend, program))
    return 0
