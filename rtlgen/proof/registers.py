"""How a machine's registers overlap: each is a run of pieces, and pieces are independent of each other."""

from math import gcd
from typing import NamedTuple

from tiler.rtl.terms import Term, make, private_op
from tiler.target.storage import Space, Storage


class _Place(NamedTuple):
    root: str
    """The space that owns the bits."""
    offset: int


class RegisterFile:
    """A piece is a term that stands for a location. Without a storage, every register is one piece."""

    def __init__(self, storage: Storage | None) -> None:
        spaces = storage.spaces if storage else {}
        self._places = {each: _place(each, space, spaces) for space in spaces.values() for each in space.registers}
        sizes: dict[str, int] = {}
        for register, place in self._places.items():
            sizes[place.root] = gcd(sizes.get(place.root, 0), register.width)
        self._pieces = {
            register: tuple(
                make(private_op("piece"), sizes[root], (), (root, bit))
                for bit in range(offset, offset + register.width, sizes[root])
            )
            for register, (root, offset) in self._places.items()
        }

    def pieces(self, location: Term) -> tuple[Term, ...]:
        """Lowest first."""
        return self._pieces.get(location, (location,))

    def spoiled_by(self, location: Term) -> list[Term]:
        """The pieces that share storage with a location in some other encoding, so that a write undefines them."""
        if location not in self._places:
            return []
        root, units = self._places[location].root, location.register.units
        others = (other for other, place in self._places.items() if other.register.units & units and place.root != root)
        return list(dict.fromkeys(piece for other in others for piece in self._pieces[other]))

    def within(self, units: int) -> set[Term]:
        """The pieces of the registers that lie wholly inside these units."""
        return {piece for each, pieces in self._pieces.items() if not each.register.units & ~units for piece in pieces}

    def holder(self, piece: Term) -> Term:
        """The narrowest register that holds a piece, to name it by."""
        holders = (register for register, pieces in self._pieces.items() if piece in pieces)
        return min(holders, key=lambda register: register.width, default=piece)


def _place(register: Term, space: Space, spaces: dict[str, Space]) -> _Place:
    while space.parent is not None and space.encoding is None:
        space = spaces[space.parent]
    return _Place(space.name, register.register.cell * register.width)
