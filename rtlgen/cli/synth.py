"""Synthesize a library of rules."""

import argparse
import hashlib
import json
import shutil
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from rtlgen.analysis.instruction_set import choose_instructions, idle_globs
from rtlgen.build_options import BuildOptions, find_description
from rtlgen.cli.console import comma_list, progress, refuse_to_overwrite, write_output
from rtlgen.description.load import load_machine, source_files
from rtlgen.synthesis import patterns
from rtlgen.synthesis.instructions import instruction_set
from rtlgen.synthesis.jobs import Runner, cluster_workers, local_workers
from rtlgen.synthesis.library import Request, synthesize
from rtlgen.synthesis.proving import Findings, Prover
from rtlgen.synthesis.rule_file import rules_text
from tiler.support.cache import ResultStore, cache_folder
from tiler.support.diagnostics import Diagnostic, error
from tiler.target.rules import Rule, subject

EXAMPLES = """\
  rtlgen synth my.rtl --ir-size 2 --isa-size 4 --json
  rtlgen synth my.rtl --ir-size 3 --isa-size 1 --lean -o my.rules
  rtlgen build my.rtl --rules my.rules -o my.backend"""

_LARGEST = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def size(text: str) -> int:
        if not (text.isdecimal() and 1 <= int(text) <= _LARGEST):
            raise argparse.ArgumentTypeError(f"expected a number from 1 to {_LARGEST}, not '{text}'")
        return int(text)

    def count(text: str) -> int:
        if not (text.isdecimal() and int(text)):
            raise argparse.ArgumentTypeError(f"expected a positive number, not '{text}'")
        return int(text)

    add = parser.add_argument
    lists: dict[str, Any] = {"type": comma_list, "action": "extend", "default": []}
    add("description", metavar="DESCRIPTION", help="a shipped machine's name, or a path")
    add("--ir-size", type=size, default=2, metavar="N", help="most operators and numbers in a pattern (default 2)")
    add("--isa-size", type=size, default=2, metavar="M", help="most instructions in a rule (default 2)")
    add("--inputs", type=size, metavar="K", help="most inputs of a many-to-many rule (default N + 1)")
    add("--cost", metavar="NAME", help="minimize `size`, or a cost that the description names (default: its `cost`)")
    add("--operators", metavar="NAME,…", help="make patterns of just these operators and numbers", **lists)
    add("--only", metavar="GLOB,…", help="use just the instructions with matching names", **lists)
    add("--with", dest="groups", metavar="GROUP,…", help="turn on these feature groups", **lists)
    add("--without", metavar="GLOB,…", help="leave out matching instructions and groups", **lists)
    add("--lean", action="store_true", help="leave out patterns that compute some value twice")
    add("--smallest", action="store_true", help="list just the smallest patterns of each instruction")
    add("-o", dest="output", metavar="FILE", help="write the library here, for `build --rules`")
    add("--json", action="store_true", help="print the rules as one JSON object")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=count, metavar="N", help="how many processes to use (default: one for each core)")
    where("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask cluster")


def run(arguments: argparse.Namespace) -> int:
    options = BuildOptions(find_description(arguments.description), tuple(arguments.groups), tuple(arguments.without))
    machine = load_machine(options.description)
    _check_output(arguments, options)
    for warning in idle_globs(machine, options.without):
        print(warning, file=sys.stderr)
    chosen = instruction_set(machine, choose_instructions(machine, options.groups, options.without), arguments.cost)
    request = Request(
        arguments.ir_size,
        arguments.isa_size,
        arguments.inputs,
        tuple(arguments.operators),
        tuple(arguments.only),
        arguments.lean,
        arguments.smallest,
    )
    name = hashlib.sha256(repr((options.digest(), request, arguments.cost)).encode()).hexdigest()[:32]
    journal = ResultStore(cache_folder() / "synthesis" / name)
    workers = cluster_workers(arguments.scheduler) if arguments.scheduler else local_workers(arguments.jobs)
    with workers as executor, progress(f"synthesizing for {arguments.description}") as show:
        runner = Runner(executor, journal, show)
        found = synthesize(chosen, request, Prover(machine.storage), runner)
    text = rules_text(found, machine)
    if arguments.output:
        write_output(arguments.output, text.encode())
    if arguments.json:
        print(json.dumps({"rules": [*map(_facts, found.rules)], "timeouts": [*map(_facts, found.undecided)]}, indent=2))
    elif arguments.output != "-":
        print(_summary(machine.name, found) if arguments.output else text, end="")
    shutil.rmtree(journal.folder, ignore_errors=True)
    if runner.resumed:
        print(Diagnostic(None, f"resumed a run that had finished {runner.resumed} jobs", "note"), file=sys.stderr)
    if found.undecided:
        message = f"the prover timed out on {len(found.undecided)} rules, which are left out"
        print(Diagnostic(None, message, "warning"), file=sys.stderr)
    return 0


def _check_output(arguments: argparse.Namespace, options: BuildOptions) -> None:
    """A long run should not be the way to learn that its result has nowhere to go."""
    refuse_to_overwrite(arguments.output, source_files(options.description), ".rules")
    if arguments.output == "-" and arguments.json:
        arguments.usage_error("-o - and --json would both write to standard output")
    if arguments.output and not (folder := Path(arguments.output).parent).is_dir():
        raise error(None, f"cannot write {arguments.output}: there is no folder {folder}")
    if arguments.output and Path(arguments.output).is_dir():
        raise error(None, f"cannot write {arguments.output}: it is a folder")


def _facts(rule: Rule) -> dict[str, Any]:
    return {
        "pattern": str(subject(rule.pattern.args[0])),
        "operators": patterns.operators(rule.pattern),
        "inputs": len(patterns.inputs(rule.pattern)),
        "size": patterns.size(rule.pattern),
        "instructions": rule.instructions,
        "steps": [str(each) for each in rule.steps],
        "cost": rule.cost,
    }


def _summary(name: str, found: Findings) -> str:
    counts = Counter((patterns.size(rule.pattern), len(rule.steps)) for rule in found.rules)
    lengths = range(1, max((length for _, length in counts), default=0) + 1)
    lines = [f"{name}: {len(found.rules)} rules proved, {len(found.undecided)} timed out"]
    if counts:
        lines.append("  instructions" + "".join(f"{length:>7}" for length in lengths))
    for size in sorted({size for size, _ in counts}):
        lines.append(f"  size {size:<7}" + "".join(f"{counts[size, length]:>7}" for length in lengths))
    return "\n".join([*lines, ""])
