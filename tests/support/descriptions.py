"""Small descriptions, written in the tests that load them."""

import re
from pathlib import Path
from textwrap import dedent

from rtlgen.description.elaboration import Elaboration
from tiler.support.diagnostics import InputError

SHIPPED = Path(__file__).parents[2] / "descriptions"

PRELUDE = """\
word 32 bits
memory little_endian
registers r : 8 of 32 bits spelled "r{0..5}", "sp lr" style byte "b0 b1"
register flags : 4 bits
operand rd, ra, rb : register $r
operand imm : signed 16 bits
operand count : unsigned 5 bits
operand target : label within 4096
"""


def whole_text(path):
    """A description with each include replaced by its text, for tests that change it or save it elsewhere."""
    return re.sub(r'(?m)^include "(.*)"$', lambda found: whole_text(path.parent / found[1]), path.read_text())


def manual_example(title):
    """The `conventions` block of the manual that opens with this comment."""
    manual = (SHIPPED.parent / "docs/descriptions.md").read_text()
    return re.search(rf"(?ms)^conventions: +# {title}\b.*?(?=^```|^conventions:)", manual)[0]


def machine(text, prelude=PRELUDE):
    return Elaboration().machine(prelude + dedent(text), "test.rtl")


def instruction(line, declarations=""):
    (only,) = machine(f"{dedent(declarations)}\ninstructions:\n  {line}").instructions
    return only


def laws(text, word=32):
    return {law.name: law for law in Elaboration().laws(dedent(text), "laws.rtl", word)}


def mistakes(text, prelude=PRELUDE):
    """Each as the text from its caret to the end of the line, and its message."""
    try:
        machine(text, prelude)
    except InputError as failure:
        return [(where and where.text[where.column - 1 :], message) for where, message, _ in failure.diagnostics]
    return []


def template_text(template):
    return "".join(
        part if isinstance(part, str) else f"<{part.term}{':' * bool(part.style)}{part.style}>" for part in template
    )
