"""Elaborates the `board` block: the memories and devices of a machine with no operating system."""

from rtlgen.description.platform.settings import Key, Settings, one
from rtlgen.description.values import as_integer
from tiler.target.board import Board

_NUMBER = one(lambda value: as_integer(value, 0, 1 << 64))
_MEMORY = Key(_NUMBER, {"size": _NUMBER}, required=["size"])

BOARD_KEYS = {"rom": _MEMORY, "ram": _MEMORY, "console": Key(_NUMBER), "exit": Key(_NUMBER), "stack": Key(_NUMBER)}


def board(settings: Settings) -> Board:
    def extent(name: str) -> tuple[int, int] | None:
        return next(((each.value, each.options["size"]) for each in settings.all(name)), None)

    return Board(extent("rom"), extent("ram"), settings.get("console"), settings.get("exit"), settings.get("stack"))
