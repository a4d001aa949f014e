"""Damaged C-- yields assembly that assembles, or located errors, and nothing else.

RTLGEN_FUZZ_SECONDS replaces the fixed number of tries with a duration, and RTLGEN_FUZZ_SEED is the first seed.
"""

import os
import subprocess
import time
from itertools import count, takewhile
from pathlib import Path

from fuzz.procedures import program
from tests.support.mutations import mutated
from tests.support.running import LEVELS, TARGETS, backend, compile_text
from tiler.support.diagnostics import InputError
from tiler.support.source import decode_source

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.cmm"))


def seeds():
    first = int(os.environ.get("RTLGEN_FUZZ_SEED", "0"))
    if "RTLGEN_FUZZ_SECONDS" not in os.environ:
        return range(first, first + 250)
    end = time.monotonic() + float(os.environ["RTLGEN_FUZZ_SECONDS"])
    return takewhile(lambda seed: time.monotonic() < end, count(first))


def compiles(data, target, level, folder):
    try:
        assembly = compile_text(decode_source(data, "test.cmm"), target, level)
    except InputError as refusal:
        assert refusal.diagnostics
        assert all(each.position for each in refusal.diagnostics)
        assert str(refusal).replace("\n", "").replace("\t", "").isprintable()
        return False
    (folder / "test.s").write_text(assembly)
    command = [*backend(target).conventions.toolchain.link, "-c", "test.s"]
    assembled = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert assembled.returncode == 0, assembled.stderr
    return True


def test_only_diagnostics_come_out(tmp_path):
    sources = [each.read_bytes() for each in EXAMPLES]
    sources += sorted((program(seed).encode() for seed in range(30)), key=len)[:4]
    outcomes = set()
    for seed in seeds():
        data = mutated(sources, seed)
        target, level = TARGETS[seed % len(TARGETS)], LEVELS[seed // len(TARGETS) % len(LEVELS)]
        try:
            outcomes.add(compiles(data, target, level, tmp_path))
        except Exception as failure:
            (tmp_path / "failing.cmm").write_bytes(data)
            failure.add_note(f"seed {seed}, {target} -O{level}: {tmp_path / 'failing.cmm'}")
            raise
    assert outcomes == {True, False}
