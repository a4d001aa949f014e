"""The names that reach the assembler. None of them can carry assembler text, and no two collide."""

import re

from tiler.cmm.report import Report, quoted
from tiler.cmm.syntax import Token

_GLOBAL_SUFFIX = ".global"
_LINKER_NAME = re.compile(r"[A-Za-z_.$@][\w.$@]*", re.ASCII)
_SECTION_NAME = re.compile(r"\.?[A-Za-z_][\w.-]*", re.ASCII)
_ASSEMBLERS_OWN = re.compile(r"\.|\.L.*|\.(text|data|rodata|bss)")


def unquoted(token: Token) -> str:
    return token.text[1:-1] if token.text[0] == '"' else token.text


def section_name(token: Token, report: Report) -> str:
    name = unquoted(token)
    if not _SECTION_NAME.fullmatch(name):
        report.error(token.at, "a section's name starts with a letter and is made of letters, digits and `_ . -`")
    return name.removeprefix(".")


def global_symbol(name: str) -> str:
    """The common symbol of a global variable, which is the same in every unit."""
    return re.sub(r"\W", lambda odd: f"{'_' * (odd.start() == 0)}.{ord(odd[0]):02x}", name) + _GLOBAL_SUFFIX


class Symbols:
    """Ask for every linker name before any private one."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._linker_names: set[str] = set()
        self._uses: dict[str, int] = {}

    def linker_name(self, token: Token) -> str:
        name = unquoted(token)
        if not _LINKER_NAME.fullmatch(name):
            self._report.error(token.at, "a linker name is made of letters, digits and `. _ $ @`, with no digit first")
        elif _ASSEMBLERS_OWN.fullmatch(name) or name.endswith(_GLOBAL_SUFFIX):
            self._report.error(token.at, f"the linker name {quoted(name)} is reserved; choose another with `as`")
        self._linker_names.add(name)
        return name

    def private(self, name: str) -> str:
        """A symbol that a debugger's user can recognize. Its suffix keeps it from looking like a register."""
        stem = re.sub(r"^\.|[$@]", "_", name) + ".local"
        while True:
            count = self._uses[stem] = self._uses.get(stem, 0) + 1
            candidate = stem if count == 1 else f"{stem}{count}"
            if candidate not in self._linker_names:
                return candidate
