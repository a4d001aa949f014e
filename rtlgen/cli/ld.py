"""Link objects and archives for a bare machine, with no start-up code or C library."""

import argparse
from itertools import chain

from rtlgen.bare.linking import parse_options
from rtlgen.cli.bare_flags import add_bare_arguments
from rtlgen.cli.bare_tools import BareTools
from rtlgen.cli.console import refuse_to_overwrite
from rtlgen.cli.machine_code import add_target, load_target
from rtlgen.driver.backends import files_of
from tiler.support.diagnostics import each_in_turn
from tiler.support.source import read_bytes

EXAMPLES = """\
  rtlgen ld start.o main.o --target my.rtl -o program.elf
  rtlgen ld blink.o --target my.rtl --rom 0:4K --ram 0x8000:1K -o rom.hex --map rom.map"""

_OPTIONS = {
    "-e": ("SYMBOL", "where the program starts (default _start)"),
    "-u": ("SYMBOL", "link this in, although nothing refers to it"),
    "-l": ("LIBRARY", "search the archive libLIBRARY.a"),
    "-L": ("FOLDER", "look for such archives here"),
    "--defsym": ("NAME=VALUE", "define a symbol as an address or as another symbol"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", help="ELF objects and archives")
    meaning = "Intel HEX if OUT ends in .hex, raw bytes if in .bin, words for $readmemh if in .mem, and else ELF"
    parser.add_argument("-o", dest="output", metavar="OUT", default="a.out", help=meaning)
    add_target(parser)
    for flag, (metavar, meaning) in _OPTIONS.items():
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=meaning)
    add_bare_arguments(parser, is_optional=False)


def run(arguments: argparse.Namespace) -> int:
    refuse_to_overwrite(arguments.output, chain(arguments.files, files_of(arguments.target)))
    words = (word for flag in _OPTIONS for value in getattr(arguments, flag.lstrip("-")) for word in (flag, value))
    options = parse_options(["-nostdlib", *words])
    parts = each_in_turn(lambda name: (name, read_bytes(name)), arguments.files)
    tools = BareTools(arguments, load_target(arguments))
    tools.write(tools.link(parts, options), arguments.output)
    return 0
