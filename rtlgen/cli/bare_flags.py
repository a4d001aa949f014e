"""The flags for bare programs, which `cc`, `compile`, `run` and `ld` share."""

import argparse
import re

from rtlgen.bare.variadic import with_variadic_arguments_on_stack
from tiler.pipeline import Compilation
from tiler.target.backend import Backend
from tiler.target.board import Board

WITH_VALUE = ("--rom", "--ram", "--stack", "--console", "--exit", "--map", "--format", "--width")

_FORMATS = ("elf", "binary", "ihex", "verilog")
"""By objcopy's names."""
_NUMBER = re.compile(r"(0x[0-9a-f_]{1,24}|[0-9_]{1,24})([kmg]?)", re.IGNORECASE)
_UNITS = {"": 0, "k": 10, "m": 20, "g": 30}


def add_bare_arguments(parser: argparse.ArgumentParser, is_optional: bool = True, writes: bool = True) -> None:
    group = parser.add_argument_group("for a machine with no operating system")
    if is_optional:
        meaning = "use rtlgen's assembler, linker and C library (the default with encodings and no toolchain)"
        group.add_argument("--bare", action="store_true", help=meaning)
    group.add_argument("--rom", type=_extent, metavar="ADDRESS:SIZE", help="the memory for code and constants")
    group.add_argument("--ram", type=_extent, metavar="ADDRESS:SIZE", help="the memory for all else, such as 0:64K")
    group.add_argument("--stack", type=number, metavar="SIZE", help="keep so much of the RAM from the heap")
    group.add_argument("--console", type=number, metavar="ADDRESS", help="where a store prints a character")
    group.add_argument("--exit", type=number, metavar="ADDRESS", help="where a store ends the program")
    group.add_argument("--map", metavar="FILE", help="write what the link put where")
    group.add_argument("--format", choices=_FORMATS, help="of the image, if its suffix does not say")
    if writes:
        group.add_argument(
            "--width", type=_width, metavar="BITS", help="of a word for $readmemh (default: the machine's)"
        )


def number(text: str) -> int:
    found = _NUMBER.fullmatch(text.strip())
    digits = found[1].lower().replace("_", "").removeprefix("0x") if found else ""
    if not (found and digits):
        raise argparse.ArgumentTypeError(f"expected a number, such as 0x8000 or 32K, not '{text}'")
    return int(digits, 16 if "x" in found[1].lower() else 10) << _UNITS[found[2].lower()]


def _extent(text: str) -> tuple[int, int]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"expected an address and a size, such as 0x8000:32K, not '{text}'")
    start, _, size = text.partition(":")
    return number(start), number(size)


def _width(text: str) -> int:
    if (bits := number(text)) % 8 or not 8 <= bits <= 1024:
        raise argparse.ArgumentTypeError(f"expected a multiple of 8, up to 1024, not '{text}'")
    return bits


def board_flags(arguments: argparse.Namespace) -> Board:
    return Board(arguments.rom, arguments.ram, arguments.console, arguments.exit, arguments.stack)


def _is_bare(arguments: argparse.Namespace, backend: Backend) -> bool:
    """Any of these flags asks for it."""
    is_asked = arguments.bare or any(getattr(arguments, each[2:], None) is not None for each in WITH_VALUE)
    return is_asked or bool(backend.encodings and not backend.conventions.toolchain.link)


def choose_platform(arguments: argparse.Namespace, compilation: Compilation) -> None:
    """Only a debugger would read a bare program's unwind tables."""
    if _is_bare(arguments, compilation.backend):
        compilation.backend = with_variadic_arguments_on_stack(compilation.backend)
        compilation.is_bare, compilation.independence = True, ""
        compilation.unwind_tables &= compilation.debug
