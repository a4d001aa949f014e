"""Compile C-- to assembly, an object file or an executable."""

import argparse
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

from rtlgen.cli.bare_flags import add_bare_arguments, choose_platform
from rtlgen.cli.compiling import add_compiler_arguments, linker_inputs, show_timings, start_compilation
from rtlgen.cli.console import read_unit, refuse_to_overwrite, write_output
from rtlgen.cli.signals import scratch_folder
from rtlgen.driver.backends import files_of
from rtlgen.driver.front_ends import compile_source
from tiler.pipeline import Compilation

EXAMPLES = """\
  rtlgen compile hello.cmm                  assembly for this computer, on standard output
  rtlgen compile hello.cmm -O0 -o hello.s   assembly, unoptimized
  rtlgen compile -c hello.cmm               an object file, hello.o
  rtlgen compile main.cmm lib.c -o program  an executable
  rtlgen compile hello.cmm --target my.rtl --bare -o hello.hex
  frontend | rtlgen compile - --target my.rtl"""

_ASSEMBLY, _OBJECT, _EXECUTABLE = "assembly", "an object file", "an executable"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="C-- or LLVM IR, or - for standard input; when linking, also C, assembly or objects",
    )
    parser.add_argument(
        "-o", dest="output", metavar="OUT", help="assembly if OUT ends in .s, an object if in .o, else an executable"
    )
    products = parser.add_mutually_exclusive_group()
    for flag, product in (("-S", _ASSEMBLY), ("-c", _OBJECT)):
        products.add_argument(flag, dest="product", action="store_const", const=product, help=f"make {product}")
    add_compiler_arguments(parser)
    add_bare_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    product = arguments.product or _product_named(arguments.output)
    first, *others = arguments.files
    if others and product != _EXECUTABLE:
        arguments.usage_error(f"only one file can become {product}; to link several, name an executable with -o")
    if arguments.output is None and product == _OBJECT and first == "-":
        arguments.usage_error("name the object file with -o")
    output = arguments.output or (f"{Path(first).stem}.o" if product == _OBJECT else "-")
    refuse_to_overwrite(output, chain(arguments.files, files_of(arguments.target)))
    inputs, units = (linker_inputs(arguments.files), []) if product == _EXECUTABLE else ([], [read_unit(first)])
    compilation = start_compilation(arguments)
    choose_platform(arguments, compilation)
    if product == _EXECUTABLE:
        _link(arguments, compilation, inputs, output)
    else:
        assembly = compile_source(compilation, *units[0])
        is_text = product == _ASSEMBLY
        write_output(output, assembly.encode() if is_text else _object(arguments, compilation, assembly, units[0][1]))
    show_timings(arguments, compilation)
    return 0


def _product_named(output: str | None) -> str:
    if output is None or output in ("-", "/dev/stdout") or output.lower().endswith(".s"):
        return _ASSEMBLY
    if os.path.exists(output) and not os.path.isfile(output):
        return _ASSEMBLY  # A device or a pipe.
    return _OBJECT if output.lower().endswith(".o") else _EXECUTABLE


def _object(arguments: argparse.Namespace, compilation: Compilation, assembly: str, name: str) -> bytes:
    from rtlgen.driver import toolchain

    if not compilation.is_bare:
        return _made(partial(toolchain.assemble, compilation.backend, assembly))
    from rtlgen.cli.bare_tools import BareTools

    return BareTools(arguments, compilation.backend).assembled(assembly, name)


def _link(
    arguments: argparse.Namespace, compilation: Compilation, inputs: Sequence[Path | tuple[str, str]], output: str
) -> None:
    from rtlgen.driver import toolchain

    if compilation.is_bare:
        from rtlgen.cli.bare_tools import BareTools

        tools = BareTools(arguments, compilation.backend)
        tools.write(tools.compile_and_link(compilation, inputs), output)
    else:
        parts = toolchain.compile_inputs(compilation, inputs)
        make = partial(toolchain.link_compiled, compilation.backend, parts, options=arguments.toolchain_options)
        write_output(output, _made(make), executable=True)


def _made(make: Callable[[Path], None]) -> bytes:
    """In a scratch folder, so that a tool that fails leaves the old output alone."""
    with scratch_folder() as folder:
        make(folder / "output.o")
        return (folder / "output.o").read_bytes()
