"""Disjoint sets."""

from collections.abc import Iterable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class UnionFind(Generic[_Item]):
    """An item is alone in its set until it is first joined."""

    def __init__(self, pairs: Iterable[tuple[_Item, _Item]] = ()) -> None:
        self._parents: dict[_Item, _Item] = {}
        for pair in pairs:
            self.union(*pair)

    def find(self, item: _Item) -> _Item:
        parents = self._parents
        while (parent := parents.get(item)) is not None:
            parents[item] = item = parents.get(parent, parent)
        return item

    def union(self, item: _Item, into: _Item) -> None:
        """The representative of `into` then stands for both sets."""
        item, into = self.find(item), self.find(into)
        if item != into:
            self._parents[item] = into

    def groups(self, items: Iterable[_Item]) -> list[list[_Item]]:
        """The items by set, each group and each member in the order given."""
        found: dict[_Item, list[_Item]] = {}
        for item in items:
            found.setdefault(self.find(item), []).append(item)
        return list(found.values())
