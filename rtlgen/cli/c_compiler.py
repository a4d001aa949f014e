"""From a source file to assembly, under flags that were written for gcc."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from rtlgen.cli.gcc_flags import Flags, Source
from rtlgen.driver.clang import clang_command
from rtlgen.driver.commands import announce
from rtlgen.driver.front_ends import IR_SUFFIX, SOURCE_SUFFIXES, compile_source
from tiler.pipeline import Compilation
from tiler.support.diagnostics import Diagnostic, InputError, error
from tiler.support.processes import run_process
from tiler.support.source import decode_source, read_source

_LANGUAGES = {".c": "c", ".i": "cpp-output", ".h": "c", ".s": "assembler", ".S": "assembler-with-cpp"}


class ToolFailed(Exception):
    """It has said why."""


class CCompiler:
    def __init__(self, flags: Flags, compilation: Compilation) -> None:
        self.flags, self.compilation, self.backend = flags, compilation, compilation.backend

    def clang(self, words: Sequence[str], stdout: int | None = None) -> bytes:
        if not self.compilation.is_bare:
            return self.tool([*clang_command(self.backend), *words], stdout)
        from rtlgen.bare.sources import header_flags

        # The user's own folders come first. The system's is last, for the libraries that are only headers.
        headers = [*header_flags(self.backend), "-idirafter/usr/include"]
        return self.tool([*clang_command(self.backend, is_hosted=False), *words, *headers], stdout)

    def tool(self, command: Sequence[str], stdout: int | None = None) -> bytes:
        if self.flags.is_verbose:
            print(shlex.join(command), file=sys.stderr, flush=True)
        finished = run_process(command, stdout=stdout)
        if finished.returncode:
            raise ToolFailed
        return finished.stdout

    def ir(self, source: Source, output: str, *more: str) -> bytes:
        """`output` is what a file of dependencies should name."""
        words = [*self.flags.clang, *more]
        if not {"-MD", "-MMD"}.isdisjoint(words):
            words += (
                [] if any(each.startswith("-MF") for each in words) else ["-MF", str(Path(output).with_suffix(".d"))]
            )
            words += [] if any(each.startswith(("-MT", "-MQ")) for each in words) else ["-MQ", output]
        if flags := self.backend.conventions.c.flags:
            announce(self.backend.origin, ["clang", *flags])
        return self.clang([*words, "-S", "-emit-llvm", "-o", "-", *naming(source)], subprocess.PIPE)

    def assembly(self, source: Source, output: str) -> str | None:
        """None for a file that is not rtlgen's to compile."""
        name = source.name
        if not source.language and Path(name).suffix.lower() in SOURCE_SUFFIXES:
            return compile_source(self.compilation, read_source(name), name)
        if language(source) not in ("c", "cpp-output"):
            return None
        try:
            return self._compile_ir(name, self.ir(source, output))
        except InputError as failure:
            faults = failure.diagnostics
        if name != "-" and not self.flags.debug:
            try:  # Again, only to learn the line.
                self._compile_ir(name, self.ir(source, output, "-gline-tables-only", "-w"))
            except InputError as failure:
                faults = failure.diagnostics
        raise InputError(Diagnostic(None, f"{name}: {each.message}") if each.position else each for each in faults)

    def _compile_ir(self, name: str, text: bytes) -> str:
        return compile_source(self.compilation, decode_source(text, name), name + IR_SUFFIX)


def language(source: Source) -> str:
    return source.language or _LANGUAGES.get(Path(source.name).suffix, "c" if source.name == "-" else "")


def naming(source: Source) -> list[str]:
    return ["-x", language(source) or "c", source.name]


def require_linkable(source: Source) -> None:
    if source.language or Path(source.name).suffix in (".cc", ".cpp", ".cxx", ".C", ".m"):
        raise error(None, f"{source.name} is not C, and only C can be compiled")
