"""A decision tree over layouts. A node switches on the bits that all of its layouts fix, and is made when reached."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from operator import and_

from rtlgen.encoding.layouts import Layout


class DecisionTree:
    def __init__(self, layouts: Sequence[Layout], tested: int = 0) -> None:
        self.layouts = layouts
        """Those that remain, in the order given."""
        self._tested = tested
        self.mask = reduce(and_, (each.mask for each in layouts)) & ~tested if len(layouts) > 1 else 0
        """Zero at a leaf."""

    @cached_property
    def branches(self) -> "dict[int, DecisionTree]":
        """By the image's bits under the mask."""
        groups: dict[int, list[Layout]] = {}
        for each in self.layouts:
            groups.setdefault(each.bits & self.mask, []).append(each)
        return {bits: DecisionTree(group, self._tested | self.mask) for bits, group in groups.items()}

    def candidates(self, image: int) -> list[Layout]:
        """The layouts whose fixed bits the image has."""
        node: DecisionTree | None = self
        while node and node.mask:
            node = node.branches.get(image & node.mask)
        return [each for each in node.layouts if image & each.mask == each.bits] if node else []

    def leaves(self) -> Iterator[Sequence[Layout]]:
        if not self.mask:
            yield self.layouts
        for each in self.branches.values() if self.mask else ():
            yield from each.leaves()
