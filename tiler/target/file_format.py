"""The back-end file: a header line with a version and a checksum, then JSON.

The JSON holds one table of terms and a tree of tagged records. A Python list is decoded an element at a
time, when first used, since a compilation touches few of a machine's forms.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

from tiler.rtl.terms import Register, Term, make, symbol
from tiler.target import backend, board, conventions, encodings, operands, rules, stages, storage, tables, tiles
from tiler.target.backend import Backend

VERSION = 2
"""Every earlier version still opens: a field that a record has gained has a default that means what was done before."""
MAGIC = b"rtlgen-backend"

_RECORDS: dict[str, Any] = {
    name: value
    for module in (backend, board, conventions, encodings, operands, rules, stages, storage, tables, tiles)
    for name, value in vars(module).items()
    if isinstance(value, type) and hasattr(value, "__dataclass_fields__") and value.__module__ == module.__name__
}
_READERS: dict[str, Any] = _RECORDS | {"Stage": stages.shorthand}
"""A record that is no longer written is read by a function that makes what has replaced it."""


class FormatError(Exception):
    """Why some bytes are not a back end that this release can read."""


def stored_fields(record: Any) -> list[str]:
    return [each.name for each in fields(record) if each.metadata.get("stored", True)]


def encode(machine: Backend) -> bytes:
    encoder = _Encoder()
    root = encoder.encode(machine)
    body = json.dumps({"backend": root, "terms": encoder.terms}, separators=(",", ":")).encode()
    return b"%s %d %s\n%s" % (MAGIC, VERSION, hashlib.sha256(body).hexdigest().encode(), body)


def decode(data: bytes) -> Backend:
    header, _, body = data.partition(b"\n")
    words = header.split()
    if len(words) != 3 or words[0] != MAGIC or not words[1].isdigit():
        raise FormatError("it does not start as a back end does")
    if words[1] not in (b"%d" % each for each in range(1, VERSION + 1)):
        raise FormatError(f"it has format version {words[1][:20].decode()}, and this release reads up to {VERSION}")
    if words[2] != hashlib.sha256(body).hexdigest().encode():
        raise FormatError("it is truncated or corrupt, since its checksum is wrong")
    try:
        document = json.loads(body)
        result = _Decoder(document["terms"]).decode(document["backend"])
    except (ValueError, LookupError, TypeError, RecursionError):
        result = None
    if not isinstance(result, Backend):
        raise FormatError("its contents are malformed")
    return replace(result, checksum=words[2].decode())


class _Encoder:
    def __init__(self) -> None:
        self.terms: list[Any] = []
        self._indices: dict[Term, int] = {}

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, Term):
            return ["term", self._index(value)]
        if isinstance(value, Register):
            return ["register", *value]
        if isinstance(value, tuple) and value and all(isinstance(each, Term) for each in value):
            return ["terms", *map(self._index, value)]
        if isinstance(value, Sequence):
            return ["tuple" if isinstance(value, tuple) else "list", *map(self.encode, value)]
        if isinstance(value, dict):
            return ["dict", *(self.encode(part) for item in value.items() for part in item)]
        return [type(value).__name__, {name: self.encode(getattr(value, name)) for name in stored_fields(value)}]

    def _index(self, term: Term) -> int:
        if term not in self._indices:
            payload = term.name if term.op == "symbol" else term.payload
            entry = [term.op, term.width, self.encode(payload), *map(self._index, term.args)]
            self._indices[term] = len(self.terms)
            self.terms.append(entry)
        return self._indices[term]


class _Lazy(Sequence[Any]):
    def __init__(self, encoded: list[Any], decode: Callable[[Any], Any]) -> None:
        self._encoded, self._decode = encoded, decode
        self._decoded: list[Any] = [None] * len(encoded)

    def __len__(self) -> int:
        return len(self._encoded)

    def __getitem__(self, index: Any) -> Any:
        value = self._decoded[index]
        if value is None:
            value = self._decoded[index] = self._decode(self._encoded[index])
        return value


class _Decoder:
    def __init__(self, terms: list[Any]) -> None:
        self._terms = _Lazy(terms, self._term)

    def decode(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        tag, parts = value[0], value[1:]
        match tag:
            case "term":
                return self._terms[parts[0]]
            case "terms":
                return tuple([self._terms[index] for index in parts])
            case "tuple":
                return tuple(map(self.decode, parts))
            case "dict":
                return dict(zip(map(self.decode, parts[::2]), map(self.decode, parts[1::2])))
            case "list":
                return _Lazy(parts, self.decode)
            case "register":
                return Register(*parts)
        return _READERS[tag](**{name: self.decode(part) for name, part in parts[0].items()})

    def _term(self, entry: list[Any]) -> Term:
        op, width, value, *args = entry
        if op == "symbol":
            return symbol(value, width)
        return make(op, width, tuple([self._terms[index] for index in args]), self.decode(value))
