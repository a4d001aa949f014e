"""Elaborates the `assembler` block: what assembly text and ELF objects need besides encodings."""

from collections.abc import Sequence

from rtlgen.description.blocks import Reader
from rtlgen.description.encodings import Tokens
from rtlgen.description.faults import Fault
from rtlgen.description.machine import Constructor, MachineCodeDeclarations, NumberedRelocation
from rtlgen.description.parsing.syntax import Declaration, Node
from rtlgen.description.platform.settings import Convert, Key, Settings, one
from rtlgen.description.values import Scope, as_integer, as_string, as_truth, flatten
from tiler.rtl.terms import formal, mask
from tiler.target.encodings import AssemblerSettings


def _number(least: int, most: int) -> Convert:
    return one(lambda value: as_integer(value, least, most))


_STRING, _TRUTH = one(as_string), one(as_truth)
_PLAIN_KEYS = {
    "comment": Key(_STRING),
    "padding": Key(_STRING),
    "code_symbol": Key(_STRING),
    "index_prefix": Key(_STRING),
    "elf_machine": Key(_number(0, mask(16))),
    "elf_flags": Key(_number(0, mask(32))),
    "implicit_addends": Key(_TRUTH),
}
_RELOCATION_OPTIONS = {
    "data": _number(1, 64), "relative": _TRUTH, "at": _number(0, 31),
    "suffix": _STRING, "symbol": _STRING, "opaque": _TRUTH,
}  # fmt: skip
_KEYS = _PLAIN_KEYS | {
    "directive": Key(_STRING, {"means": _STRING}, ["means"], repeats=True),
    "relocation": Key(None, _RELOCATION_OPTIONS),
}


class AssemblerBlock:
    def __init__(self, reader: Reader, tokens: Tokens) -> None:
        self._evaluator, self._tokens = reader.evaluator, tokens
        self._settings = Settings(reader, "assembler", _KEYS)
        self._relocations: list[NumberedRelocation] = []

    def read(self, declaration: Declaration, scope: Scope) -> None:
        def handle(line: Declaration, inner: Scope) -> None:
            if line.node.kind == "relocation_type":
                self._relocations.append(self._relocation(line.node, inner))
            else:
                self._settings.add(line, inner)

        self._settings.read(declaration, scope, handle)

    def declarations(self, meaningless: Sequence[Constructor]) -> MachineCodeDeclarations | None:
        given, tokens = self._settings, self._tokens
        settings = AssemblerSettings(
            directives={each.value: each.options["means"] for each in given.all("directive")},
            **{name: given.get(name) for name in _PLAIN_KEYS if given.all(name)},
        )
        positions = {each.value: each.position for each in given.all("directive")}
        positions |= {each.name: each.position for each in given.all("padding")}
        parts = tokens.fields, tuple(meaningless), settings, tuple(self._relocations), positions
        return MachineCodeDeclarations(tuple(tokens.tokens), *parts) if tokens.tokens else None

    def _relocation(self, node: Node, scope: Scope) -> NumberedRelocation:
        items, given, body = node.parts
        word = self._evaluator.word
        most = mask(32 if word > 32 else 8)
        numbers = self._evaluator.expect(items, scope, lambda value: [as_integer(n, 1, most) for n in flatten(value)])
        options = self._settings.options("relocation", given.parts, scope)
        if bool(body) == ("data" in options) or (body and "relative" in options):
            raise Fault("a relocation has either `data` and perhaps `relative`, or `is` and a pattern over `it`")
        if not 1 <= len(numbers) <= 1 + bool(body):
            raise Fault("a relocation has one number or, for a sequence of two parts, one each", items.position)
        value = formal(0, word)
        pattern = body and self._tokens.pattern(body, Scope(scope, {"it": value}), {value})
        return NumberedRelocation(tuple(numbers), node.position, pattern, **options)
