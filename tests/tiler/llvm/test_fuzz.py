"""Damaged IR yields assembly that assembles, or a located error, and nothing else."""

import re
from pathlib import Path

from tests.support.c_programs import cc
from tests.support.mutations import compiles, mutated, seeds

PROGRAMS = sorted(Path(__file__).with_name("programs").glob("*.c"))
_DEFINITION = re.compile(r"(?ms)^define ([^\n]*) \{\n.*?^\}\n")
_LONGEST = 2500


def pieces(module):
    """The module with one short function at a time, and the others only declared, so that each try is quick."""
    for kept in _DEFINITION.finditer(module):
        if len(kept[0]) < _LONGEST:
            text = _DEFINITION.sub(lambda each, kept=kept: each[0] if each[0] == kept[0] else stub(each[1]), module)
            yield re.sub(r"(?m)^(attributes|!|;).*\n", "", text).encode()


def stub(head):
    return f"define {head} {{ unreachable }}\n"


def test_only_diagnostics_come_out(tmp_path):
    modules = [cc("x86_64", "-O2", "-w", "-S", "-emit-llvm", "-o", "-", each) for each in PROGRAMS]
    sources = [piece for module in modules for piece in pieces(module)]
    outcomes = set()
    for seed in seeds(200):
        data = mutated(sources, seed)
        try:
            outcomes.add(compiles(data, "test.ll", "x86_64", 2 * (seed % 2), tmp_path))
        except Exception as failure:
            (tmp_path / "failing.ll").write_bytes(data)
            failure.add_note(f"seed {seed}: {tmp_path / 'failing.ll'}")
            raise
    assert outcomes == {True, False}
