"""Disassemble an object, an executable or raw bytes."""

import argparse
from collections.abc import Sequence
from contextlib import suppress

from rtlgen.binary.disassembler import disassemble, raw_file
from rtlgen.binary.elf import MAGIC, read_elf
from rtlgen.binary.images import format_named, read_image
from rtlgen.binary.relocating import require_machine
from rtlgen.cli.console import refuse_to_overwrite, write_output
from rtlgen.cli.machine_code import add_target, load_machine_code
from rtlgen.driver.backends import files_of
from tiler.support.diagnostics import error
from tiler.support.source import read_bytes, source_bytes

EXAMPLES = """\
  rtlgen dis start.o --target my.rtl
  rtlgen dis image.bin --target my.rtl --address 0x8000"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="an ELF file, a memory image or raw bytes, or - for standard input"
    )
    parser.add_argument("-o", dest="output", metavar="OUT", default="-", help="write the text here")
    add_target(parser)
    parser.add_argument("--raw", action="store_true", help="take the file as raw bytes, whatever it seems to be")
    parser.add_argument("--address", type=_address, default=0, help="where raw bytes start (default 0)")


def _address(text: str) -> int:
    with suppress(ValueError):
        if int(text, 0) >= 0:
            return int(text, 0)
    raise argparse.ArgumentTypeError(f"expected an address, such as 0x8000, not '{text}'")


def run(arguments: argparse.Namespace) -> int:
    name = arguments.file
    refuse_to_overwrite(arguments.output, [name, *files_of(arguments.target)])
    data, code = read_bytes(name), load_machine_code(arguments)
    if data.startswith(MAGIC) and not arguments.raw:
        file = read_elf(data, name)
        require_machine(code, file, name)
    else:
        chunks: Sequence[tuple[int, bytes]] = [(arguments.address, data)]
        if (format := format_named(name)) in ("ihex", "verilog") and not arguments.raw:
            chunks = read_image(data, name, format, arguments.address, code.storage.big_endian).chunks
        if any(address + len(each) > 1 << code.storage.word for address, each in chunks):
            raise error(None, f"{name} would end past the last address of {code.name}")
        file = raw_file(code, *chunks)
    write_output(arguments.output, source_bytes(disassemble(code, file)))
    return 0
