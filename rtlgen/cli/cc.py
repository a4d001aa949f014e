"""Stand in for a C compiler: clang makes IR, rtlgen makes the code, and the description's toolchain links it."""

import argparse
import shlex
import subprocess
import sys
from collections.abc import Sequence
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from rtlgen.cli.compiling import add_back_end_arguments, show_timings, start_compilation
from rtlgen.cli.console import refuse_to_overwrite, write_output
from rtlgen.cli.gcc_flags import Flags, Source, parse_flags
from rtlgen.cli.signals import scratch_folder
from rtlgen.driver import toolchain
from rtlgen.driver.backends import files_of
from rtlgen.driver.clang import c_target, clang_command
from rtlgen.driver.commands import announce, installed
from rtlgen.driver.front_ends import IR_SUFFIX, SOURCE_SUFFIXES, compile_source
from tiler.pipeline import Compilation
from tiler.support.diagnostics import Diagnostic, InputError, each_in_turn, error
from tiler.support.processes import run_process
from tiler.support.source import decode_source, read_source

EXAMPLES = """\
  rtlgen cc -O2 hello.c -o hello
  rtlgen cc --target my.rtl -O2 -S hello.c
  make CC="rtlgen cc --target my.rtl"

Every other flag is gcc's: -c -S -E -o -O -g -I -D -U -std -W -f -M -l -L -static -shared -pthread -v and so on."""

