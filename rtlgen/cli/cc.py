"""Stand in for a C compiler: clang makes IR, rtlgen makes the code, and the description's toolchain links it."""

import argparse
import sys
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from rtlgen.cli.bare_flags import WITH_VALUE, add_bare_arguments, choose_platform
from rtlgen.cli.c_compiler import CCompiler, ToolFailed, language, naming, require_linkable
from rtlgen.cli.compiling import add_back_end_arguments, show_timings, start_compilation
from rtlgen.cli.console import refuse_to_overwrite, write_output
from rtlgen.cli.gcc_flags import Flags, Source, parse_flags
from rtlgen.cli.signals import scratch_folder
from rtlgen.driver import toolchain
from rtlgen.driver.backends import files_of
from rtlgen.driver.clang import c_target
from rtlgen.driver.commands import installed
from rtlgen.driver.front_ends import IR_SUFFIX
from tiler.pipeline import Compilation
from tiler.support.diagnostics import Diagnostic, each_in_turn, error

EXAMPLES = """\
  rtlgen cc -O2 hello.c -o hello
  rtlgen cc --target my.rtl -O2 -S hello.c
  rtlgen cc --target my.rtl --bare -O2 hello.c -o hello.hex
  make CC="rtlgen cc --target my.rtl"

Every other flag is gcc's: -c -S -E -o -O -g -I -D -U -std -W -f -M -l -L -static -shared -pthread -v and so on."""

_OWN_WITH_VALUE = ("--target", "--work", "--dump", "-j", *WITH_VALUE)
_OWN = ("--verify", "--timings", "--safepoints", "--bare", "--help", *_OWN_WITH_VALUE)
_SUFFIXES = {"assembly": ".s", "object": ".o"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "rtlgen cc [--target TARGET] [FLAG ...] FILE ..."
    add_back_end_arguments(parser)
    add_bare_arguments(parser)
    parser.set_defaults(work=None)


def split_words(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words for argparse, and those for gcc."""
    own, others = list[str](), list[str]()
    for before, word in zip(["", *words], words):
        is_own = word.partition("=")[0] in _OWN or word.startswith("-j") or before in _OWN_WITH_VALUE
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
    compilation.unwind_tables, compilation.outlining = flags.unwind_tables, flags.outlining
    compilation.independence = flags.independence
    compilation.function_sections, compilation.data_sections = flags.function_sections, flags.data_sections
    choose_platform(arguments, compilation)
    refuse_to_overwrite(
        flags.output,
        chain((each.name for each in flags.sources), files_of(arguments.target)),
        ".c" * (flags.product == "preprocessed"),
    )
    try:
        (_BareDriver(flags, compilation, arguments) if compilation.is_bare else _Driver(flags, compilation)).run()
    except ToolFailed:
        return 1
    show_timings(arguments, compilation)
    return 0


class _Driver(CCompiler):
    def run(self) -> None:
        flags = self.flags
        if flags.is_verbose:
            print(self._version(), file=sys.stderr)
        if flags.question:
            self._answer(flags.question)
        elif flags.product == "preprocessed":
            for each in flags.sources:
                self.clang([*flags.clang, *naming(each), *(["-o", flags.output] if flags.output else [])])
        elif flags.product != "linked":
            each_in_turn(self._compile_apart, flags.sources)
        elif flags.sources:
            self._link()

    def _version(self) -> str:
        from importlib.metadata import version  # Here, since it is slow to import.

        return f"rtlgen cc {version('rtlgen')}\nTarget: {c_target(self.backend).triple}"

    def _answer(self, question: str) -> None:
        if question == "--version":
            print(self._version())
        elif question == "-dumpmachine":
            print(c_target(self.backend).triple)
        elif question == "-dumpversion":
            self.clang([question])
        else:
            self.tool([installed(self.backend, self.backend.conventions.toolchain.link, "link")[0], question])

    def _compile_apart(self, source: Source) -> None:
        flags = self.flags
        output = flags.output or Path(source.name).stem + (IR_SUFFIX if flags.emits_ir else _SUFFIXES[flags.product])
        refuse_to_overwrite(output, [source.name])
        if flags.emits_ir:
            write_output(output, self.ir(source, output))
        elif (assembly := self.assembly(source, output)) is not None and flags.product == "assembly":
            write_output(output, assembly.encode())
        elif assembly is None and not (flags.product == "object" and language(source).startswith("assembler")):
            print(Diagnostic(None, f"{source.name} is unused, since nothing is linked", "warning"), file=sys.stderr)
        else:
            write_output(output, self._object(source, assembly))

    def _object(self, source: Source, assembly: str | None) -> bytes:
        with scratch_folder() as folder:
            return self._toolchain(["-c", *self._for_toolchain(source, assembly, folder / "unit.s")], folder / "unit.o")

    def _link(self) -> None:
        flags, output = self.flags, self.flags.output or "a.out"
        with scratch_folder() as folder:

            def words_of(numbered: tuple[int, str | Source]) -> list[str]:
                index, each = numbered
                if isinstance(each, str):
                    return [each]
                return self._for_toolchain(each, self.assembly(each, output), folder / f"{index}.s")

            words = [word for group in each_in_turn(words_of, enumerate(flags.linker)) for word in group]
            if {"-nostdlib", "-nodefaultlibs", "-r"}.isdisjoint(words):
                words += self.backend.conventions.toolchain.libraries
            write_output(output, self._toolchain(words, folder / "linked"), executable=True)

    def _for_toolchain(self, source: Source, assembly: str | None, spare: Path) -> list[str]:
        if assembly is not None:
            spare.write_text(assembly, encoding="utf-8")
            return [str(spare)]
        if language(source).startswith("assembler"):
            return [*self.flags.preprocessor, *naming(source), "-x", "none"]
        require_linkable(source)
        # After `-x none` gcc would compile what it knew by its suffix, and it must only ever link.
        return ["-Xlinker", source.name]

    def _toolchain(self, words: list[str], output: Path) -> bytes:
        toolchain.run_driver(self.backend, output, [*self.flags.assembler, *words], self.flags.is_verbose)
        return output.read_bytes()


class _BareDriver(_Driver):
    def __init__(self, flags: Flags, compilation: Compilation, arguments: argparse.Namespace) -> None:
        from rtlgen.cli.bare_tools import BareTools  # Here, so that other compilations start sooner.

        super().__init__(flags, compilation)
        self._tools = BareTools(arguments, self.backend)

    def _object(self, source: Source, assembly: str | None) -> bytes:
        return self._tools.object_of(self, source, assembly)

    def _link(self) -> None:
        from rtlgen.bare.linking import parse_options

        flags, output = self.flags, self.flags.output or "a.out"
        options = parse_options([each for each in flags.linker if isinstance(each, str)])
        parts = each_in_turn(lambda each: (each.name, self._object(each, self.assembly(each, output))), flags.sources)
        self._tools.write(self._tools.link(parts, options), output)
