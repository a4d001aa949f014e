"""Assemble whole programs with rtlgen and with the toolchain, link and run both, and compare code, output and time."""

import argparse
import shlex
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import BenchmarkError, backend_of, run_tool
from benchmarks.speed import RTLGEN, cost_of
from rtlgen.binary.elf import Flag, read_elf
from rtlgen.driver.toolchain import launcher
from tiler.support.diagnostics import InputError

_HEADING = f"{'':24}{'lines':>9}{'code bytes':>12}{'theirs':>9}{'CPU s':>8}{'theirs':>8}  code"


def _code(path: Path) -> bytes:
    return b"".join(each.data for each in read_elf(path.read_bytes(), str(path)).sections if each.flags & Flag.EXECUTE)


def _instructions(objdump: str, executable: Path) -> list[str]:
    listing = run_tool([objdump, "--disassemble", "--no-show-raw-insn", str(executable)]).stdout
    return [line.partition("<")[0] for line in listing.splitlines() if line.startswith(" ")]


def _row(source: Path, target: str, flags: list[str], folder: Path) -> str:
    backend, ours, theirs = backend_of(target), folder / "ours", folder / "theirs"
    toolchain = backend.conventions.toolchain
    gcc = [*toolchain.link, *flags]
    costs = (
        cost_of([*RTLGEN, "as", str(source), "--target", target, "-o", f"{ours}.o"]),
        cost_of([*gcc, "-c", str(source), "-o", f"{theirs}.o"]),
    )
    for each in (ours, theirs):
        run_tool([*gcc, "-o", str(each), f"{each}.o", *toolchain.libraries])
    if len({run_tool([*launcher(backend), str(each)]).stdout for each in (ours, theirs)}) > 1:
        raise BenchmarkError(f"the outputs of {source} differ")
    made, wanted = (_code(each.with_suffix(".o")) for each in (ours, theirs))
    if made == wanted:
        verdict = "the same bytes"
    elif _code(ours) == _code(theirs):
        verdict = "the same bytes once linked"
    else:
        objdump = run_tool([*gcc, "-print-prog-name=objdump"]).stdout.strip()
        verdict = "the same instructions" if _instructions(objdump, ours) == _instructions(objdump, theirs) else "other"
    lines = source.read_bytes().count(b"\n")
    times = "".join(f"{each.processor_seconds:8.2f}" for each in costs)
    return f"{source.name:24}{lines:9}{len(made):12}{len(wanted):9}{times}  {verdict}"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.assembler", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="assembly, each a whole program that takes no input")
    parser.add_argument("--target", required=True)
    parser.add_argument("--flags", type=shlex.split, default=[], help="for the toolchain, as in --flags=-mno-relax")
    options = parser.parse_args()
    print(_HEADING)
    try:
        with TemporaryDirectory() as folder:
            for source in options.files:
                print(_row(source, options.target, options.flags, Path(folder)), flush=True)
    except (BenchmarkError, InputError) as failure:
        print(failure, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
