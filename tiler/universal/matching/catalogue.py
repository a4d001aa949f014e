"""The instructions that tree covering cannot select, sorted by what their RTLs look like."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from tiler.rtl.simplify import simplify
from tiler.rtl.terms import Term, is_described, leaves, unfold
from tiler.target.backend import Backend
from tiler.target.operands import RegisterOperand
from tiler.target.recognizer import Recognizer


class Pattern(NamedTuple):
    """The value that an instruction computes from registers, over variables."""

    written: Term
    """As the recognizer knows it."""
    meaning: Term
    """The same, or the definition of the described operator that it is."""


class Catalogue(NamedTuple):
    pairs: frozenset[tuple[str, str]]
    """Several results: the `kind` of each of two effects that some instruction has."""
    choices: list[Pattern]
    """Control flow inside: values that are a `select` on something other than flags."""
    vectors: list[Pattern]
    """Disjoint results: values that are several of equal width side by side."""


def kind(effect: Term) -> str:
    """Enough of an effect to rule out most pairs without asking the recognizer."""
    location, value = effect.args
    if effect.op != "set" or location.op == "memory":
        return "store"
    if is_described(value) and location.op == "register":
        return "flags"
    return "load" if leaves(value, "memory") else value.op


def parts(vector: Term) -> list[Term]:
    """Of a concatenation, lowest first."""
    return parts(vector.args[1]) + parts(vector.args[0]) if vector.op == "concat" else [vector]


_catalogues: WeakKeyDictionary[Recognizer, Catalogue] = WeakKeyDictionary()


def catalogue_of(backend: Backend) -> Catalogue:
    if backend.recognizer not in _catalogues:
        _catalogues[backend.recognizer] = _sort_forms(backend)
    return _catalogues[backend.recognizer]


def _sort_forms(backend: Backend) -> Catalogue:
    pairs, choices, vectors = set(), [], []
    for form in backend.tables.forms:
        first, *rest = form.pattern
        if len(rest) == 1:
            pairs.add((kind(first), kind(rest[0])))
        elif not rest and first.op == "set" and first.args[0].op == "variable":
            written = first.args[1]
            value = simplify(unfold(written)) if is_described(written) else written
            if value.width != backend.storage.word or leaves(value, "register", "memory", "undefined"):
                continue
            if all(isinstance(each, RegisterOperand) for each in form.operands):
                if value.op == "select":
                    choices.append(Pattern(written, value))
                elif value.op == "concat" and len({part.width for part in parts(value)}) == 1:
                    vectors.append(Pattern(written, value))
    return Catalogue(frozenset(pairs | {(second, first) for first, second in pairs}), choices, vectors)
