"""Finds the files that a description includes. Needs no parser, so a cache can ask cheaply."""

import os
from itertools import pairwise
from pathlib import Path

from rtlgen.description.parsing.lexer import scan
from tiler.support.diagnostics import InputError, Position
from tiler.support.source import read_source

_PACKAGE = Path(__file__).parents[1]

# A wheel carries the descriptions inside the package, and a checkout has them beside it.
SHIPPED = next(each for each in (_PACKAGE / "descriptions", _PACKAGE.parent / "descriptions") if each.is_dir())


def included_path(including: str | Path, name: str) -> Path:
    """Beside the including file or, if there is none there, among the shipped descriptions."""
    beside = Path(including).parent / name
    return SHIPPED / name if not os.path.exists(beside) and os.path.isfile(SHIPPED / name) else beside


def source_files(path: str | Path) -> list[Path]:
    """A file and all that it may include, each once. What is wrong with an include is left for loading to report."""
    files, seen = [Path(path)], {os.path.realpath(path)}
    for index, file in enumerate(files):
        try:
            text = read_source(file)
        except InputError:
            if index == 0:
                raise
            continue
        for name in _included_names(text):
            other = included_path(file, name)
            if os.path.isfile(other) and os.path.realpath(other) not in seen:
                seen.add(os.path.realpath(other))
                files.append(other)
    return files


def _included_names(text: str) -> list[str]:
    names, follows = [], False
    for line in text.split("\n"):
        if follows or "include" in line:
            words = ["include"] * follows + [token.text for token in scan(Position("", 0, 0, line))]
            names += [second[1:-1] for first, second in pairwise(words) if first == "include" and second[0] in "\"'"]
            follows = words[-1:] == ["include"]
    return names
