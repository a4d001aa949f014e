"""Metadata, which is most of a file made with -g. It is kept as text, and a node is read only when it is asked for."""

import re
from typing import NamedTuple

from tiler.support.source import source_bytes

_FIELD = re.compile(r'(\w+): ("[^"]*"|[^,)]*)')
_ESCAPE = re.compile(rb"\\([0-9A-Fa-f]{2}|\\)")
_LONGEST_CHAIN = 1000


def string_bytes(quoted: str) -> bytes:
    """What a string stands for, given with its quotes."""
    text = source_bytes(quoted[1:-1])
    return _ESCAPE.sub(lambda found: b"\\" if found[1] == b"\\" else bytes([int(found[1], 16)]), text)


def string_text(quoted: str) -> str:
    return string_bytes(quoted).decode("utf-8", "surrogateescape")


class SourceLine(NamedTuple):
    file: str
    directory: str
    line: int


class Metadata:
    def __init__(self) -> None:
        self.nodes: dict[str, str] = {}
        """The text of each node, by its name, such as `!7`."""
        self._files: dict[str, tuple[str, str] | None] = {}

    def source_line(self, name: str) -> SourceLine | None:
        """Of a DILocation or a DISubprogram."""
        line = self._fields(name).get("line", "")[:9]
        file = self._file_of(name) if line.isdecimal() and int(line) else None
        return file and SourceLine(*file, int(line))

    def branch_weights(self, name: str) -> tuple[int, ...]:
        node = self.nodes.get(name, "")
        return tuple(map(int, re.findall(r"i32 ([0-9]{1,10})\b", node))) if '"branch_weights"' in node else ()

    def has_flag(self, flag: str) -> bool:
        """Whether the module's flags include one of this name."""
        flags = re.findall(r"!\d+", self.nodes.get("!llvm.module.flags", ""))
        return any(f'!"{flag}"' in self.nodes.get(each, "") for each in flags)

    def _fields(self, name: str) -> dict[str, str]:
        return dict(_FIELD.findall(self.nodes.get(name, "")))

    def _file_of(self, name: str) -> tuple[str, str] | None:
        scope = self._fields(name).get("scope", name) if "file" not in self._fields(name) else name
        if scope not in self._files:
            self._files[scope], fields = None, self._fields(scope)
            for _ in range(_LONGEST_CHAIN):
                if "filename" in fields:
                    self._files[scope] = string_text(fields["filename"]), string_text(fields.get("directory", '""'))
                if "filename" in fields or not fields:
                    break
                fields = self._fields(fields.get("file") or fields.get("scope", ""))
        return self._files[scope]
