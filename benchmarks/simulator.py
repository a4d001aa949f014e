"""Time the simulator beside qemu-user on the same C programs, and a first hello on a machine that is new to the cache.

Each time is of a whole command, in processor seconds. The simulator's includes starting Python and linking.
"""

import argparse
import os
import sys
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

from benchmarks.measure import HERE, BenchmarkError, backend_of, run_tool
from benchmarks.speed import RTLGEN, cost_of
from tiler.support.diagnostics import InputError

_HELLO = '#include <stdio.h>\nint main(void) { printf("Hello, %d\\n", 42); }\n'
_HEADING = f"{'':16}{'size':>9}{'millions':>10}{'qemu s':>9}{'rtlgen s':>10}{'ratio':>7}"


def _compare(source: Path, target: str, least_seconds: float, folder: Path) -> float:
    hosted, bare = str(folder / "hosted"), str(folder / "bare.o")
    for words in (["-o", hosted], ["--bare", "-c", "-o", bare]):
        run_tool([*RTLGEN, "cc", "--target", target, "-O2", "-ffp-contract=off", str(source), *words])
    qemu, size = [*backend_of(target).conventions.toolchain.run, hosted], 1
    while (theirs := cost_of([*qemu, str(size)]).processor_seconds) < least_seconds:
        size = int(size * min(10, 1.2 * least_seconds / max(theirs, 0.01))) + 1
    simulator = [*RTLGEN, "run", bare, "--target", target, "--bare", "--count", "--", str(size)]
    first = run_tool(simulator)
    if first.stdout != run_tool([*qemu, str(size)]).stdout:
        raise BenchmarkError(f"the outputs of {source.name} differ")
    ours, steps = cost_of(simulator).processor_seconds, int(first.stderr.splitlines()[-1].split()[0])
    print(f"{source.stem:16}{size:9}{steps / 1e6:10.0f}{theirs:9.2f}{ours:10.2f}{ours / theirs:7.1f}", flush=True)
    return ours / theirs


def _first_hello(target: str, folder: Path) -> None:
    (folder / "hello.c").write_text(_HELLO)
    os.environ["RTLGEN_CACHE"] = str(folder / "cache")
    for turn in ("first", "second"):
        cost = cost_of([*RTLGEN, "run", str(folder / "hello.c"), "--target", target, "--bare"])
        print(f"The {turn} hello takes {cost.seconds:.1f} s, and {cost.processor_seconds:.1f} s of processor time.")


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.simulator", description=__doc__)
    parser.add_argument("programs", nargs="*", help="names from benchmarks/programs (default: all)")
    parser.add_argument("--target", required=True)
    parser.add_argument("--seconds", type=float, default=1, help="the least that QEMU is to take (default: 1)")
    parser.add_argument("--hello", action="store_true", help="time the first hello instead")
    options = parser.parse_args()
    sources = [HERE / f"programs/{name}.c" for name in options.programs] or sorted(HERE.glob("programs/*.c"))
    try:
        with TemporaryDirectory() as folder:
            if options.hello:
                _first_hello(options.target, Path(folder))
            else:
                print(_HEADING)
                ratios = [_compare(each, options.target, options.seconds, Path(folder)) for each in sources]
                print(f"The geometric mean is {geometric_mean(ratios):.1f}, and the worst {max(ratios):.1f}.")
    except (BenchmarkError, InputError) as failure:
        print(failure, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
