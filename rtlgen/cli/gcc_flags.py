"""Sorting a command line that was written for gcc into what clang, the assembler and the linker each get."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from tiler.pipeline import Independence
from tiler.support.diagnostics import error
from tiler.support.source import read_source

Product = Literal["preprocessed", "assembly", "object", "linked"]

_PRODUCTS: dict[str, Product] = {
    "-c": "object", "-S": "assembly", **dict.fromkeys(("-E", "-M", "-MM", "-fsyntax-only"), "preprocessed"),
}  # fmt: skip
_LEVELS = {"-O0": 0, "-O": 1, "-O1": 1, "-Og": 1}
_INDEPENDENCE: dict[str, Independence] = {"-fpic": "PIC", "-fpie": "PIE", "-fno-pic": "", "-fno-pie": ""}
_LINKER_PREFIXES = ("-l", "-L", "-Wl,", "-T", "-B", "-fuse-ld=", "-static", "-shared")
_LINKER_FLAGS = frozenset({
    "-Xlinker", "-u", "-z", "-e", "-r", "-s", "-pie", "-no-pie", "-rdynamic", "-nostdlib", "-nostartfiles",
    "-nodefaultlibs",
})  # fmt: skip
_WITH_VALUE = frozenset({
    "-o", "-x", "-I", "-D", "-U", "-include", "-imacros", "-isystem", "-iquote", "-idirafter", "-isysroot", "--sysroot",
    "-MF", "-MT", "-MQ", "-Xpreprocessor", "-Xclang", "-mllvm", "--param", "-Xassembler", "-Xlinker", "-l", "-L", "-T",
    "-B", "-u", "-z", "-e",
})  # fmt: skip
_PREPROCESSOR_PREFIXES = ("-I", "-D", "-U", "-i", "-M", "-Wp,")
_DEBUG_LEVEL = re.compile(r"-g(gdb|lldb|dwarf(-\d)?|line-tables-only|mlt)?(?P<level>\d?)")
_UNWIND_TABLES = re.compile(r"-f(?P<no>no-)?(asynchronous-)?unwind-tables")
_SECTIONS = re.compile(r"-f(?P<no>no-)?(?P<kind>function|data)-sections")
_DEEPEST_RESPONSE = 16


class Source(NamedTuple):
    name: str
    language: str
    """What `-x` said, if anything."""


@dataclass
class Flags:
    product: Product = "linked"
    output: str | None = None
    level: int = 0
    debug: bool = False
    unwind_tables: bool = True
    outlining: bool = True
    independence: Independence = "PIE"
    function_sections: bool = False
    data_sections: bool = False
    is_verbose: bool = False
    emits_ir: bool = False
    question: str = ""
    """Such as `--version` or `-dumpmachine`, which is answered in place of all else."""
    clang: list[str] = field(default_factory=list)
    assembler: list[str] = field(default_factory=list)
    preprocessor: list[str] = field(default_factory=list)
    """Those of clang's that also serve for preprocessed assembly."""
    linker: list[str | Source] = field(default_factory=list)
    """Files and flags in their order, which matters for libraries."""

    @property
    def sources(self) -> list[Source]:
        return [each for each in self.linker if isinstance(each, Source)]


def parse_flags(words: Sequence[str]) -> Flags:
    flags, language, remaining = Flags(), "", _expanded(words)
    for word in remaining:
        given = [word, *([next(remaining, "")] if word in _WITH_VALUE else [])]
        if not given[-1]:
            raise error(None, f"{word} needs a value" if word else "an argument is empty")
        if word == "-" or word[0] != "-":
            flags.linker.append(Source(word, language))
        elif word[:2] == "-o":
            flags.output = word[2:] or given[1]
        elif word[:2] == "-x":
            language = (word[2:] or given[1]).replace("none", "")
        else:
            _sort(flags, given)
    return flags


def _sort(flags: Flags, given: list[str]) -> None:
    word = given[0]
    if word in _PRODUCTS:
        # The earliest stop wins, whatever the order of the flags.
        flags.product = min(flags.product, _PRODUCTS[word], key=("preprocessed", "assembly", "object", "linked").index)
    if word in ("--version", "-dumpversion", "-dumpmachine") or word.startswith(("-print-", "--print-")):
        flags.question = word
    elif word in ("-v", "-emit-llvm"):
        flags.is_verbose, flags.emits_ir = flags.is_verbose or word == "-v", flags.emits_ir or word != "-v"
    elif word in ("-moutline", "-mno-outline"):
        flags.outlining = word == "-moutline"
    elif word in _LINKER_FLAGS or word.startswith(_LINKER_PREFIXES):
        flags.linker += ["".join(given)] if word in ("-l", "-L") else given
    elif word == "-Xassembler" or word.startswith("-Wa,"):
        flags.assembler += given
    elif word not in ("-c", "-S", "-pipe") and not word.startswith("-flto"):
        flags.clang += ["-Oz"] if word == "-Os" else given  # gcc's -Os gives up speed as clang's -Oz does.
        flags.independence = _INDEPENDENCE.get(word.lower(), flags.independence)
        if word[:2] == "-O":
            flags.level = _LEVELS.get(word, 2)
        if found := _DEBUG_LEVEL.fullmatch(word):
            flags.debug = found["level"] != "0"
        if found := _UNWIND_TABLES.fullmatch(word):
            flags.unwind_tables = not found["no"]
        if found := _SECTIONS.fullmatch(word):
            setattr(flags, f"{found['kind']}_sections", not found["no"])
        if word.startswith(_PREPROCESSOR_PREFIXES):
            flags.preprocessor += given
        if word == "-pthread" or word.startswith("--sysroot"):
            flags.linker += given


def _expanded(words: Sequence[str], depth: int = 0) -> Iterator[str]:
    """`@FILE` stands for the words in the file."""
    for word in words:
        if word[:1] != "@" or not Path(word[1:]).is_file():
            yield word
        elif depth > _DEEPEST_RESPONSE:
            raise error(None, f"{word[1:]} includes itself")
        else:
            try:
                inner = shlex.split(read_source(word[1:]))
            except ValueError as fault:
                raise error(None, f"cannot read {word[1:]}: {fault}") from None
            yield from _expanded(inner, depth + 1)
