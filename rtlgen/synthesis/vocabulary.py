"""The operators and constants that patterns are made of, taken from the compiler's operator table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rtlgen.synthesis.enumeration import Component
from tiler.rtl.operators import MIRRORED, OPERATORS, OPTIONAL, apply
from tiler.rtl.terms import Op, Term, formal, mask, number, subterms
from tiler.support.diagnostics import error

_USUAL: tuple[Op, ...] = ("add", "sub", "mul", "neg", "and", "or", "xor", "com", "shl", "shrl", "shra", "rotl", "rotr")
_USUAL_CONSTANTS = (0, 1, -1)

_SIGNATURES = {name: f"{each.operands}->{each.result}" for name, each in OPERATORS.items() if name not in OPTIONAL}
_ON_WORDS = [name for name, signature in _SIGNATURES.items() if signature in ("n->n", "nn->n")]
_TESTS = [name for name, signature in _SIGNATURES.items() if signature == "nn->b"]
_AVAILABLE: tuple[Op, ...] = (*_ON_WORDS, *_TESTS, "sx")


@dataclass(frozen=True)
class Vocabulary:
    word: int
    operators: tuple[Op, ...]
    constants: tuple[int, ...]
    is_open: bool = False
    """Whether it may grow by the operators that the instructions themselves mention."""

    def suited_to(self, meanings: Iterable[Term]) -> "Vocabulary":
        mentioned = {part.op for meaning in meanings for part in subterms(meaning)} if self.is_open else set()
        if not mentioned.isdisjoint(MIRRORED):
            mentioned.update(MIRRORED)
        added = (name for name in _AVAILABLE if name in mentioned and name not in self.operators)
        return Vocabulary(self.word, (*self.operators, *added), self.constants)

    def with_constants(self, more: Iterable[int]) -> "Vocabulary":
        return Vocabulary(self.word, self.operators, (*self.constants, *sorted(set(more) - set(self.constants))))

    def components(self) -> tuple[Component, ...]:
        """A comparison among them yields the word 0 or 1."""
        constants = (Component(number(each, self.word), 0, self.word) for each in self.constants)
        return (*constants, *(each for name in self.operators for each in self._of_operator(name)))

    def conditions(self) -> tuple[Component, ...]:
        """What a branch may test."""
        x, y = formal(0, self.word), formal(1, self.word)
        names = (*MIRRORED, "add_overflows", "sub_overflows")
        return tuple(Component(apply(name, x, y), 2, self.word, is_last=True) for name in names)

    def _of_operator(self, name: Op) -> Iterator[Component]:
        word = self.word
        operands = [formal(index, word) for index in range(len(OPERATORS[name].operands))]
        if name == "sx":
            low_parts = [apply("lobits", *operands, width=width) for width in (8, 16, 32) if width < word]
            meanings = [apply("sx", each, width=word) for each in low_parts]
        elif name in _TESTS:
            meanings = [apply("zx", apply("bit", apply(name, *operands)), width=word)]
        else:
            meanings = [apply(name, *operands)]
        return (Component(each, len(operands), word) for each in meanings)


def choose_vocabulary(word: int, names: Sequence[str] = ()) -> Vocabulary:
    """That of some operators' names and numbers or, with none, the usual one."""
    if not names:
        return Vocabulary(word, _USUAL, tuple(dict.fromkeys(each & mask(word) for each in _USUAL_CONSTANTS)), True)
    constants = []
    for name in names:
        if name not in _AVAILABLE:
            try:
                constants.append(int(name, 0))
            except ValueError:
                known = ", ".join(_AVAILABLE)
                raise error(None, f"'{name}' is neither a number nor one of these operators: {known}") from None
            if not -(1 << word - 1) <= constants[-1] <= mask(word):
                raise error(None, f"the constant {name} does not fit a word of {word} bits")
    operators = tuple(name for name in _AVAILABLE if name in names)
    return Vocabulary(word, operators, tuple(sorted({each & mask(word) for each in constants})))
