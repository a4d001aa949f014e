"""The syntax tree of a description."""

from typing import Any, NamedTuple

from tiler.support.diagnostics import Position


class Node(NamedTuple):
    """`kind` is a rule or alias of the grammar, with a part for each child, or one of these leaves.

    name, register_name, mark    its text
    number                       its value
    string                       pieces of text, and a `field` (expression, style) for each pair of braces
    """

    kind: str
    position: Position
    parts: tuple[Any, ...]

    @property
    def text(self) -> str:
        return str(self.parts[0])


class Declaration(NamedTuple):
    node: Node
    """Of kind "broken" if the line has a syntax error."""
    block: "tuple[Declaration, ...]"
    names: tuple[str, ...]
    """What the line declares or meant to, so that its failure is not reported again at each use."""
