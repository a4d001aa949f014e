"""Show how a tile was found, or which instruction an RTL is."""

import argparse
import re
from difflib import get_close_matches

from rtlgen.cli.console import progress
from rtlgen.description.load import parse_rtl
from rtlgen.driver.backends import load_backend
from rtlgen.explain.recognition import explain_rtl
from rtlgen.explain.tiles import explain_tile
from tiler.rtl.terms import BOOL, assign, goto, symbol, temp
from tiler.support.diagnostics import error
from tiler.target.backend import Backend
from tiler.target.shapes import TARGET, tile_shapes

EXAMPLES = """\
  rtlgen explain my.rtl                   list the tiles
  rtlgen explain my.rtl rem               how one was found, or why it was not
  rtlgen explain my.rtl 't0 := t1 + 8'    the instruction that does this, or why none does"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help="a shipped machine's name, a description or a built back end")
    parser.add_argument(
        "subject",
        metavar="TILE-OR-RTL",
        nargs="?",
        help="a tile's name, such as rem, or an RTL, such as 't0 := t1 + 8' (default: list the tiles)",
    )


def run(arguments: argparse.Namespace) -> int:
    with progress(f"building {arguments.target}") as show:
        backend = load_backend(arguments.target, show)
    shapes, subject = tile_shapes(backend.storage.word, backend.conventions, backend.tiles), arguments.subject
    if subject is None:
        lines = [
            f"{name:<22}{shape}{'' if name in backend.tiles else '    (missing)'}" for name, shape in shapes.items()
        ]
    elif subject in shapes:
        lines = list(explain_tile(subject, backend))
    elif re.fullmatch(r"[\w.]*", subject):
        similar = [name for name in shapes if subject in name.split(".")] or get_close_matches(subject, shapes)
        hint = f"; did you mean {' or '.join(similar)}?" if similar else "."
        raise error(None, f"there is no tile '{subject}'{hint} `rtlgen explain {arguments.target}` lists them")
    else:
        lines = _of_rtl(subject, backend)
    print("\n".join(lines))
    return 0


def _of_rtl(text: str, backend: Backend) -> list[str]:
    term = parse_rtl(text, backend)
    if term.op != "rtl":
        # An expression alone asks how to compute it, and a condition how to branch on it.
        is_condition = term.width == BOOL
        term = goto(symbol(TARGET, backend.storage.word), term) if is_condition else assign(temp(0, term.width), term)
    return list(explain_rtl(term, backend))
