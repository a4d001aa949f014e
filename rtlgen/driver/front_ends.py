"""Handing source text to a front end, and its unit to the pipeline."""

from tiler.cmm.front import translate
from tiler.pipeline import Compilation
from tiler.rtl.unit import Unit


def lower_source(compilation: Compilation, text: str, file: str) -> Unit:
    storage = compilation.backend.storage
    with compilation.timing("parse"):
        return translate(text, file, storage.word, storage.big_endian)


def compile_source(compilation: Compilation, text: str, file: str) -> str:
    return compilation.assembly(lower_source(compilation, text, file))
