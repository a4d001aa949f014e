"""Machines with no toolchain, and running programs on them."""

import re
from functools import cache
from io import BytesIO

from rtlgen.bare.linking import parse_options
from rtlgen.binary import elf, images
from rtlgen.binary.linker import link
from rtlgen.binary.resolution import Inputs, Resolution
from rtlgen.simulate.executables import PATIENCE, Program, Simulation
from tests.support.command import ROOT, rtlgen
from tests.support.encodings import TOY, assembled, code_of
from tiler.support.cache import cache_folder, store
from tiler.target.board import Board

TINY = re.search(r"(?s)Rewrite `tiny.rtl`:\n\n```\n(.*?)```", (ROOT / "docs/tutorial.md").read_text())[1]
"""The tutorial's machine."""
ANY_BOARD = Board()


@cache
def target_of(name):
    """A machine of the tests, or else a shipped one."""
    if name == "tiny":
        store(path := cache_folder() / "tests/tiny.rtl", TINY.encode())
        return path
    return path if (path := ROOT / f"tests/support/{name}.rtl").exists() else name


def bare(command, target, *words, **options):
    """What is said on standard error is left without notes."""
    result = rtlgen(command, "--target", target_of(target), *words, **options)
    result.stderr = re.sub(r"(?m)^rtlgen: note: compiling parts.*\n", "", result.stderr)
    return result


def object_of(text, description=TOY):
    return elf.write_elf(assembled(text, description))


def link_files(*files, description=TOY, board=ANY_BOARD, words=()):
    """Each is assembly, an object or an archive. They are called 1.o, 2.o and so on."""
    code, inputs, options = code_of(description), Inputs(), parse_options(words)
    for number, each in enumerate(files, 1):
        inputs.add(code, object_of(each, description) if isinstance(each, str) else each, f"{number}.o")
    resolution = Resolution(inputs, [options.entry, *options.undefined], options.defined, lambda symbols: ())
    return link(code, resolution, board, options.entry)


def simulate(text, description=TINY, board=ANY_BOARD, limit=10_000, patience=PATIENCE, stdin=b""):
    """The outcome and the output of assembly that starts at its first line."""
    linked = link_files(f".globl _start\n_start:\n{text}", description=description, board=board)
    program, output = Program("a.out", images.image_of(linked.file), linked.memory, linked.file), BytesIO()
    outcome = Simulation(code_of(description), program, BytesIO(stdin), output).run(limit, patience=patience)
    return outcome, output.getvalue()
