"""Executed instructions, code size and native time, as ratios to gcc's from the same run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean

from benchmarks.measure import BenchmarkError, Compiler, Executable, backend_of
from rtlgen.driver.toolchain import is_native

COUNTED_SIZE = 2
_TIMED_SECONDS = 0.15
_TRIAL_SIZE = 20

Figures = dict[str, dict[str, dict[str, float]]]
"""By measure, then program, then compiler."""


def measure(sources: Sequence[Path], target: str, compilers: Sequence[Compiler], runs: int, folder: Path) -> Figures:
    figures: Figures = {}
    for source in sources:
        built = {str(each): Executable(source, target, each, folder) for each in compilers}
        counted = {name: each.count(COUNTED_SIZE) for name, each in built.items()}
        found = {
            "instructions": _agreed(counted, source, target),
            "bytes": {name: each.code_size() for name, each in built.items()},
        }
        if any(each.name == "rtlgen cc" for each in compilers):
            found["compile time"] = {name: each.compile_seconds for name, each in built.items()}
        if runs and is_native(backend_of(target)):
            found["seconds"] = _agreed(_fastest(built, runs), source, target)
        for kind, values in found.items():
            figures.setdefault(kind, {})[source.stem] = values
    return figures


def _fastest(built: dict[str, Executable], runs: int) -> dict[str, tuple[float, str]]:
    """The compilers take turns, so that a busy moment slows them alike."""
    trial = min(each.time(_TRIAL_SIZE)[0] for each in built.values())
    size = max(_TRIAL_SIZE, round(_TRIAL_SIZE * _TIMED_SECONDS / max(trial, 1e-3)))
    rounds = [{name: each.time(size) for name, each in built.items()} for _ in range(runs)]
    return {name: min(each[name] for each in rounds) for name in built}


def _agreed(results: dict[str, tuple[float, str]], source: Path, target: str) -> dict[str, float]:
    if len({output for _, output in results.values()}) > 1:
        outputs = "".join(f"  {name}: {output}" for name, (_, output) in results.items())
        raise BenchmarkError(f"the outputs of {source.stem} on {target} differ:\n{outputs}")
    return {name: value for name, (value, _) in results.items()}


def ratios(figures: Figures, ours: Compiler, theirs: Compiler) -> dict[str, dict[str, float]]:
    """By measure and then program, with "mean" for their geometric mean."""
    found = {}
    for kind, programs in figures.items():
        each = {name: values[str(ours)] / values[str(theirs)] for name, values in programs.items()}
        found[kind] = each | {"mean": geometric_mean(each.values())}
    return found


def table(figures: Figures, ours: Compiler, baselines: Sequence[Compiler]) -> Iterator[str]:
    against = [ratios(figures, ours, each) for each in baselines]
    width = max(7 * len(baselines), 14)
    yield f"{'':14}" + "".join(f"{kind:>{width}}  " for kind in figures).rstrip()
    levels = "".join(f"{f'-O{each.level}' if each.name == 'gcc' else each.name:>7}" for each in baselines)
    yield f"{'over gcc':14}" + "  ".join(f"{levels:>{width}}" for _ in figures)
    for program in against[0]["instructions"]:
        groups = ("".join(f"{each[kind][program]:7.2f}" for each in against) for kind in figures)
        yield f"{program:14}" + "  ".join(f"{group:>{width}}" for group in groups)
