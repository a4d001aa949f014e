"""Finding clang, and having it turn C into LLVM IR. Its code generator is never used."""

import os
import shutil
import subprocess
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from rtlgen.description.includes import SHIPPED
from tiler.support.diagnostics import error
from tiler.support.processes import run_process
from tiler.target.backend import Backend
from tiler.target.conventions import CTarget

_VERSIONS = range(22, 15, -1)
_BORROWED = SHIPPED / "common/borrowed_targets.toml"
_USUAL_FLAGS = (
    # Vectors would only be split again.
    "-fno-vectorize", "-fno-slp-vectorize",
    # Makefiles that were written for gcc expect it to take these in its stride.
    "-Qunused-arguments", "-Wno-unknown-warning-option", "-Wno-ignored-optimization-argument",
    "-Wno-error=implicit-function-declaration", "-Wno-error=implicit-int", "-Wno-error=int-conversion",
    "-Wno-error=incompatible-pointer-types", "-Wno-error=incompatible-function-pointer-types",
)  # fmt: skip
_NO_CLANG = (
    f"compiling C needs clang {_VERSIONS[-1]} or later, and there is none on PATH\n"
    f"  on Debian or Ubuntu, run: sudo apt-get install clang-{_VERSIONS[0]}\n"
    "  or, for the one in PyPI's ziglang, install rtlgen with the extra `c`: pip install '.[c]'"
)


def c_target(backend: Backend) -> CTarget:
    """The description's own, or else that of a machine with the same word and byte order."""
    own = backend.conventions.c
    if own.triple:
        return own
    import tomllib  # Here, so that other compilations start sooner.

    shape = f"{backend.storage.word}-{'big' if backend.storage.big_endian else 'little'}"
    borrowed = tomllib.loads(_BORROWED.read_text(encoding="utf-8")).get(shape)
    if borrowed is None:
        raise error(None, f"clang has no plain {shape}-endian target to lend {backend.name}; give it a `c:` block")
    return CTarget(borrowed["triple"], (*borrowed["flags"].split(), *own.flags))


def clang_command(backend: Backend, is_hosted: bool = True) -> list[str]:
    """The words that start every call of clang for this machine. Only a hosted program has the system's headers."""
    target = c_target(backend) if is_hosted else replace(c_target(backend), headers=())
    command = [*_find_clang(backend, target), f"--target={target.triple}", *_USUAL_FLAGS, *target.flags]
    # A root of the description's would hide the libraries that are only headers, which a cross gcc finds.
    has_root = any(each.startswith("--sysroot") for each in target.flags)
    return command + ["-idirafter/usr/include"] * (is_hosted and has_root)


def _find_clang(backend: Backend, target: CTarget) -> list[str]:
    chosen = os.environ.get("RTLGEN_CLANG")
    if chosen and chosen != "ziglang":
        return [chosen]
    if not chosen:
        if versioned := next(filter(shutil.which, (f"clang-{each}" for each in _VERSIONS)), None):
            return [versioned]
        if shutil.which("clang") and _major_version("clang") >= _VERSIONS[-1]:
            return ["clang"]
    package = find_spec("ziglang")
    if package is None or package.origin is None:
        raise error(None, _NO_CLANG)
    return _bundled(Path(package.origin).parent, backend, target)


def _major_version(clang: str) -> int:
    major = run_process([clang, "-dumpversion"], stdout=subprocess.PIPE).stdout.partition(b".")[0]
    return int(major) if major.isdigit() else 0


def _bundled(folder: Path, backend: Backend, target: CTarget) -> list[str]:
    """ziglang's clang, without the defaults of `zig cc`. Its C library's headers serve if no toolchain has its own."""
    command = [str(folder / "zig"), "clang", "-nobuiltininc", "-isystem", str(folder / "lib/include")]
    if target.headers and not any(map(shutil.which, backend.conventions.toolchain.link[:1])):
        # One set of headers covers every version of glibc, so they must be told which.
        command += ["-nostdlibinc", "-D__GLIBC_MINOR__=36"]
        command += [f"-idirafter{folder / 'lib/libc/include' / each}" for each in target.headers]
    return command
