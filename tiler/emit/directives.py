"""The assembler directives that go among a procedure's instructions."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Directives:
    opening: list[str] = field(default_factory=list)
    closing: list[str] = field(default_factory=list)
    within: dict[str, dict[int, list[str]]] = field(default_factory=dict)
    """By label and position. Position n is just before a block's RTL n; its exit has the next one, then
    each delay slot, and then what follows."""

    def add(self, label: str, position: int, lines: Iterable[str]) -> None:
        self.within.setdefault(label, {}).setdefault(position, []).extend(lines)
