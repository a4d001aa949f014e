"""Damaged C-- yields assembly that assembles, or located errors, and nothing else."""

from pathlib import Path

from fuzz.procedures import program
from tests.support.mutations import compiles, mutated, seeds
from tests.support.running import LEVELS, TARGETS

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.cmm"))


def test_only_diagnostics_come_out(tmp_path):
    sources = [each.read_bytes() for each in EXAMPLES]
    sources += sorted((program(seed).encode() for seed in range(30)), key=len)[:4]
    outcomes = set()
    for seed in seeds(250):
        data = mutated(sources, seed)
        target, level = TARGETS[seed % len(TARGETS)], LEVELS[seed // len(TARGETS) % len(LEVELS)]
        try:
            outcomes.add(compiles(data, "test.cmm", target, level, tmp_path))
        except Exception as failure:
            (tmp_path / "failing.cmm").write_bytes(data)
            failure.add_note(f"seed {seed}, {target} -O{level}: {tmp_path / 'failing.cmm'}")
            raise
    assert outcomes == {True, False}
