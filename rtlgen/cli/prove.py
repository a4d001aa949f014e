"""Compile a program, and prove that every pass has kept the meaning of each procedure."""

import argparse
import json
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtlgen.cli.c_compiler import CCompiler, ToolFailed
from rtlgen.cli.compiling import add_compiler_arguments, start_compilation
from rtlgen.cli.console import read_unit, refuse_to_overwrite, write_output
from rtlgen.cli.gcc_flags import Source, parse_flags
from rtlgen.driver.backends import files_of
from rtlgen.driver.front_ends import IR_SUFFIX, lower_source
from rtlgen.proof.cache import ProofCache
from rtlgen.validate.verdicts import Verdict, prove_unit
from tiler.pipeline import Compilation
from tiler.support.cache import cache_folder
from tiler.support.source import decode_source

EXAMPLES = """\
  rtlgen prove hello.cmm                        for this computer, at -O2
  rtlgen prove lib.c --target arm -o lib.s      and write the assembly that was proved
  rtlgen prove lib.ll -O1 --json

Exit 0 means that every procedure was proved."""

JSON_VERSION = 1
_STATUSES = ("proved", "unproved", "refuted")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="C--, LLVM IR or C, or - for C-- on standard input")
    parser.add_argument("-o", dest="output", metavar="OUT.s", help="write the assembly, if every procedure is proved")
    parser.add_argument("--json", action="store_true", help="print the verdicts as one JSON object")
    add_compiler_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.dump or arguments.timings:
        arguments.usage_error("--dump and --timings are for `rtlgen compile`")
    if arguments.output == "-":
        arguments.usage_error("standard output is for the verdicts; name a file with -o")
    refuse_to_overwrite(arguments.output, [arguments.file, *files_of(arguments.target)])
    text, name = read_unit(arguments.file)
    compilation = start_compilation(arguments)
    if Path(name).suffix == ".c":
        try:
            text, name = _ir(arguments, compilation), name + IR_SUFFIX
        except ToolFailed:
            return 1
    unit = lower_source(compilation, text, name)
    with _counter() as show:
        assembly, verdicts = prove_unit(compilation, unit, ProofCache(cache_folder() / "proofs"), show)
    groups = {status: [each for each in verdicts if each.status == status] for status in _STATUSES}
    if arguments.json:
        lists = {status: list(map(_as_json, group)) for status, group in groups.items()}
        print(json.dumps({"version": JSON_VERSION, **lists}, indent=2))
    else:
        for each in (*groups["unproved"], *groups["refuted"]):
            print(_as_text(each))
        print(", ".join(f"{len(group)} {status}" for status, group in groups.items()))
    if len(groups["proved"]) < len(verdicts):
        return 1
    if arguments.output:
        write_output(arguments.output, assembly.encode())
    return 0


def _ir(arguments: argparse.Namespace, compilation: Compilation) -> str:
    always = "PIE" * compilation.backend.conventions.position_independent
    words = [
        f"-O{min(arguments.level, 2)}",
        f"-f{compilation.independence or always or 'no-pic'}",
        *["-g"] * arguments.debug,
    ]
    words += (each for each in arguments.toolchain_options if each.startswith(("-I", "-D")))
    return decode_source(CCompiler(parse_flags(words), compilation).ir(Source(arguments.file, ""), ""), arguments.file)


@contextmanager
def _counter() -> Iterator[Callable[[int, int], None] | None]:
    """A spinner would need a thread, and a process that has one cannot fork its workers."""

    def show(done: int, total: int) -> None:
        print(f"\rproving: {done} of {total} procedures", end="", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield None
        return
    try:
        yield show
    finally:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _as_json(verdict: Verdict) -> dict[str, Any]:
    found: dict[str, Any] = {"procedure": verdict.procedure}
    if not (failure := verdict.failure):
        return found | {"passes": [each.name for each in verdict.steps], "cached": verdict.is_cached}
    found |= {"pass": failure.name, "reason": failure.reason, "before": failure.blocks[0], "after": failure.blocks[1]}
    if example := verdict.counterexample:
        found |= {"call": example.call, "inputs": example.inputs, "expected": example.before, "actual": example.after}
    return found


def _as_text(verdict: Verdict) -> str:
    failure, example = verdict.failure, verdict.counterexample
    assert failure
    lines = [f"{verdict.procedure}: {verdict.status} at the pass {failure.name}: {failure.reason}"]
    if example:
        for when, block in zip(("before", "after"), failure.blocks):
            lines += (f"  {when} the pass:", textwrap.indent(block.rstrip(), "    ")) if block else ()
        lines += (
            f"  in the interpreter, {example.call}",
            f"    before {example.before}",
            f"    after  {example.after}",
        )
    return "\n".join(lines)
