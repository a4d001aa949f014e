"""Parsing a module: its types, variables, aliases and functions."""

from tiler.llvm import types
from tiler.llvm.metadata import string_text
from tiler.llvm.parsing.instructions import TERMINATORS, InstructionParser
from tiler.llvm.parsing.operands import canonical
from tiler.llvm.parsing.tokens import END
from tiler.llvm.syntax import Function, Global, Instruction, Module
from tiler.llvm.types import DataLayout, Refusal, Type, Unsupported

_KINDS_OF_GLOBAL = ("global", "constant", "alias", "ifunc")
_FUNCTION_DATA = ("prefix", "prologue")


class ModuleParser(InstructionParser):
    def parse(self) -> Module:
        """Raises InputError."""
        self._function = ""
        try:
            while self.peek() is not END:
                self._entity()
        except Refusal as refusal:
            raise self.located(refusal, self.at, self._function) from None
        return self.module

    def _entity(self) -> None:
        word, start = self.peek(), self.at
        if word in ("define", "declare"):
            self._add(self._function_header())
        elif word[0] in "%@$" and self.words[start + 1] == "=":
            self.at += 2
            if word[0] == "@":
                self._add(self._variable(canonical(word), start))
            elif word[0] == "%":
                self._type_definition(word)
            else:
                self.expect("comdat")
                self.take()
        elif self.accept("attributes"):
            name = self.take()
            self.expect("=")
            self.skip_brackets()
            self.module.attribute_groups[name] = frozenset(self.words[start : self.at])
        elif self.accept("target") or word == "source_filename":
            is_layout = self.take() == "datalayout"
            self.expect("=")
            text = string_text(self.string())
            if is_layout:
                self.module.layout, self.module.layout_at = DataLayout(text), start
        elif word == "module":
            raise Unsupported("inline assembly at file scope")
        else:
            raise self.unexpected("a definition or a declaration")

    def _add(self, found: Global) -> None:
        if self.module.globals.setdefault(found.name, found) is not found:
            self.at = found.at
            raise Refusal(f"{found.name} is declared twice")

    def _type_definition(self, name: str) -> None:
        self.expect("type")
        named = self.types.setdefault(canonical(name), Type("opaque", name))
        if not self.accept("opaque"):
            body = self.type()
            if body.kind != "struct" or named.kind != "opaque":
                raise Refusal(f"{name} must be defined once, as a structure")
            named.kind, named.elements, named.is_packed = "struct", body.elements, body.is_packed

    def _variable(self, name: str, start: int) -> Global:
        keywords, _ = self.leading_keywords(*_KINDS_OF_GLOBAL)
        if self.peek() == "ifunc":
            raise Unsupported(f"the indirect function {name[1:]}")
        if self.peek() not in _KINDS_OF_GLOBAL:
            raise self.unexpected("`global`, `constant` or `alias`")
        kind = self.take()
        found = Global(name, start, self.type(), keywords | {kind})
        if kind == "alias":
            self.expect(",")
            found.aliasee = self.operand() if self.is_at_type() else self.value(types.POINTER)
        elif keywords.isdisjoint(("external", "extern_weak")):
            found.initializer = self.value(found.type)
        while self.accept(","):
            self._property(found)
        if self.peek()[:1] == "#":
            self.take()
        return found

    def _property(self, owner: Global) -> None:
        if self.peek() in _FUNCTION_DATA:
            raise Unsupported(f"`{self.peek()}` data")
        word = self.take()
        if word == "section":
            owner.section = string_text(self.string())
        elif word == "align":
            owner.alignment = self.alignment()
        elif word == "personality":
            self.operand()
        elif word[0] == "!":
            node = self.skip_metadata()
            if word == "!dbg" and isinstance(owner, Function):
                owner.location = node
        elif self.peek()[:1] == '"':
            self.take()
        elif self.peek() == "(":
            self.skip_brackets()

    def _function_header(self) -> Function:
        start, is_defined = self.at, self.take() == "define"
        # Looking ahead for the name lets an error about the result's type give it.
        self._function = next((canonical(each) for each in self.words[start : start + 64] if each[:1] == "@"), "")
        while self.peek()[:1] == "!":
            self.take()
            self.skip_metadata()
        keywords, result_passing = self.leading_keywords()
        result = self.type()
        if self.peek()[:1] != "@":
            raise self.unexpected("a function's name")
        name = self._function = canonical(self.take())
        found = Function(name, start, result, keywords, result_passing=result_passing)
        self.expect("(")
        listed = self.separated(lambda: None if self.accept("...") else self._parameter(found), ")")
        found.type = types.function(result, tuple(filter(None, listed)), None in listed)
        properties = ("section", "align", "comdat", "partition", "gc", "personality", *_FUNCTION_DATA)
        found.attributes = self.function_attributes(*properties)
        while self.peek() in properties or (is_defined and self.peek()[:1] == "!"):
            self._property(found)
        if is_defined:
            self._body(found)
        self._function = ""
        return found

    def _parameter(self, function: Function) -> Type:
        of = self.type()
        function.passing.append(self.parameter_attributes())
        function.parameters.append(canonical(self.take()) if self.peek()[:1] == "%" else "")
        return of

    def _body(self, function: Function) -> None:
        """What has no name gets the next number."""
        self._count = 0
        function.parameters = list(map(self._numbered, function.parameters))
        self.expect("{")
        while not function.blocks or not self.accept("}"):
            label = self._numbered(canonical(f"%{self.take()[:-1]}") if self.peek()[-1:] == ":" else "")
            if label in function.blocks:
                self.at -= 1
                raise Refusal(f"the label {label} is defined twice")
            function.blocks[label] = self._block()

    def _block(self) -> list[Instruction]:
        block = []
        while True:
            block.append(found := self.instruction())
            if found.type is not types.VOID:
                found.result = self._numbered(found.result)
            elif found.result:
                self.at = found.at
                raise Refusal("this instruction has no result to name")
            elif found.opcode in TERMINATORS:
                return block

    def _numbered(self, name: str) -> str:
        name = name or f"%{self._count}"
        if name[1:].isdecimal() and len(name) < 20:
            self._count = int(name[1:]) + 1
        return name
