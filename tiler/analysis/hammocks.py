"""Hammocks: branches whose ways meet again after at most one block each."""

from typing import NamedTuple

from tiler.rtl.exits import Branch, Goto
from tiler.rtl.graph import Block, Procedure


class Hammock(NamedTuple):
    head: str
    arms: tuple[str, ...]
    join: str


def hammock_at(head: Block, procedure: Procedure, predecessors: dict[str, list[str]]) -> Hammock | None:
    def beyond(label: str) -> str:
        leaving = procedure.blocks[label].exit
        return leaving.target if isinstance(leaving, Goto) and len(predecessors.get(label, ())) == 1 else label

    if isinstance(head.exit, Branch) and (join := beyond(head.exit.if_true)) == beyond(head.exit.if_false):
        return Hammock(head.label, tuple(dict.fromkeys(each for each in head.exit.successors() if each != join)), join)
    return None
