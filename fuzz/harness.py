"""What the testers, and the tests, need of the compiler."""

from functools import cache

from rtlgen.build_options import find_description, shipped_names
from rtlgen.driver.backends import load_backend
from rtlgen.driver.front_ends import lower_source
from tiler.cmm.front import translate
from tiler.interpreter.run import interpret
from tiler.target.storage import Storage

LEVELS = (0, 1, 2)
"""-O3 is too slow to run everything at, and has tests of its own."""
TARGETS = [each for each in shipped_names() if "\ntoolchain:" in find_description(each).read_text()]
"""Those whose programs can be linked and run."""

backend = cache(load_backend)


def interpret_text(*texts, word=32, big_endian=False, **options):
    """Run units of C-- on the interpreter, straight after lowering."""
    units = [translate(text, "test.cmm", word, big_endian) for text in texts]
    return interpret(units, Storage(word, big_endian, {}), **{"strict": True, **options})


def prepared_unit(compilation, text, file):
    """A unit that is ready for the passes on procedures."""
    unit = lower_source(compilation, text, file)
    compilation.run_unit_passes(unit)
    return unit
