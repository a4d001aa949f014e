"""Measure the synthesizer against the papers, and what its rules gain: python -m benchmarks.synthesis [PART …]."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import HERE, BenchmarkError, Compiler, Executable, backend_of
from benchmarks.quality import COUNTED_SIZE
from benchmarks.smt_synthesis import by_enumeration, by_smt
from fuzz.harness import TARGETS
from rtlgen.driver.front_ends import compile_source
from tiler.pipeline import Compilation
from tiler.target import file_format
from tiler.target.backend import Backend

MACHINES = Path(__file__).parents[1] / "examples/machines"
RTLGEN = Path(sys.executable).with_name("rtlgen")

_FRIED = "leal,addl,andl,orl,xorl,subl,incl,decl,notl,shll,shrl,sarl,roll,rorl,andnl,bt[crs]l,bls[ir]l,cmpl,jcc"
_DALY = {
    "I": ("nand_sub", 2, 5, "com,and,or,xor,neg,add,sub"),
    "II": ("compare", 2, 4, "0,1,eq,ne,ltu,leu,gtu,geu"),
    "III": ("linear", 3, 2, "0,1,neg,add,sub,mul"),
}
_IDIOMS = ("(x | y) - (x & y)", "(x & y) ^ (x & z)", "~x & ~y", "x ^ (x & y)", "-(~x)", "x << (y & TOP)")


def _synth(title: str, *words: object) -> None:
    """One cold run of the command, on every core."""
    with TemporaryDirectory() as folder:
        command = [str(each) for each in (RTLGEN, "synth", *words, "-o", Path(folder, "rules"))]
        print(title, flush=True)
        before = os.times()
        subprocess.run(command, env=os.environ | {"RTLGEN_CACHE": folder}, check=True)
        after = os.times()
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"  {processor:.1f} s of processor time, {after.elapsed - before.elapsed:.1f} s elapsed\n", flush=True)


def fried() -> None:
    _synth("Fried's goals", "x86", "--with", "bmi,increment", "--smallest", "--ir-size", 5, "--only", _FRIED)


def daly() -> None:
    for table, (machine, ir_size, isa_size, operators) in _DALY.items():
        sizes = ("--ir-size", ir_size, "--isa-size", isa_size)
        _synth(f"Daly's table {table}", MACHINES / f"{machine}.rtl", *sizes, "--operators", operators)


def encoding() -> None:
    for method in (by_enumeration, by_smt):
        start = time.process_time()
        found = method()
        print(f"{method.__name__}: {found} patterns for x & (x - 1) in {time.process_time() - start:.2f} s", flush=True)


def gain() -> None:
    """Each benchmark at -O2, with the default rules and with none. Only those whose code differs are run."""
    programs = sorted((HERE / "programs").glob("*.cmm"))
    for target in TARGETS:
        backend = backend_of(target)
        bare = replace(backend, rules={})
        changed = [
            source
            for source in programs
            if len({compile_source(Compilation(each, 2), source.read_text(), str(source)) for each in (backend, bare)})
            > 1
        ]
        print(f"{target}: {sum(map(len, backend.rules.values()))} rules change {len(changed)} of {len(programs)}")
        with TemporaryDirectory() as name:
            without = Path(name, "bare.backend")
            without.write_bytes(file_format.encode(bare))
            for source in changed:
                before, after = (_measured(source, each, Path(name)) for each in (str(without), target))
                if before[2] != after[2]:
                    raise BenchmarkError(f"the rules change the output of {source.stem} on {target}")
                print(f"  {source.stem}: {before[0]} to {after[0]} instructions, {before[1]} to {after[1]} bytes")


def idioms() -> None:
    """Instructions in the text, without and with the rules. These expressions were chosen to show the rules."""
    print(f"{'':24}" + "".join(f"{target:>10}" for target in TARGETS))
    for idiom in _IDIOMS:
        backends = map(backend_of, TARGETS)
        cells = (f"{_length(idiom, replace(each, rules={}))} to {_length(idiom, each)}" for each in backends)
        print(f"{idiom:24}" + "".join(f"{cell:>10}" for cell in cells))


def _length(expression: str, backend: Backend) -> int:
    word = backend.storage.word
    parameters = ", ".join(f"bits{word} {name}" for name in "xyz")
    value = expression.replace("TOP", str(word - 1))
    source = f'export f; foreign "C" f({parameters}) {{ foreign "C" return ({value}); }}'
    return len(re.findall(r"(?m)^\t[a-z]", compile_source(Compilation(backend, 2), source, "idiom.cmm")))


def _measured(source: Path, target: str, folder: Path) -> tuple[int, int, str]:
    executable = Executable(source, target, Compiler("rtlgen", 2), folder)
    instructions, output = executable.count(COUNTED_SIZE)
    return instructions, executable.code_size(), output


PARTS: dict[str, Callable[[], None]] = {each.__name__: each for each in (fried, daly, encoding, gain, idioms)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.synthesis", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    for part in parser.parse_args().parts or PARTS:
        PARTS.get(part, lambda: parser.error(f"choose from {', '.join(PARTS)}"))()
