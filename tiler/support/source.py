"""Reading source text, for C-- and descriptions alike."""

import codecs
import sys
from pathlib import Path

from tiler.support.diagnostics import Position, error

LARGEST_FILE = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_source(path: str | Path) -> str:
    try:
        with open(path, "rb") as file:
            return decode_source(file.read(LARGEST_FILE + 1), str(path))
    except OSError as failure:
        raise error(None, f"cannot read {path}: {failure.strerror}") from None


def read_bytes(name: str) -> bytes:
    """A whole file that is not text. `-` is standard input."""
    try:
        with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as failure:
        raise error(None, f"cannot read {name}: {failure.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise error(None, f"{name} is larger than the limit of {LARGEST_FILE >> 20} MiB")
    return data


def decode_source(data: bytes, name: str) -> str:
    """Text with Unix line ends. Bytes that are not UTF-8 survive, for `source_bytes` to restore."""
    start = Position(name, 1, 1)
    if len(data) > LARGEST_FILE:
        raise error(start, f"the file is larger than the limit of {LARGEST_FILE >> 20} MiB")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as failure:
        raise error(start, f"the file starts as {encoding} but is not: {failure.reason}") from None
    return text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")


def source_bytes(text: str) -> bytes:
    """The bytes that a piece of decoded source stood for."""
    return text.encode("utf-8", "surrogateescape")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Both languages start with an ASCII character, so a zero byte beside it gives UTF-16 away.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
