"""Where the sources of the C library are, which one defines a symbol, and how clang is to read them."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from rtlgen.bare.start_up import jump_buffer_words
from tiler.support.diagnostics import error
from tiler.target.backend import Backend
from tiler.target.libgcc import usual_routines

FOLDER = Path(__file__).parent
INDEX = FOLDER / "index.txt"
"""A line for each source, with the symbols that it defines. scripts/index-c-library writes it."""

_PACKAGES = {"picolibc": "newlib", "compiler_rt": "lib/builtins"}
_SYSTEM_MACROS = ("linux", "__linux", "__linux__", "__gnu_linux__", "unix", "__unix", "__unix__")
_INTEGER_OPERATORS = ("mul", "quot", "rem", "divu", "modu")

_MISSPELLING = (r"\bfb\.u\.(high|low)\b", r"fb.u.s.\1")
_LONG_FOR_INT = (
    (r"typedef +int si_int", "typedef long si_int"),
    (r"typedef unsigned su_int", "typedef unsigned long su_int"),
    (r"\b(__builtin_(clz|ctz))\b", r"\1l"),
    (r"\((unsigned )?int( a)?\)(?=a\b| \{)", r"(\1long\2)"),
    (r"\(e \+ (127|1023)\)", r"(su_int)\g<0>"),
)
"""compiler-rt takes an `int` to have 32 bits. These edits mend it for a machine where one has 16."""


class Member(NamedTuple):
    source: str
    """Its package, or `rtlgen`, and its path there."""
    macros: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        package, _, file = self.source.partition("/")
        return f"{package}({Path(file).name})"

    @property
    def path(self) -> Path:
        package, _, file = self.source.partition("/")
        return folder_of(package) / file


INTEGER_PRINTF = Member("picolibc/libc/tinystdio/vfiprintf.c", ("-DFORMAT_DEFAULT_INTEGER",))


@cache
def folder_of(package: str) -> Path:
    if package not in _PACKAGES:
        return FOLDER / "library"
    name = f"pythondata_software_{package}"
    if (found := find_spec(name)) is None or found.origin is None:
        raise error(None, f"the C library needs the Python package {name.replace('_', '-')}; install rtlgen again")
    return Path(found.origin).parent / "data" / _PACKAGES[package]


def members(backend: Backend) -> dict[str, Member]:
    """By each symbol that they define."""
    rows = (line.split() for line in INDEX.read_text(encoding="utf-8").splitlines() if not line.startswith("#"))
    found = {name: Member(source) for source, *names in rows for name in names}
    word = backend.storage.word
    for each in (*usual_routines(word), *backend.conventions.library):
        op, width = each.meaning.op, each.meaning.width
        if op in _INTEGER_OPERATORS and (width <= word or each.symbol not in found):
            macros = f'-DNAME="{each.symbol}"', f"-DOPERATOR={op}", f"-DBITS={width}"
            found[each.symbol] = Member("rtlgen/integer.c", macros)
    return found


def header_flags(backend: Backend) -> list[str]:
    """What makes clang compile for this library, and not for the system that a triple names."""
    library = folder_of("picolibc") / "libc"
    folders = FOLDER / "include", library / "tinystdio", library / "include"
    flags = ["-nostdlibinc", *(f"-isystem{each}" for each in folders), *(f"-U{each}" for each in _SYSTEM_MACROS)]
    flags.append("-D__IEEE_BIG_ENDIAN=" if backend.storage.big_endian else "-D__IEEE_LITTLE_ENDIAN=")
    flags += ["-D_Thread_local=", "-D__thread="]  # There is one thread, and some triples refuse these.
    return [*flags, "-fno-pic", f"-D__JMP_BUF_WORDS__={jump_buffer_words(backend)}"]


def member_flags(member: Member) -> list[str]:
    """Without -fno-builtin, clang would turn the loop of `memset` into a call of `memset`."""
    folders = folder_of("picolibc") / "libm/common", folder_of("compiler_rt")
    flags = [
        "-w",
        "-ferror-limit=1",
        "-fno-builtin",
        "-fno-strict-aliasing",
        "-fwrapv",
        "-ffp-contract=off",
        "-D_LIBC",
        *member.macros,
    ]
    flags.append("-D__SOFT_FP__")  # Or else some conversions would be done by others, or by themselves.
    if member.source.startswith("compiler_rt/") and "tf" in member.path.stem:
        flags += ["-fforce-enable-int128", "-DCRT_HAS_128BIT"]  # For a long double of 128 bits, with a word of 32.
    return [*flags, *(f"-idirafter{each}" for each in folders), "-include", "picolibc.h"]


def mended(path: Path, has_short_int: bool) -> str:
    """A source of compiler-rt. It has its own headers in line, since they need the same edits."""

    def text_of(file: Path) -> str:
        def included(line: re.Match[str]) -> str:
            return text_of(header) if (header := file.parent / line[1]).is_file() else line[0]

        return re.sub(r'(?m)^# *include "(.*)"', included, file.read_text(encoding="utf-8"))

    text = text_of(path)
    for old, new in (_MISSPELLING, *_LONG_FOR_INT * has_short_int):
        text = re.sub(old, new, text)
    return text
