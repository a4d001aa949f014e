"""Build random machines, and simulate random programs on each against the interpreter.

python -m fuzz.machines --count 100
python -m fuzz.machines --first 17 --count 1 --show
"""

import argparse
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from fuzz.descriptions import description
from fuzz.harness import backend
from fuzz.programs import diagnosis, program_for
from rtlgen.driver.trial import shortcomings
from tiler.pipeline import CompilerError
from tiler.support.parallel import forked_map, usable_cores

RIGHT, TOLD, WRONG = "ran rightly", "were told what they lack", "failed"


def verdict(seed, programs=2):
    """A machine that has been told of a lack may refuse a program, but may not crash on it or get it wrong."""
    with TemporaryDirectory() as folder:
        path = Path(folder, f"machine{seed}.rtl")
        path.write_text(description(seed))
        try:
            lacks = [*backend(path).summary.missing, *backend(path).unproved_tiles, *shortcomings(backend(path))]
        except CompilerError as failure:
            return WRONG, f"the build's trial: {failure}"
        for index in range(programs):
            number, level = programs * seed + index, 2 * (index % 2)
            found = diagnosis(program_for(number, path), path, level)
            if found and not (lacks and found.startswith("it is refused")):
                return WRONG, f"program {number} at -O{level}: {found}"
    return (TOLD, "; ".join(lacks)) if lacks else (RIGHT, "")


def _reported(programs, seed):
    outcome, reason = verdict(seed, programs)
    if outcome != RIGHT:
        print(f"machine {seed} {'FAILED' if outcome == WRONG else 'lacks'}: {reason}", flush=True)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--programs", type=int, default=2, help="for each machine, at -O0 and -O2 in turn")
    parser.add_argument("--show", action="store_true", help="only print the descriptions")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    if options.show:
        print(*map(description, seeds), sep="\n")
        return False
    outcomes = Counter(forked_map(partial(_reported, options.programs), seeds, lambda seed: -seed, usable_cores()))
    print(", ".join(f"{outcomes[each]} {each}" for each in (RIGHT, TOLD, WRONG)))
    return bool(outcomes[WRONG])


if __name__ == "__main__":
    sys.exit(main())
