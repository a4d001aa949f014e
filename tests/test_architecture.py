"""The rules that keep the compiler machine-independent. import-linter checks the layers."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path
from typing import get_args

import grimp
import pytest

from tests.support.running import TARGETS, backend
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import Op

ROOT = Path(__file__).parents[1]
SOURCES = sorted(path for package in ("rtlgen", "tiler") for path in (ROOT / package).rglob("*.py"))
MACHINES = {*TARGETS, "i386", "i686", "amd64", "powerpc", "armv7", "thumb", "riscv", "risc-v", "aarch64"}

# Mnemonics and registers that are also words of C--, of descriptions or of the compiler itself.
ORDINARY_WORDS = {*OPERATORS, "call", "push", "pop", "flags", "top", "zero", "move", "b", "j"}
ORDINARY_WORDS |= {"ret", "tail", "slt", "sgt", "nand", "fence", "br", "fcmp", "sdiv", "udiv"}  # And of LLVM IR.
ORDINARY_WORDS |= {"at", "hi"}  # An option of assemblers, and libgcc's name for 16 bits.
ORDINARY_WORDS |= {"ld"}  # The command.


def test_no_source_names_a_machine():
    pattern = re.compile(rf"\b({'|'.join(map(re.escape, MACHINES))})\b", re.IGNORECASE)
    # An "arm" is also part of a switch, so that word counts only in capitals or quotes.
    found = [
        f"{path.name}: {match[0]}"
        for path in SOURCES
        for match in pattern.finditer(re.sub(r"(?<![\"'])\b[Aa]rm\b", "", path.read_text()))
    ]
    assert found == []


@pytest.mark.parametrize("target", TARGETS)
def test_no_source_names_a_register_or_mnemonic(target):
    machine = backend(target)
    names = {form.name for form in machine.tables.forms if form.pattern[0].op in ("set", "when")}
    names |= {each.register.name for space in machine.storage.spaces.values() for each in space.registers}
    strings = {
        node.value
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    assert names & strings - ORDINARY_WORDS == set()


def test_compiling_with_a_built_back_end_imports_no_prover(tmp_path):
    backend(TARGETS[0])
    script = (
        "import sys; from rtlgen.cli.main import main; status = main(sys.argv[1:]);"
        "print(status, [name for name in ('z3', 'sympy', 'unicorn') if name in sys.modules])"
    )
    words = ["compile", ROOT / "examples/hello.cmm", "--target", TARGETS[0], "-o", tmp_path / "hello.s"]
    assert subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True).stdout == "0 []\n"


def test_no_files_import_each_other_in_a_cycle():
    graph = grimp.build_graph("rtlgen", "tiler", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) >= len(SOURCES)  # A cycle raises CycleError.


def test_the_type_of_operators_lists_the_table():
    assert set(OPERATORS) <= set(get_args(Op))