_OWN_WITH_VALUE = ("--target", "--work", "--dump", "-j")
_OWN = ("--verify", "--timings", "--safepoints", "--help", *_OWN_WITH_VALUE)
_LANGUAGES = {".c": "c", ".i": "cpp-output", ".h": "c", ".s": "assembler", ".S": "assembler-with-cpp"}
_SUFFIXES = {"assembly": ".s", "object": ".o"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "rtlgen cc [--target TARGET] [FLAG ...] FILE ..."
    add_back_end_arguments(parser)
    parser.set_defaults(work=None)


def split_words(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words for argparse, and those for gcc."""
    own, others = list[str](), list[str]()
    for before, word in zip(["", *words], words):
        is_own = word.partition("=")[0] in _OWN or before in _OWN_WITH_VALUE
        (own if is_own else others).append(word)
    return own, others


def run(arguments: argparse.Namespace) -> int:
    flags = parse_flags(arguments.passed_on)
    if not (flags.sources or flags.question or flags.is_verbose):
        raise error(None, "no input files")
    if flags.output and len(flags.sources) > 1 and flags.product != "linked":
        raise error(None, "-o names one output, but with -c, -S or -E each file has its own")
    if flags.emits_ir and flags.product != "assembly":
        raise error(None, "-emit-llvm needs -S, since rtlgen reads only textual IR")
    # The solver takes seconds a function, which a makefile's -O3 does not bargain for.
    arguments.level = 3 if arguments.work else flags.level
    arguments.debug = flags.debug
    compilation = start_compilation(arguments)
    compilation.unwind_tables = flags.unwind_tables
    compilation.independence = flags.independence
    compilation.function_sections, compilation.data_sections = flags.function_sections, flags.data_sections
    refuse_to_overwrite(
        flags.output,
        chain((each.name for each in flags.sources), files_of(arguments.target)),
        ".c" * (flags.product == "preprocessed"),
    )
    try:
        _Driver(flags, compilation).run()
    except _ToolFailed:
        return 1
    show_timings(arguments, compilation)
    return 0


class _ToolFailed(Exception):
    """It has said why."""


class _Driver:
    def __init__(self, flags: Flags, compilation: Compilation) -> None:
        self.flags, self.compilation, self.backend = flags, compilation, compilation.backend

    def run(self) -> None:
        flags = self.flags
        if flags.is_verbose:
            print(self._version(), file=sys.stderr)
        if flags.question:
            self._answer(flags.question)
        elif flags.product == "preprocessed":
            for each in flags.sources:
                self._clang([*flags.clang, *_naming(each), *(["-o", flags.output] if flags.output else [])])
        elif flags.product != "linked":
            each_in_turn(self._compile_apart, flags.sources)
        elif flags.sources:
            self._link()

    def _version(self) -> str:
        return f"rtlgen cc {version('rtlgen')}\nTarget: {c_target(self.backend).triple}"

    def _answer(self, question: str) -> None:
        if question == "--version":
            print(self._version())
        elif question == "-dumpmachine":
            print(c_target(self.backend).triple)
        elif question == "-dumpversion":
            self._clang([question])
        else:
            self._tool([installed(self.backend, self.backend.conventions.toolchain.link, "link")[0], question])

    def _clang(self, words: Sequence[str], stdout: int | None = None) -> bytes:
        return self._tool([*clang_command(self.backend), *words], stdout)

    def _tool(self, command: Sequence[str], stdout: int | None = None) -> bytes:
        if self.flags.is_verbose:
            print(shlex.join(command), file=sys.stderr, flush=True)
        finished = run_process(command, stdout=stdout)
        if finished.returncode:
            raise _ToolFailed
        return finished.stdout

    def _ir(self, source: Source, output: str, *more: str) -> bytes:
        """`output` is what a file of dependencies should name."""
        words = [*self.flags.clang, *more]
        if not {"-MD", "-MMD"}.isdisjoint(words):
            words += (
                [] if any(each.startswith("-MF") for each in words) else ["-MF", str(Path(output).with_suffix(".d"))]
            )
            words += [] if any(each.startswith(("-MT", "-MQ")) for each in words) else ["-MQ", output]
        if flags := self.backend.conventions.c.flags:
            announce(self.backend.origin, ["clang", *flags])
        return self._clang([*words, "-S", "-emit-llvm", "-o", "-", *_naming(source)], subprocess.PIPE)

    def _assembly(self, source: Source, output: str) -> str | None:
        """None for a file that is not rtlgen's to compile."""
        name = source.name
        if not source.language and Path(name).suffix.lower() in SOURCE_SUFFIXES:
            return compile_source(self.compilation, read_source(name), name)
        if _language(source) not in ("c", "cpp-output"):
            return None
        try:
            return self._compile_ir(name, self._ir(source, output))
        except InputError as failure:
            faults = failure.diagnostics
        if name != "-" and not self.flags.debug:
            try:  # Again, only to learn the line.
                self._compile_ir(name, self._ir(source, output, "-gline-tables-only", "-w"))
            except InputError as failure:
                faults = failure.diagnostics
        raise InputError(Diagnostic(None, f"{name}: {each.message}") if each.position else each for each in faults)

    def _compile_ir(self, name: str, text: bytes) -> str:
        return compile_source(self.compilation, decode_source(text, name), name + IR_SUFFIX)

    def _compile_apart(self, source: Source) -> None:
        flags = self.flags
        output = flags.output or Path(source.name).stem + (IR_SUFFIX if flags.emits_ir else _SUFFIXES[flags.product])
        refuse_to_overwrite(output, [source.name])
        if flags.emits_ir:
            write_output(output, self._ir(source, output))
        elif (assembly := self._assembly(source, output)) is not None and flags.product == "assembly":
            write_output(output, assembly.encode())
        elif assembly is None and not (flags.product == "object" and _language(source).startswith("assembler")):
            print(Diagnostic(None, f"{source.name} is unused, since nothing is linked", "warning"), file=sys.stderr)
        else:
            with scratch_folder() as folder:
                words = ["-c", *self._for_toolchain(source, assembly, folder / "unit.s")]
                write_output(output, self._toolchain(words, folder / "unit.o"))

    def _link(self) -> None:
        flags, output = self.flags, self.flags.output or "a.out"
        with scratch_folder() as folder:

            def words_of(numbered: tuple[int, str | Source]) -> list[str]:
                index, each = numbered
                if isinstance(each, str):
                    return [each]
                return self._for_toolchain(each, self._assembly(each, output), folder / f"{index}.s")

            words = [word for group in each_in_turn(words_of, enumerate(flags.linker)) for word in group]
            if {"-nostdlib", "-nodefaultlibs", "-r"}.isdisjoint(words):
                words += self.backend.conventions.toolchain.libraries
            write_output(output, self._toolchain(words, folder / "linked"), executable=True)

    def _for_toolchain(self, source: Source, assembly: str | None, spare: Path) -> list[str]:
        if assembly is not None:
            spare.write_text(assembly, encoding="utf-8")
            return [str(spare)]
        if _language(source).startswith("assembler"):
            return [*self.flags.preprocessor, *_naming(source), "-x", "none"]
        if source.language or Path(source.name).suffix in (".cc", ".cpp", ".cxx", ".C", ".m"):
            raise error(None, f"{source.name} is not C, and only C can be compiled")
        # After `-x none` gcc would compile what it knew by its suffix, and it must only ever link.
        return ["-Xlinker", source.name]

    def _toolchain(self, words: list[str], output: Path) -> bytes:
        toolchain.run_driver(self.backend, output, [*self.flags.assembler, *words], self.flags.is_verbose)
        return output.read_bytes()


def _language(source: Source) -> str:
    return source.language or _LANGUAGES.get(Path(source.name).suffix, "c" if source.name == "-" else "")


def _naming(source: Source) -> list[str]:
    return ["-x", _language(source) or "c", source.name]
