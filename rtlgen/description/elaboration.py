"""Reads a whole description, declaration by declaration, into a `Machine`.

Requires nothing of the input. Leaves a complete model, or raises one InputError with every mistake found.
"""

import os
import re
from pathlib import Path

from rtlgen.description.blocks import Handler, Reader
from rtlgen.description.constructors import ConstructorBuilder
from rtlgen.description.encodings import Tokens
from rtlgen.description.expressions import Evaluator
from rtlgen.description.faults import Fault, Report
from rtlgen.description.includes import included_path
from rtlgen.description.laws import Laws
from rtlgen.description.machine import Constructor, GraphLaw, Law, Machine
from rtlgen.description.modes import Modes
from rtlgen.description.operands import Operands
from rtlgen.description.operators import DescribedOperator, relocation
from rtlgen.description.parsing.parser import parse_file
from rtlgen.description.parsing.syntax import Declaration, Node
from rtlgen.description.platform import tools
from rtlgen.description.platform.assembler import AssemblerBlock
from rtlgen.description.platform.board import BOARD_KEYS, board
from rtlgen.description.platform.conventions import ConventionsBuilder
from rtlgen.description.platform.rounding import with_rounding_mode
from rtlgen.description.platform.settings import Settings
from rtlgen.description.registers import Registers
from rtlgen.description.storage import declare_space
from rtlgen.description.values import Scope, as_integer, as_truth
from tiler.rtl.operators import OPERATORS, OPTIONAL
from tiler.rtl.terms import leaves
from tiler.support.diagnostics import InputError, Position
from tiler.support.source import read_source
from tiler.target.storage import Storage

_IN_LAWS = ("include", "rtlop", "variable", "constant", "law", "graph_law")
_IN_INSTRUCTIONS = ("include", "rtlop", "operand", "mode")
_WORDS = (8, 16, 32, 64)
"""Those that the compiler can work with. Synthesis takes any width up to the last."""


