"""What a machine's addressing modes can do for a run of accesses, as the recognizer tells."""

from tiler.analysis.costs import placeholder
from tiler.rtl.operators import apply
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import FLOAT, Term, assign, effect, memory, number, parallel, symbol, temp
from tiler.target.backend import Backend


class Addressing:
    """Each question is about loads of one width. Stores are taken to have the same modes."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._base, self._index = placeholder(1, backend), placeholder(2, backend)

    def takes_symbols(self) -> bool:
        """Whether one access can add two registers and a symbol, so that no base needs a register."""
        word = self._backend.storage.word
        return self.can_index(word, number(1, word), symbol("data", word))

    def reaches(self, width: int, offset: int) -> bool:
        return self._accepts(assign(*self._load(width, _plus(self._base, number(offset, self._base.width)))))

    def can_index(self, width: int, scale: Term, offset: Term | None = None) -> bool:
        """Whether one access can add a register, a scaled register and perhaps a constant."""
        address = apply("add", self._base, apply("mul", self._index, scale))
        return scale.op == "number" and self._accepts(assign(*self._load(width, _plus(address, offset))))

    def can_step(self, width: int, step: Term, first: bool) -> bool:
        """Whether an access can step its pointer, either first or afterwards."""
        stepped = apply("add", self._base, step if step.op == "number" else self._index)
        access = effect(*self._load(width, stepped if first else self._base))
        return self._accepts(parallel([access, effect(self._base, stepped)]))

    def _load(self, width: int, address: Term) -> tuple[Term, Term]:
        word, fetched = self._backend.storage.word, memory(address, width)
        if width > word:
            return temp(0, width, FLOAT), fetched
        return temp(0, word), apply("zx", fetched, width=word)

    def _accepts(self, rtl: Term) -> bool:
        return bool(self._backend.recognizer.matches(simplify(rtl)))


def _plus(address: Term, offset: Term | None) -> Term:
    return apply("add", address, offset) if offset else address
