"""Compare real runs of random programs with the interpreter's run of them as lowered.

python -m fuzz.programs --count 1000 --target arm -O 2
python -m fuzz.programs --first 17 --count 1 --target arm -O 2 --reduce
"""

import argparse
import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from fuzz.harness import LEVELS, TARGETS, backend, interpret_text, prepared_unit
from fuzz.procedures import bundle, program
from fuzz.reduction import reduced
from rtlgen.driver.toolchain import launcher, link
from rtlgen.simulate.programs import simulate
from tiler.interpreter.run import interpret
from tiler.pipeline import Compilation, CompilerError
from tiler.support.diagnostics import InputError

_BUNDLE = 25
_FUEL = 5_000_000
_SECONDS = 20


@lru_cache(4 * _BUNDLE)
def reference(text, word, big_endian):
    return interpret_text(text, word=word, big_endian=big_endian, fuel=_FUEL)


def expected(text, target):
    storage = backend(target).storage
    return reference(text, storage.word, storage.big_endian)


def _dialect(target, full):
    """Floats that a library computes are always rounded to nearest."""
    conventions = backend(target).conventions
    return backend(target).storage.word, full, bool(conventions.rounding) and len(conventions.float_widths) == 2


def program_for(seed, target, full=True):
    return program(seed, *_dialect(target, full))


def real_runs(text, target, level, count):
    """The output and status of a program, with each number below `count` as its argument.

    It is simulated on a machine that has no toolchain.
    """
    compilation = Compilation(backend(target), level, verify=True)
    if not compilation.backend.conventions.toolchain.link:
        arguments = ([b"program", b"%d" % index] for index in range(count))
        outcomes = (simulate(compilation, [(text, "random.cmm")], each, b"", fuel=20 * _FUEL) for each in arguments)
        return [(each.output, each.status) for each in outcomes]
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "random.cmm").write_text(text)
        link(compilation, [folder / "random.cmm"], folder / "program", folder)
        return [_run([*launcher(compilation.backend), folder / "program", str(index)]) for index in range(count)]


def _run(command):
    try:
        finished = subprocess.run(command, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        return None
    return finished.stdout, finished.returncode


def guilty_pass(text, target, level):
    """What is wrong after the first pass that changes the program's meaning, if any does."""
    wanted = expected(text, target)
    compilation = Compilation(backend(target), level)
    unit = prepared_unit(compilation, text, "random.cmm")
    for each in compilation.passes():
        for procedure in unit.procedures:
            each.run(procedure, compilation.backend)
        outcome = interpret([unit], compilation.backend, fuel=_FUEL)
        if (outcome.output, outcome.status) != (wanted.output, wanted.status):
            return f"the interpreter disagrees after '{each.name}': {outcome.fault or 'other output'}"
    return None


def diagnosis(text, target, level):
    """What goes wrong with one program, or None."""
    wanted = expected(text, target)
    try:
        (real,) = real_runs(text, target, level, 1)
    except CompilerError as failure:
        return f"it does not compile: {failure}"
    except InputError as failure:
        return f"it is refused: {failure}"
    if real == (wanted.output, wanted.status):
        return None
    blame = guilty_pass(text, target, level)
    return blame or "the real run disagrees, but no pass does: suspect the description or the assembly text"


def failures(seeds, target, level, full=True):
    """Each seed whose real run is wrong, with its diagnosis."""
    runs = None
    # One link serves many programs, but simulation compiles for each run.
    if backend(target).conventions.toolchain.link:
        with suppress(CompilerError, InputError):
            runs = real_runs(bundle(seeds, *_dialect(target, full)), target, level, len(seeds))
    for index, seed in enumerate(seeds):
        text = program_for(seed, target, full)
        wanted = expected(text, target)
        assert wanted.fault is None, f"program {seed} is not well defined: {wanted.fault}"
        if runs is None and (found := diagnosis(text, target, level)):
            yield seed, found
        elif runs and runs[index] != (wanted.output, wanted.status):
            yield seed, diagnosis(text, target, level) or "it fails only when linked with the others"


def smallest(text, target, level):
    """A small program that goes wrong in the same way."""
    symptom = diagnosis(text, target, level)
    stem = symptom.partition(" failed on ")[0][:45]

    def still_fails(candidate):
        try:
            if expected(candidate, target).fault:
                return False
        except InputError:
            return False
        # Linking and emulating are slow, and needless when the interpreter shows the fault.
        try:
            diagnose = guilty_pass if symptom.startswith("the interpreter") else diagnosis
            return (diagnose(candidate, target, level) or "").startswith(stem)
        except InputError:
            return False

    return reduced(text, still_fails)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--target", default=",".join(TARGETS), help="names or paths, with commas between")
    parser.add_argument("-O", dest="levels", default=",".join(map(str, LEVELS)))
    parser.add_argument("--core", action="store_true", help="only 32-bit integers and plain calls")
    parser.add_argument("--reduce", action="store_true", help="shrink each failing program, and print it")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    settings = [(target, int(level)) for target in options.target.split(",") for level in options.levels.split(",")]
    failed = 0
    for start in range(0, len(seeds), _BUNDLE):
        for target, level in settings:
            for seed, found in failures(seeds[start : start + _BUNDLE], target, level, not options.core):
                failed += 1
                print(f"seed {seed} {target} -O{level}: {found}", flush=True)
                if options.reduce:
                    print(smallest(program_for(seed, target, not options.core), target, level))
    print(f"{len(seeds) * len(settings) - failed} agreed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
