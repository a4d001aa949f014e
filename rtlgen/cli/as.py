"""Assemble a file that is written in a description's own syntax."""

import argparse
import sys
from pathlib import Path

from rtlgen.binary.assembler import Assembler
from rtlgen.binary.elf import write_elf
from rtlgen.cli.console import read_unit, refuse_to_overwrite, write_output
from rtlgen.cli.machine_code import add_target, load_machine_code
from rtlgen.driver.backends import files_of
from tiler.support.diagnostics import Diagnostic

EXAMPLES = """\
  rtlgen as start.s --target my.rtl             an object file, start.o
  rtlgen compile hello.cmm | rtlgen as - -o hello.o"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="assembly text, or - for standard input")
    parser.add_argument("-o", dest="output", metavar="OUT", help="the ELF object (default: FILE's name, with .o)")
    add_target(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.output is None and arguments.file == "-":
        arguments.usage_error("name the object file with -o")
    output = arguments.output or f"{Path(arguments.file).stem}.o"
    refuse_to_overwrite(output, [arguments.file, *files_of(arguments.target)])
    unit, code = read_unit(arguments.file), load_machine_code(arguments)
    made = Assembler(code).assemble(*unit)
    private = {each.number for each in code.encodings.relocations if each.is_private and made.machine}
    for section in made.sections:
        if found := next((each for each in section.relocations if each.type in private), None):
            message = f"{code.name} gives no number to the relocation at {section.name}+{found.offset:#x}"
            print(Diagnostic(None, f"{message}, so only rtlgen can link {output}", "warning"), file=sys.stderr)
    write_output(output, write_elf(made))
    return 0
