"""Seeded damage to valid C--, from single bytes up to whole lines."""

import os
import re
import subprocess
import time
from itertools import count, takewhile
from random import Random

from rtlgen.driver.front_ends import compile_source
from tests.support.running import backend
from tiler.pipeline import Compilation
from tiler.support.diagnostics import InputError
from tiler.support.source import decode_source

_TOKEN = re.compile(rb'"(?:[^"\\\n]|\\.)*"|%?[\w.$@]+|::|[<>=!]=|<<|>>|\S')
_COMMENT = re.compile(rb"/\*.*?\*/|//[^\n]*", re.DOTALL)
_TYPES = [b"bits%d" % width for width in (0, 1, 2, 7, 8, 16, 24, 32, 33, 64, 65, 128, 4096, 10**12)]
_NUMBERS = [b"0", b"1", b"-1", b"31", b"32", b"4096", b"70000", b"0x80000000", b"0xffffffff", b"1.5", b"9" * 5000]
_STRINGS = [b'"float"', b'"signed"', b'"C"', b'"paranoid C"', b'"notail"', b'"bss"', b'"text"', b'"data"', b'""']
_PHRASES = [
    b"...", b"also aborts", b"never returns", b'foreign "C"', b'foreign "paranoid C"', b'"float"', b"jump",
    b"aligned 1",
    b"return;", b"<0/1>", b"%%p", b"pragma p {", b"/*", b'\n# 3 "x"\n', b"\xff", b"\0", b"\xef\xbb\xbf", b"'", b"`",
]  # fmt: skip


def mutated(sources, seed):
    random = Random(seed)
    text = _COMMENT.sub(b"", random.choice(sources))
    for _ in range(random.choice([1, 1, 1, 2, 4])):
        text = random.choice([_swap_alike] * 6 + [_insert, _delete, _move_line, _flip_byte])(text, random) or b";"
    return text


def _class_of(token):
    if token.startswith(b"bits") or token == b"word":
        return "type"
    return "number" if token[:1].isdigit() else "name" if token[:1].isalpha() else token[:1] in b'%"' and token[:1]


def _tokens(text):
    return list(_TOKEN.finditer(text)) or [re.match(b"", text)]


def _swap_alike(text, random):
    """The likeliest to leave a valid program, and so to reach the back end."""
    tokens = _tokens(text)
    old = random.choice(tokens)
    kind = _class_of(old[0])
    unusual = {"type": _TYPES, "number": _NUMBERS, b'"': _STRINGS}.get(kind)
    near = [each[0] for each in tokens if _class_of(each[0]) == kind and abs(each.start() - old.start()) < 400]
    new = random.choice(unusual if unusual and random.random() < 0.7 else near)
    if kind == "type" and random.random() < 0.5:
        return text.replace(old[0], new)
    return text[: old.start()] + new + text[old.end() :]


def _insert(text, random):
    at = random.choice(_tokens(text)).start()
    return text[:at] + random.choice(_PHRASES) + b" " + text[at:]


def _delete(text, random):
    token = random.choice(_tokens(text))
    return text[: token.start()] + (text[token.end() :] if random.random() < 0.9 else b"")


def _move_line(text, random):
    lines = text.split(b"\n")
    index = random.randrange(len(lines))
    line = lines.pop(index) if random.random() < 0.6 else lines[index]
    if random.random() < 0.7:
        lines.insert(max(0, index + random.randrange(-6, 7)), line)
    return b"\n".join(lines)


def _flip_byte(text, random):
    at = random.randrange(len(text))
    return text[:at] + bytes([random.randrange(256)]) + text[at + 1 :]


def seeds(tries):
    """RTLGEN_FUZZ_SECONDS replaces the number of tries with a duration, and RTLGEN_FUZZ_SEED is the first seed."""
    first = int(os.environ.get("RTLGEN_FUZZ_SEED", "0"))
    if "RTLGEN_FUZZ_SECONDS" not in os.environ:
        return range(first, first + tries)
    end = time.monotonic() + float(os.environ["RTLGEN_FUZZ_SECONDS"])
    return takewhile(lambda seed: time.monotonic() < end, count(first))


def compiles(data, file, target, level, folder):
    try:
        assembly = compile_source(Compilation(backend(target), level, verify=True), decode_source(data, file), file)
    except InputError as refusal:
        assert refusal.diagnostics
        assert all(each.position for each in refusal.diagnostics)
        assert str(refusal).replace("\n", "").replace("\t", "").isprintable()
        return False
    (folder / "test.s").write_text(assembly, errors="surrogateescape")
    command = [*backend(target).conventions.toolchain.link, "-c", "test.s"]
    assembled = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert assembled.returncode == 0, assembled.stderr
    return True
