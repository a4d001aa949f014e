"""The share of procedures that `rtlgen prove` proves, and its time beside compiling, both in one process with no cache.

python -m benchmarks.proofs
python -m benchmarks.proofs --target arm -O 2 examples/*.cmm lib.ll
"""

import argparse
import time
from collections import Counter
from pathlib import Path

from rtlgen.driver.backends import load_backend
from rtlgen.driver.front_ends import compile_source, lower_source
from rtlgen.validate.verdicts import prove_unit
from tiler.pipeline import Compilation
from tiler.support.diagnostics import InputError

_TARGETS = "x86,x86_64,arm,ppc,riscv64"


def measure(compilation: Compilation, files: list[Path]) -> str:
    statuses, compiling, proving = Counter[str](), 0.0, 0.0
    for file in files:
        text, start = file.read_text(errors="replace"), time.process_time()
        try:
            compile_source(compilation, text, str(file))
        except InputError:
            continue  # It is for another word size or byte order.
        middle = time.process_time()
        verdicts = prove_unit(compilation, lower_source(compilation, text, str(file))).verdicts
        compiling, proving = compiling + middle - start, proving + time.process_time() - middle
        statuses.update(each.status for each in verdicts)
        for each in verdicts:
            if failure := each.failure:
                print(
                    f"  {file.name}: {each.procedure} is {each.status} at {failure.name}: {failure.reason}", flush=True
                )
    times = f"{proving:.1f} s, {proving / compiling:.1f} times compiling" if compiling else "nothing compiles"
    return f"{statuses['proved']} of {statuses.total()} proved in {times}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="C-- or LLVM IR; by default, the benchmarks")
    parser.add_argument("--target", default=_TARGETS)
    parser.add_argument("-O", dest="levels", default="1,2")
    arguments = parser.parse_args()
    files = arguments.files or sorted(Path(__file__).with_name("programs").glob("*.cmm"))
    for target in arguments.target.split(","):
        backend = load_backend(target)
        for level in map(int, arguments.levels.split(",")):
            compilation = Compilation(backend, level, jobs=1, warn=lambda warning: None)
            print(f"{target} -O{level}: {measure(compilation, files)}", flush=True)


if __name__ == "__main__":
    main()
