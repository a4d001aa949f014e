"""Test a description against the real assembler and an emulated processor."""

import argparse
import json
import shutil
import sys
from dataclasses import asdict
from typing import Any

from rtlgen.analysis.instruction_set import choose_instructions
from rtlgen.build_options import LAWS, find_description
from rtlgen.check.checker import check_instructions
from rtlgen.check.encodings import EncodingReport, check_encodings
from rtlgen.check.lint import lint
from rtlgen.check.mismatches import Mismatch
from rtlgen.check.subject import link_command
from rtlgen.cli.console import comma_list
from rtlgen.cli.signals import unwinding_on_signals
from rtlgen.description.load import load_laws, load_machine
from rtlgen.driver.commands import announce, not_installed
from rtlgen.encoding.derivation import machine_code
from rtlgen.proof.cache import ProofCache
from rtlgen.search.lint import unreachable_laws
from tiler.support.cache import cache_folder
from tiler.support.diagnostics import Diagnostic, error

EXAMPLES = """\
  rtlgen check my.rtl
  rtlgen check my.rtl --with vectors --seed 2    also an optional group, on other operands and states"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("description", metavar="DESCRIPTION", help="a shipped machine's name, or a path")
    parser.add_argument(
        "--with", dest="groups", metavar="GROUP,…", type=comma_list, default=(), help="turn on optional feature groups"
    )
    parser.add_argument("--seed", type=int, default=0, help="try other operands and states")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    machine = load_machine(find_description(arguments.description))
    instructions = choose_instructions(machine, arguments.groups, ())
    if machine.conventions and (link := link_command(machine)):
        toolchain = machine.conventions.toolchain
        if not shutil.which(link[0]):
            raise error(None, not_installed(toolchain, link[0]))
        announce(arguments.description, [*link, *toolchain.libraries])
    with unwinding_on_signals():
        report = check_instructions(machine, instructions, arguments.seed)
        code = machine_code(machine, arguments.groups, (), ProofCache(cache_folder() / "proofs"))
        encoded = code and check_encodings(code, link_command(machine), arguments.seed)
    warnings = lint(machine, instructions)
    warnings += [
        Diagnostic(law.position, f"the search can never apply the law {law.name}", "warning")
        for law in unreachable_laws(machine, load_laws(LAWS, machine.storage.word))
    ]
    errors = [*report.diagnostics(), *(encoded.faults if encoded else ())]
    for diagnostic in (*warnings, *errors):
        print(diagnostic, file=sys.stderr)

    counts = {name: getattr(report, name) for name in ("instructions", "alternatives", "cases", "states")}
    if arguments.json:
        findings = {
            "mismatches": [_as_json(each) for each in report.mismatches],
            "unexercised": [{"name": each.name, "position": str(each.position)} for each in report.unexercised],
            "warnings": [{"position": str(each.position), "message": each.message} for each in warnings],
        }
        print(json.dumps(counts | findings | {"encodings": encoded and _encodings_as_json(encoded)}, indent=2))
    else:
        counts |= {"mismatches": len(report.mismatches), "not exercised": len(report.unexercised)}
        print(f"{machine.name}: " + ", ".join(f"{count:,} {what}" for what, count in counts.items()))
        if encoded:
            others = f"{encoded.equivalent:,} in an equivalent encoding, {len(encoded.faults):,} mismatches"
            print(f"  encodings: {encoded.forms:,} forms, {encoded.cases:,} cases, {others}")
    return 1 if errors else 0


def _encodings_as_json(report: EncodingReport) -> dict[str, Any]:
    faults = [{"position": str(each.position), "message": each.message} for each in report.faults]
    return {"forms": report.forms, "cases": report.cases, "equivalent": report.equivalent, "mismatches": faults}


def _as_json(mismatch: Mismatch) -> dict[str, Any]:
    instruction = mismatch.instruction
    cause = {"rejected": mismatch.cause} if isinstance(mismatch.cause, str) else asdict(mismatch.cause)
    return {"name": instruction.name, "position": str(instruction.position), "assembly": mismatch.assembly} | cause
