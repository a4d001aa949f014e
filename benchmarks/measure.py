"""Building one benchmark with one compiler, and measuring the result."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from rtlgen.driver.backends import load_backend
from rtlgen.driver.clang import clang_command
from rtlgen.driver.front_ends import compile_source
from rtlgen.driver.toolchain import is_native
from tiler.pipeline import Compilation

HERE = Path(__file__).parent

GCC_FLAGS = {
    "x86": ("-msse2", "-mfpmath=sse"),
    "arm": ("-marm",),
    "riscv64": ("-march=rv64g",),
}
"""What makes gcc use the same instruction set as the description."""

_SECONDS = 300

backend_of = cache(load_backend)


class BenchmarkError(Exception):
    """A program or a tool misbehaved, so there is nothing to report."""


@dataclass(frozen=True)
class Compiler:
    name: Literal["gcc", "clang", "rtlgen", "rtlgen cc"]
    """Only plain rtlgen is given the C--."""
    level: int | str

    def __str__(self) -> str:
        return f"{self.name} -O{self.level}"


class Executable:
    """The assembly stays beside it, for reading."""

    def __init__(self, source: Path, target: str, compiler: Compiler, folder: Path) -> None:
        self.backend = backend_of(target)
        self.path = folder / f"{source.stem}.{self.backend.name}.{str(compiler).replace(' ', '')}"
        assembly, self._object = f"{self.path}.s", f"{self.path}.o"
        toolchain = self.backend.conventions.toolchain
        start = _processor_time()
        if compiler.name == "rtlgen":
            text = compile_source(Compilation(self.backend, int(compiler.level)), source.read_text(), str(source))
            Path(assembly).write_text(text)
        else:
            placing = "-fpie" if self.backend.conventions.position_independent else "-fno-pie"
            flags = (f"-O{compiler.level}", placing, "-ffp-contract=off", "-fno-tree-vectorize", "-S", "-o", assembly)
            run_tool([*self._command(compiler, target), *flags, str(source.with_suffix(".c"))])
        self.compile_seconds = _processor_time() - start
        assembler = self._command(compiler, target) if compiler.name == "clang" else toolchain.link
        run_tool([*assembler, "-c", "-o", self._object, assembly])
        run_tool([*toolchain.link, "-o", str(self.path), self._object, *toolchain.libraries])

    def _command(self, compiler: Compiler, target: str) -> list[str]:
        same_instructions = GCC_FLAGS.get(self.backend.name, ())
        if compiler.name == "gcc":
            return [*self.backend.conventions.toolchain.link, *same_instructions]
        if compiler.name == "clang":
            return [*clang_command(self.backend), *same_instructions]
        return [str(Path(sys.executable).with_name("rtlgen")), "cc", "--target", target]

    def code_size(self) -> int:
        """The bytes in the object file's code sections."""
        listing = run_tool(["readelf", "--section-headers", "--wide", self._object]).stdout
        return sum(int(size, 16) for size in re.findall(r"\] \.text\S* +\S+ +\S+ +\S+ +(\S+)", listing))

    def count(self, size: int) -> tuple[int, str]:
        """The instructions that a run executes beyond those of a run of size 0, and its output."""
        emulator = self.backend.conventions.toolchain.run
        command = [*emulator, "-plugin", str(_plugin(emulator[0], self.path.parent)), str(self.path)]
        full, idle = (run_tool([*command, str(each)]) for each in (size, 0))
        return int(full.stderr.split()[-1]) - int(idle.stderr.split()[-1]), full.stdout

    def time(self, size: int) -> tuple[float, str]:
        """The processor time of a native run, and its output."""
        assert is_native(self.backend)
        with subprocess.Popen([self.path, str(size)], stdout=subprocess.PIPE, text=True) as process:
            output = process.stdout.read()
            _, status, used = os.wait4(process.pid, 0)
        if status:
            raise BenchmarkError(f"{self.path.name} failed")
        return used.ru_utime + used.ru_stime, output


def _processor_time() -> float:
    return sum(os.times()[:4])


@cache
def _plugin(emulator: str, folder: Path) -> Path:
    """QEMU refuses a plugin whose interface is too old or too new, so it is built for the QEMU at hand."""
    major = int(re.search(r"version (\d+)", run_tool([emulator, "--version"]).stdout)[1])
    path = folder / f"count-{emulator}.so"
    version = f"-DVERSION={1 if major < 9 else 2}"
    run_tool(["cc", "-O2", "-shared", "-fPIC", version, "-o", str(path), str(HERE / "count.c")])
    return path


def run_tool(command: list[str], seconds: float | None = _SECONDS) -> subprocess.CompletedProcess[str]:
    try:
        finished = subprocess.run(command, capture_output=True, text=True, timeout=seconds, check=False)
    except (OSError, subprocess.TimeoutExpired) as failure:
        raise BenchmarkError(f"cannot run {command[0]}: {failure}") from None
    if finished.returncode:
        raise BenchmarkError(f"`{' '.join(command)}` ended with status {finished.returncode}\n{finished.stderr}")
    return finished
