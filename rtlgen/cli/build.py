"""Generate and prove a back end."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from rtlgen.build_options import BuildOptions, find_description
from rtlgen.cli.console import comma_list, progress, refuse_to_overwrite, write_output
from rtlgen.description.includes import source_files
from rtlgen.driver.backends import built
from rtlgen.driver.trial import shortcomings
from tiler.support.diagnostics import Diagnostic
from tiler.target.backend import Backend
from tiler.target.shapes import tile_shapes

EXAMPLES = """\
  rtlgen build my.rtl                                   find out which tiles are missing
  rtlgen build my.rtl --without 'neg*' -o less.backend  do without some instructions"""

_ESSENTIAL = ("move", "number", "address", "load", "store", "add", "jump", "call", "return")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("description", metavar="DESCRIPTION", help="a shipped machine's name, or a path")
    parser.add_argument("-o", dest="output", metavar="FILE", help="also write the back end here, for --target")
    parser.add_argument("--force", action="store_true", help="ignore the cache, proofs included")
    lists: dict[str, Any] = {"type": comma_list, "action": "extend", "default": []}
    parser.add_argument("--with", dest="groups", metavar="GROUP,…", help="turn on these feature groups", **lists)
    parser.add_argument("--without", metavar="GLOB,…", help="leave out matching instructions and groups", **lists)
    parser.add_argument(
        "--rules", metavar="FILE", type=Path, action="append", default=[], help="prove and take in a library of rules"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    choices = tuple(arguments.groups), tuple(arguments.without)
    options = BuildOptions(find_description(arguments.description), *choices, rules=tuple(arguments.rules))
    refuse_to_overwrite(arguments.output, [*source_files(options.description), *options.rules])
    if options.without:
        _warn_of_idle_globs(options)
    with progress(f"building {arguments.description}") as show:
        backend, data = built(options, arguments.force, show)
    if arguments.output:
        write_output(arguments.output, data)
    facts = _facts(backend)
    print(json.dumps(facts, indent=2) if arguments.json else _summary(facts))
    target = arguments.output or arguments.description
    for kind, names in (("missing", facts["missing"]), ("unproved", backend.unproved_tiles)):
        if names:
            names = sorted(names, key=lambda name: name not in _ESSENTIAL)
            message = f"{kind}: {', '.join(names)}\n  `rtlgen explain {target} {names[0]}` says why"
            if essential := [name for name in names if name in _ESSENTIAL]:
                message += f"\n  nearly every program needs {', '.join(essential)}; the others can wait until one does"
            print(Diagnostic(None, message, "warning"), file=sys.stderr)
    if facts["shortcomings"]:
        message = "\n  ".join([f"{backend.name} has its tiles, but cannot compile these:", *facts["shortcomings"]])
        print(Diagnostic(None, message, "warning"), file=sys.stderr)
    for kind, names in (("laws", backend.summary.unproved_laws), ("forms", backend.summary.unproved_forms)):
        if names:
            print(Diagnostic(None, "\n  ".join([f"unproved {kind}:", *names]), "warning"), file=sys.stderr)
    return 0


def _warn_of_idle_globs(options: BuildOptions) -> None:
    # Imported here, so that a cached build with no `--without` does not load the generator.
    from rtlgen.analysis.instruction_set import idle_globs
    from rtlgen.description.load import load_machine

    for warning in idle_globs(load_machine(options.description), options.without):
        print(warning, file=sys.stderr)


def _facts(backend: Backend) -> dict[str, Any]:
    summary, tiles = backend.summary, backend.tiles.values()
    shapes = tile_shapes(backend.storage.word, backend.conventions)
    described = backend.encodings.instructions if backend.encodings else ()
    return {
        "name": backend.name,
        "instructions": summary.instructions,
        "forms": len(backend.tables.forms),
        "forms_proved": summary.forms_proved,
        "states": len(backend.tables.states),
        "location_sets": len(summary.location_sets),
        "laws": summary.laws,
        "pool": list(summary.pool_sizes),
        "tiles": len(tiles),
        "proved": sum(each.proved for each in tiles),
        "rules": sum(map(len, backend.rules.values())),
        "missing": list(summary.missing),
        "library": [each.name for each in tiles if each.calls_library],
        "defined": [each for each in shapes if each not in backend.tiles and each not in summary.missing],
        "encoded": sum(each.pattern is not None for each in described),
        "unencoded": sorted({each.name for each in described if each.pattern is None}),
        "shortcomings": list(shortcomings(backend)),
        "unproved": [*backend.unproved_tiles, *summary.unproved_laws, *summary.unproved_forms],
    }


def _summary(facts: dict[str, Any]) -> str:
    instructions, sets = _count(facts["instructions"], "instruction"), _count(facts["location_sets"], "location set")
    lines = [
        f"{facts['name']}: {instructions}, {sets}",
        f"  recognizer  {facts['forms']} forms, {facts['forms_proved']} proved, {facts['states']} states",
        f"  laws        {facts['laws']} proved",
        f"  pool        {', '.join(map(str, facts['pool']))} entries, by round",
        f"  tiles       {facts['tiles']} found, {facts['proved']} proved, {len(facts['missing'])} missing",
        f"  rules       {facts['rules']} synthesized and proved",
    ]
    if facts["encoded"]:
        lines.append(f"  encodings   {facts['encoded']} proved")
    lines += (f"  {kind:<12}{', '.join(facts[kind])}" for kind in ("unencoded", "library", "defined") if facts[kind])
    return "\n".join(lines)


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"
