"""Building one benchmark with one compiler, and measuring the result."""

import os
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rtlgen.driver.backends import load_backend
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
    is_gcc: bool
    level: int

    def __str__(self) -> str:
        return f"{'gcc' if self.is_gcc else 'rtlgen'} -O{self.level}"


class Executable:
    """Both compilers' assembly stays beside it, for reading."""

    def __init__(self, source: Path, target: str, compiler: Compiler, folder: Path) -> None:
        self.backend = backend_of(target)
        self.path = folder / f"{source.stem}.{self.backend.name}.{str(compiler).replace(' ', '')}"
        assembly, self._object = f"{self.path}.s", f"{self.path}.o"
        toolchain = self.backend.conventions.toolchain
        if compiler.is_gcc:
            placing = "-fpie" if self.backend.conventions.position_independent else "-fno-pie"
            flags = (f"-O{compiler.level}", placing, "-ffp-contract=off", *GCC_FLAGS.get(self.backend.name, ()))
            run_tool([*toolchain.link, *flags, "-S", "-o", assembly, str(source.with_suffix(".c"))])
        else:
            text = compile_source(Compilation(self.backend, compiler.level), source.read_text(), str(source))
            Path(assembly).write_text(text)
        run_tool([*toolchain.link, "-c", "-o", self._object, assembly])
        run_tool([*toolchain.link, "-o", str(self.path), self._object, *toolchain.libraries])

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