class Elaboration:
    def __init__(self) -> None:
        self._report = Report()
        self._evaluator = Evaluator(Registers())
        self._reader = Reader(self._evaluator, self._report)
        self._scope = Scope(self._evaluator.predeclared)
        self._operands = Operands(self._evaluator)
        self._tokens = Tokens(self._evaluator, self._operands)
        self._modes = Modes(self._reader, self._tokens, self._scope)
        self._assembler = AssemblerBlock(self._reader, self._tokens)
        self._laws = Laws(self._reader)
        self._conventions = ConventionsBuilder(self._reader)
        self._c = Settings(self._reader, "c", tools.C_KEYS)
        self._toolchain = Settings(self._reader, "toolchain", tools.TOOLCHAIN_KEYS)
        self._emulator = Settings(self._reader, "emulator", tools.EMULATOR_KEYS)
        self._board = Settings(self._reader, "board", BOARD_KEYS)
        self._word_position: Position | None = None
        self._big_endian: bool | None = None
        self._instructions: list[Constructor] = []
        self._meaningless: list[Constructor] = []
        self._groups: dict[str, bool] = {}
        self._operators: dict[str, Position] = {}
        self._parsed: dict[str, tuple[Declaration, ...]] = {}
        self._open_files: list[str] = []

    def laws(self, text: str, file: str, word: int, low_widths: tuple[int, ...] = ()) -> list[Law | GraphLaw]:
        self._evaluator.set_word(word)
        self._evaluator.predeclared.names["low_widths"] = low_widths
        self._read_file(text, file, self._scope, self._among_laws)
        self._report.raise_if_any()
        return list(self._laws.found.values())

    def machine(self, text: str, file: str) -> Machine:
        self._read_file(text, file, self._scope, self._declare)
        self._evaluator.registers.finish()
        self._modes.check_expansion([*self._instructions, *self._meaningless])
        start, conventions, emulator = Position(file, 1, 1), None, None
        if not self._report:
            self._require_storage(start)
        if self._conventions.settings.position and self._evaluator.word:
            with self._reader.recovering(self._conventions.settings.position):
                if self._evaluator.word not in _WORDS:
                    raise Fault("on a machine with conventions, a word has 8, 16, 32 or 64 bits")
                toolchain, c = tools.toolchain(self._toolchain), tools.c_target(self._c)
                conventions = self._conventions.build(toolchain, c, self._instructions)
        if self._emulator.position:
            with self._reader.recovering(self._emulator.position):
                emulator = tools.emulator(self._emulator)
        self._report.raise_if_any()
        machine = Machine(
            Path(file).stem,
            Storage(self._evaluator.word, bool(self._big_endian), self._evaluator.registers.spaces),
            self._modes.alternatives,
            tuple(self._instructions),
            self._groups,
            {each.application.op: each for each in self._operands.relocations.values()},
            conventions,
            emulator,
            tuple(self._laws.found.values()),
            word_position=self._word_position,
            machine_code=self._assembler.declarations(self._meaningless),
            board=board(self._board),
            board_position=self._board.position,
        )
        return with_rounding_mode(machine)

    def _require_storage(self, start: Position) -> None:
        alternatives = [each for mode in self._modes.alternatives.values() for each in mode]
        meanings = (term for each in (*self._instructions, *alternatives) for term in (*each.effects, each.value))
        needs_order = self._conventions.settings.position or any(term and leaves(term, "memory") for term in meanings)
        for is_given, example in (
            (self._evaluator.word, "word 32 bits"),
            (self._big_endian is not None or not needs_order, "memory little_endian"),
            (self._evaluator.registers.spaces, "registers r : 16 of 32 bits"),
        ):
            if not is_given:
                self._report.add(start, f"the description needs a line such as `{example}`", example)

    def _read_file(self, text: str, file: str, scope: Scope, handle: Handler) -> None:
        if file not in self._parsed:
            self._parsed[file] = parse_file(text, file, self._report)
        self._open_files.append(file)
        try:
            self._reader.read(self._parsed[file], scope, handle)
        finally:
            self._open_files.pop()

    def _include(self, name: Node, scope: Scope, handle: Handler) -> None:
        if len(name.parts) != 1 or not isinstance(name.parts[0], str):
            raise Fault("an included file's name is a plain string, with no braces or escapes", name.position)
        file = str(included_path(name.position.file, name.text))
        for index, each in enumerate(self._open_files):
            if os.path.realpath(each) == os.path.realpath(file):
                cycle = " includes ".join([*self._open_files[index:], file])
                raise Fault(f"a file cannot include itself: {cycle}", name.position)
        if os.path.exists(file) and not os.path.isfile(file):
            raise Fault(f"cannot include {file}: it is not a regular file", name.position)
        self._evaluator.spend(100)
        try:
            text = "" if file in self._parsed else read_source(file)
        except InputError as failure:
            raise Fault(failure.diagnostics[0].message, failure.diagnostics[0].position or name.position) from None
        self._read_file(text, file, scope, handle)

    def _among_laws(self, declaration: Declaration, scope: Scope) -> None:
        if declaration.node.kind not in _IN_LAWS:
            raise Fault("a file of laws holds for every machine, so this does not belong in it")
        self._declare(declaration, scope, self._among_laws)

    def _declare(self, declaration: Declaration, scope: Scope, handle: Handler | None = None) -> None:
        node, evaluator = declaration.node, self._evaluator
        if node.kind not in ("include", "word", "memory", "register", "registers", "toolchain", "c"):
            evaluator.known_word()
        match node.kind:
            case "include":
                self._include(node.parts[0], scope, handle or self._declare)
            case "word":
                self._declare_word(node.parts[0], scope)
            case "memory":
                self._declare_memory(node.parts[0])
            case "register" | "registers":
                declare_space(evaluator, node, scope)
            case "operand":
                self._operands.declare(node, scope)
            case "rtlop" | "relocation":
                self._declare_operator(node, scope)
            case "mode":
                self._modes.declare(declaration, scope)
            case "instructions":
                self._read_instructions(declaration, scope)
            case "token":
                self._tokens.declare(node, scope, self._big_endian)
            case "attribute":
                self._tokens.declare_attributes(node, scope)
            case "assembler":
                self._assembler.read(declaration, scope)
            case "conventions":
                self._conventions.read(declaration, scope)
            case "toolchain":
                self._toolchain.read(declaration, scope)
            case "c":
                self._c.read(declaration, scope)
            case "board":
                self._board.read(declaration, scope)
            case "emulator":
                self._emulator.read(declaration, scope)
            case "variable" | "constant":
                self._laws.declare_unknowns(node, scope)
            case "law":
                self._laws.equation(node, scope)
            case "graph_law":
                self._laws.graph(declaration, scope)
            case _:
                raise Fault("this belongs in an indented block under `instructions:` or `mode NAME:`")

    def _declare_word(self, node: Node, scope: Scope) -> None:
        if self._evaluator.word:
            raise Fault("the word is declared already")
        word = self._evaluator.expect(node, scope, as_integer)
        if not 2 <= word <= _WORDS[-1]:
            raise Fault(f"a word has from 2 to {_WORDS[-1]} bits", node.position)
        self._word_position = node.position
        self._evaluator.set_word(word)

    def _declare_memory(self, order: Node) -> None:
        if self._big_endian is not None:
            raise Fault("the byte order is declared already")
        if order.text not in ("big_endian", "little_endian"):
            raise Fault("expected `big_endian` or `little_endian`", order.position)
        self._big_endian = order.text == "big_endian"

    def _declare_operator(self, node: Node, scope: Scope) -> None:
        name, parameters, result, body = node.parts
        if name.text in OPERATORS.keys() - OPTIONAL or name.text == "rounding_mode":
            raise Fault(f"`{name.text}` is a built-in operator; choose another name", name.position)
        if re.search(r"_[0-9]+$", name.text):
            raise Fault("a name that ends in `_` and a width is kept for a generic operator's instance", name.position)
        if name.text in self._operators:
            raise Fault(
                f"an operator `{name.text}` is declared already, at {self._operators[name.text]}", name.position
            )
        if node.kind == "rtlop":
            function = DescribedOperator(self._evaluator, scope, (name, parameters, body), result).function()
        else:
            function, made = relocation(self._evaluator, node, scope)
            self._operands.relocations[function] = made
        scope.declare(name.text, function, name.position)
        self._operators[name.text] = name.position

    def _read_instructions(self, declaration: Declaration, scope: Scope) -> None:
        name, switch, condition = declaration.node.parts
        group = name and name.text
        with self._reader.recovering(declaration.node.position):
            if switch and switch.text != "off":
                raise Fault("expected `off` or `:` after the name of a feature group", switch.position)
            is_on = not switch or (condition is not None and not self._evaluator.expect(condition, scope, as_truth))
            if group and self._groups.setdefault(group, is_on) != is_on:
                raise Fault(f"the group `{group}` is `off` in one block and not in another", name.position)

        def handle(line: Declaration, inner: Scope) -> None:
            if line.node.kind in ("constructor", "meaningless"):
                self._reader.count_member()
                made = ConstructorBuilder(self._tokens, line.node, inner).instruction(group)
                (self._instructions if line.node.kind == "constructor" else self._meaningless).append(made)
                self._modes.note_uses(made)
            elif line.node.kind in _IN_INSTRUCTIONS:
                self._declare(line, inner, handle)
            else:
                raise Fault("this does not belong among instructions; indent it less")

        self._reader.read(declaration.block, Scope(scope), handle)
