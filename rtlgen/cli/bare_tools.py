"""Making objects and images for a bare machine, with rtlgen's own assembler and linker."""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

from rtlgen.bare.c_library import CLibrary
from rtlgen.bare.linking import BUILT_IN_LIBRARIES, LinkOptions, link_program, parse_options
from rtlgen.binary import elf, images
from rtlgen.binary.assembler import Assembler
from rtlgen.binary.linker import Executable
from rtlgen.binary.memory_map import overridden
from rtlgen.binary.resolution import Inputs
from rtlgen.cli.bare_flags import board_flags
from rtlgen.cli.c_compiler import CCompiler, ToolFailed, language, naming, require_linkable
from rtlgen.cli.console import progress, read_unit, refuse_to_overwrite, write_output
from rtlgen.cli.gcc_flags import Source, parse_flags
from rtlgen.driver.backends import files_of
from rtlgen.driver.toolchain import Input, compile_inputs
from rtlgen.encoding.machine_code import MachineCode
from tiler.cmm import runtime
from tiler.pipeline import Compilation
from tiler.support.diagnostics import Diagnostic, InputError, Position, each_in_turn, error
from tiler.support.source import decode_source, read_bytes, source_bytes
from tiler.target.backend import Backend

Part = tuple[str, bytes]
"""An object or an archive, after the name that messages give it."""


class BareTools:
    def __init__(self, arguments: argparse.Namespace, backend: Backend) -> None:
        self._arguments, self._backend, self.code = arguments, backend, MachineCode.of(backend)
        self._assembler = Assembler(self.code)

    def assembled(self, assembly: str, name: str) -> bytes:
        """Of text that rtlgen compiled from the named file."""
        try:
            return elf.write_elf(self._assembler.assemble(assembly, name))
        except InputError as failure:
            lines = (
                (each.message, each.position.text.strip() if each.position else "") for each in failure.diagnostics
            )
            first = dict(reversed(list(lines)))
            raise InputError(
                Diagnostic(None, f"{name} compiles to `{line}`, but {e}") for e, line in first.items()
            ) from None

    def object_of(self, compiler: CCompiler, source: Source, assembly: str | None) -> bytes:
        """`assembly` is what the source has been compiled to, if anything. An object or an archive stays as it is."""
        if assembly is not None:
            return self.assembled(assembly, source.name)
        if language(source) == "assembler":
            return elf.write_elf(self._assembler.assemble(*read_unit(source.name)))
        if language(source) == "assembler-with-cpp":
            text = compiler.clang([*compiler.flags.preprocessor, "-E", *naming(source)], subprocess.PIPE)
            return self._assembled_from_cpp(decode_source(text, source.name), source.name)
        require_linkable(source)
        return read_bytes(source.name)

    def _assembled_from_cpp(self, text: str, name: str) -> bytes:
        """Errors go by the preprocessor's line markers."""
        lines, origins, file, number = [], [], name, 1
        for line in text.split("\n"):
            if marker := re.match(r'# (\d{1,9}) "(.*)"', line):
                file, number = marker[2], int(marker[1])
            else:
                lines.append(line)
                origins.append((file, number))
                number += 1

        def at_origin(fault: Diagnostic) -> Diagnostic:
            if not fault.position or fault.position.file != name:
                return fault
            return fault._replace(position=Position(*origins[fault.position.line - 1], *fault.position[2:]))

        try:
            return elf.write_elf(self._assembler.assemble("\n".join(lines), name))
        except InputError as failure:
            raise InputError(map(at_origin, failure.diagnostics)) from None

    def compile_and_link(
        self, compilation: Compilation, inputs: Sequence[Input], extra: Sequence[Part] = ()
    ) -> Executable:
        """For `compile` and `run`, whose flags are not gcc's."""
        words = [f"-O{min(compilation.level, 2)}", *["-g"] * compilation.debug, *self._arguments.toolchain_options]
        compiler = CCompiler(parse_flags([*words, f"-I{runtime.FOLDER}"]), compilation)
        names = chain((str(e) if isinstance(e, Path) else e[1] for e in inputs), map(str, runtime.sources()))

        def part_of(named: tuple[str, Path | str]) -> Part:
            name, each = named
            if isinstance(each, str):
                return name, self.assembled(each, name)
            source = Source(name, "c" if each.suffix == ".C" else "")
            try:
                return name, self.object_of(compiler, source, compiler.assembly(source, name))
            except ToolFailed:
                raise error(None, f"clang failed on {name}") from None

        parts = each_in_turn(part_of, zip(names, compile_inputs(compilation, inputs)))
        options = parse_options([each for each in compiler.flags.linker if isinstance(each, str)])
        return self.link([*parts, *extra], options)

    def link(self, parts: Sequence[Part], options: LinkOptions) -> Executable:
        arguments, backend, inputs = self._arguments, self._backend, Inputs()
        map_file = arguments.map or options.map_file
        found = [path for name in options.libraries if (path := _library(name, options.folders))]
        refuse_to_overwrite(map_file, chain((name for name, _ in parts), found, files_of(arguments.target)))
        archives = ((each, read_bytes(each)) for each in found)
        each_in_turn(lambda part: inputs.add(self.code, part[1], part[0]), [*parts, *archives])
        board = overridden(backend.board, board_flags(arguments))
        with progress(f"compiling the C library for {backend.name}") as show:
            library = CLibrary(backend, self._assembler, getattr(arguments, "jobs", None), _noting(show, backend))
            executable = link_program(self.code, inputs, options, board, library)
        if map_file:
            write_output(map_file, source_bytes(executable.map))
        return executable

    def write(self, executable: Executable, output: str) -> None:
        format = self._arguments.format or images.format_named(output) or "elf"
        width = (self._arguments.width or self.code.storage.word) // 8
        write_output(output, images.written(executable.file, format, executable.memory.reset, width), format == "elf")


def _noting(show: Callable[[str], None], backend: Backend) -> Callable[[str], None]:
    """Where there is no terminal to show each stage, the wait still gets one line."""
    notes = (
        [] if sys.stderr.isatty() else [f"compiling parts of the C library for {backend.name}, which will be cached"]
    )

    def shown(stage: str) -> None:
        if notes:
            print(Diagnostic(None, notes.pop(), "note"), file=sys.stderr, flush=True)
        show(stage)

    return shown


def _library(name: str, folders: Sequence[str]) -> str | None:
    file = name[1:] if name.startswith(":") else f"lib{name}.a"
    found = next(filter(os.path.isfile, (os.path.join(each, file) for each in folders)), None)
    if found is None and name not in BUILT_IN_LIBRARIES:
        raise error(None, f"cannot find {file} for -l{name}; name its folder with -L")
    return found
