"""The assembler: text in the description's syntax, with the directives of GNU as, to an ELF object."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

from rtlgen.binary import elf
from rtlgen.binary.arguments import Arguments
from rtlgen.binary.assembly import Assembly
from rtlgen.binary.call_frames import CallFrames
from rtlgen.binary.directives import Directives
from rtlgen.binary.expressions import STRING, ExpressionParser, name_in
from rtlgen.binary.index_tables import IndexTables
from rtlgen.binary.instructions import Instruction, is_settled
from rtlgen.binary.line_table import LineTable
from rtlgen.binary.pieces import Relocator
from rtlgen.binary.sections import Refusal, Section, Symbol
from rtlgen.binary.statements import Statements
from rtlgen.binary.templates import Templates
from rtlgen.description.faults import suggestion
from rtlgen.encoding.machine_code import MachineCode
from tiler.support.diagnostics import InputError, Position, error

_LABEL = re.compile(rf"\s*([^\W\d][\w.$]*|\.[\w.$]+|[0-9]{{1,18}}|{STRING})\s*:")
_MOST_USAGES = 6


class Assembler:
    """Keep one for many files, since it remembers the instructions that it has met."""

    def __init__(self, code: MachineCode) -> None:
        self.code, self.templates, self.relocator = code, Templates(code), Relocator(code)
        self.settled: dict[str, bytes] = {}
        """The bytes of each statement that is an instruction with no symbol in it."""
        self._alone: dict[str, bytes] = {}

    def assemble(self, text: str, file: str) -> elf.ElfFile:
        """Raises InputError."""
        return _Run(self, text, file, self.padding).object_file()

    def bytes_of(self, text: str) -> bytes | None:
        """Of one instruction whose only symbol is `.`. None if it is not one."""
        words, section = self.templates.lexer.words(text), Section(elf.Section(""), Position("", 1, 1))
        if text not in self._alone and words and words[0].lower() in self.templates.instructions:
            parser = ExpressionParser(
                self.templates.lexer, (), lambda name: section.label() if name == "." else Symbol(name)
            )
            with suppress(Refusal):
                if matches := self.templates.matches(words, parser):
                    self._alone[text] = Instruction(section.position, self.relocator, matches).finish(section, 0)
        return self._alone.get(text)

    @cached_property
    def comment(self) -> str:
        encodings, spaces = self.code.encodings, self.code.storage.spaces.values()
        constructors = (*encodings.instructions, *(each for mode in encodings.modes.values() for each in mode))
        templates = (*(each.template for each in constructors), *(template for _, template in encodings.operators))
        texts = (*(each for template in templates for each in template), *(str(each.spellings) for each in spaces))
        return encodings.settings.comment or ("" if any(isinstance(e, str) and "#" in e for e in texts) else "#")

    @cached_property
    def padding(self) -> bytes:
        """Raises InputError."""
        text = self.code.encodings.settings.padding
        section = _Run(self, text, "padding", b"\0").object_file().sections[0]
        if section.relocations or (text and not section.data):
            raise error(None, "the padding is not one instruction, with no symbol")
        return section.data or b"\0"

    def check_settings(self, positions: Mapping[str, Position]) -> None:
        """Raises InputError. `positions` has `padding`, and the name of each of the machine's own directives."""
        known = _Run(self, "", "", b"\0").usual_directives
        for name, meaning in self.code.encodings.settings.directives.items():
            if meaning not in known:
                message = f"`{meaning}` is not a directive of the assembler{suggestion(meaning, known)}"
                raise error(positions[name], message)
        try:
            _ = self.padding
        except InputError as failure:
            raise error(positions["padding"], failure.diagnostics[0].message) from None


class _Run:
    def __init__(self, assembler: Assembler, text: str, file: str, padding: bytes) -> None:
        self._assembler, self._templates, code = assembler, assembler.templates, assembler.code
        assembly = self._assembly = Assembly(code, assembler.relocator, file)
        suffixes = (each.suffix for each in code.encodings.relocations)
        self._parser = ExpressionParser(self._templates.lexer, suffixes, assembly.lookup)
        self._statements = Statements(assembly, text, file, assembler.comment)
        self._tables = CallFrames(assembly), LineTable(assembly), IndexTables(assembly)
        usual = self.usual_directives = Directives(assembly, padding).table | self._statements.table
        for each in self._tables:
            usual |= each.table
        own = code.encodings.settings.directives
        self._directives = usual | {name: usual[meaning] for name, meaning in own.items() if meaning in usual}
        # A preamble sets up another assembler, for the one instruction set that this one has.
        self._preamble = [each.split() for each in (code.conventions.preamble if code.conventions else ())]
        self._directives = {words[0]: Arguments.skip_rest for words in self._preamble if words} | self._directives

    def object_file(self) -> elf.ElfFile:
        assembly, settled, macros = self._assembly, self._assembler.settled, self._statements.macros
        for text, (file, number, column, line) in self._statements:
            if (data := settled.get(text)) and not macros:
                assembly.section.fragments[-1].data += data
            elif stripped := text.lstrip():
                assembly.position = Position(file, number, column + len(text) - len(stripped), line)
                try:
                    self._statement(text)
                except (Refusal, RecursionError) as refusal:
                    assembly.refuse(assembly.position, refusal)
        assembly.raise_if_any()
        assembly.relax()
        for each in self._tables:
            with assembly.blaming(assembly.position):
                each.finish()
        return assembly.object_file()

    def _statement(self, text: str) -> None:
        assembly = self._assembly
        while ":" in text and (found := _LABEL.match(text)):
            if found[1].isdecimal():
                assembly.define_local_label(int(found[1]))
            elif name := name_in(found[1]):
                assembly.define_label(name)
            else:
                break
            text = text[found.end() :]
        words = self._templates.lexer.words(text)
        if not words or words in self._preamble:
            return
        first = words[0].lower()
        if words[1:2] == ["="] and first not in self._templates.instructions:
            words, first = [".set", words[0], ",", *words[2:]], ".set"
        if directive := self._statements.macros.get(first) or self._directives.get(first):
            arguments = Arguments(words, self._parser, text)
            directive(arguments)
            arguments.finish()
        elif first in self._templates.instructions:
            self._instruction(words, text)
        else:
            kind, known = (
                ("a directive", self._directives)
                if first[0] == "."
                else ("an instruction", self._templates.instructions)
            )
            shown = "".join(each if each.isprintable() else "?" for each in words[0][:40])
            raise Refusal(f"`{shown}` is not {kind} of {self._assembler.code.name}{suggestion(first, known)}")

    def _instruction(self, words: list[str], text: str) -> None:
        assembly, lookups = self._assembly, self._assembly.lookups
        if not (matches := self._templates.matches(words, self._parser)):
            usages = self._templates.usages(words[0].lower())
            shown = "".join(f"\n    {each}" for each in usages[:_MOST_USAGES]) + "\n    …" * (
                len(usages) > _MOST_USAGES
            )
            raise Refusal(f"these operands do not suit `{words[0]}`, which is written{shown}")
        instruction = Instruction(assembly.position, self._assembler.relocator, matches)
        if not is_settled(matches):
            assembly.section.add_piece(instruction, None if instruction.is_growing else instruction.size)
            return
        data = instruction.finish(assembly.section, 0)
        assembly.section.add(data)
        if assembly.lookups == lookups:
            self._assembler.settled[text] = data
