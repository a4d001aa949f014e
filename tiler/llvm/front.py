"""The front end: the text of an LLVM module to a unit of flow graphs, or to its first error."""

import os
import re
from collections.abc import Callable
from functools import partial

from tiler.llvm.lowering.constants import Constants
from tiler.llvm.lowering.emitter import Emitter
from tiler.llvm.lowering.functions import FunctionLowering
from tiler.llvm.lowering.linkage import Linkage, is_defined, is_local, is_reserved
from tiler.llvm.parsing.module import ModuleParser
from tiler.llvm.syntax import Function, Global
from tiler.llvm.types import DataLayout, Refusal, Unsupported
from tiler.rtl.exits import C, Line
from tiler.rtl.graph import Procedure
from tiler.rtl.terms import Term
from tiler.rtl.unit import Align, DataLabel, Datum, Debugging, Unit, Zeros
from tiler.target.backend import Backend

_SECTION_NAME = re.compile(r"[\w.$-]+", re.ASCII)
_USUAL_SECTIONS = re.compile(r"\.(text|rodata|data|bss|tdata|tbss|init_array|fini_array|preinit_array)(\..*)?")
_ARRAYS_OF_FUNCTIONS = {"@llvm.global_ctors": "init_array", "@llvm.global_dtors": "fini_array"}
_DEFAULT_PRIORITY = 65535
_RELOCATED_CONSTANTS = "data.rel.ro"


def translate(
    text: str, file: str, backend: Backend, debugging: Debugging = Debugging.NONE, has_threads: bool = True
) -> Unit:
    """Raises InputError."""
    lowering = _ModuleLowering(ModuleParser(text, file), backend, debugging)
    for each in () if has_threads else lowering.module.globals.values():
        each.keywords -= {"thread_local"}
    return lowering.lower()


class _ModuleLowering:
    def __init__(self, parser: ModuleParser, backend: Backend, debugging: Debugging) -> None:
        self.debugging = debugging
        self.parser, self.module, self.backend = parser, parser.parse(), backend
        self.unit = Unit(parser.file, is_position_independent=parser.metadata.has_flag("PIC Level"))
        self.layout = self._layout()
        self.linkage = Linkage(self.module, self.unit, self.layout.word)
        self.constants = Constants(self.layout, self.linkage)
        self.jump_tables: list[Datum] = []

    def lower(self) -> Unit:
        everything = self.module.globals.values()
        ordinary = [each for each in everything if not is_reserved(each)]
        self._for_each(self.linkage.declare, ordinary)
        self._for_each(self._alias, [each for each in ordinary if each.aliasee])
        self._for_each(self._variable, [each for each in ordinary if each.initializer and is_defined(each)])
        self._for_each(self._array_of_functions, [each for each in everything if each.name in _ARRAYS_OF_FUNCTIONS])
        self._for_each(self._function, [each for each in ordinary if isinstance(each, Function) and is_defined(each)])
        if self.jump_tables:
            self.unit.sections.setdefault(_RELOCATED_CONSTANTS, []).extend(self.jump_tables)
        imports = frozenset(self.linkage.indirect)
        for procedure in self.unit.procedures:
            procedure.imports = imports
        return self.unit

    def _for_each(self, action: Callable[[Global], None], chosen: list[Global]) -> None:
        for each in chosen:
            try:
                action(each)
            except Refusal as refusal:
                raise self.parser.located(refusal, each.at) from None

    def _layout(self) -> DataLayout:
        word, big_endian = self.backend.storage.word, self.backend.storage.big_endian
        stated = self.backend.conventions.c.layout
        own = DataLayout(stated or f"{'E' if big_endian else 'e'}-p:{word}:{word}")
        found = self.module.layout or own
        if (found.word, found.big_endian) != (word, big_endian):
            order = ("little", "big")[found.big_endian]
            what = f"IR for a {order}-endian data layout of {found.word} bits"
        elif stated and found.native_widths and not found.resembles(own):
            what = "IR for another machine's data layout"
        else:
            return found
        raise self.parser.located(Unsupported(f"on {self.backend.name}, {what}"), self.module.layout_at)

    def _section(self, each: Global, default: str) -> str:
        if each.section and not _SECTION_NAME.fullmatch(each.section):
            raise Unsupported("a section whose name is not made of letters, digits and `_ . $ -`")
        return each.section[1:] if _USUAL_SECTIONS.fullmatch(each.section) else each.section or default

    def _alias(self, alias: Global) -> None:
        target: Global | None = alias
        for _ in self.module.globals:
            if target and target.aliasee:
                target = self.module.globals.get(name) if isinstance(name := target.aliasee[1], str) else None
        if target is None or target.aliasee or is_reserved(target) or not is_defined(target):
            raise Unsupported("an alias of anything but a symbol that this module defines")
        name, meaning = self.linkage.symbols[alias.name].name, self.linkage.symbols[target.name]
        if is_local(alias):
            self.linkage.symbols[alias.name] = meaning
            del self.unit.attributes[name]
        else:
            self.unit.exports[name] = meaning.name

    def _variable(self, variable: Global) -> None:
        assert variable.initializer
        name, (size, alignment, _) = self.linkage.symbols[variable.name].name, self.layout.extent(variable.type)
        alignment = variable.alignment or alignment
        if size >> (self.layout.word - 1):
            raise Unsupported(f"a variable of {size:,} bytes")
        attributes = self.unit.attributes[name] = self.unit.attributes[name]._replace(size=size, alignment=alignment)
        if "common" in variable.keywords:
            self.unit.globals[name] = size
            return
        data = self.constants.data(variable.initializer)
        is_zero = all(isinstance(each, Zeros) or (isinstance(each, bytes) and not any(each)) for each in data)
        if "constant" in variable.keywords and not attributes.is_thread_local:
            default = _RELOCATED_CONSTANTS if any(isinstance(each, Term) for each in data) else "rodata"
        else:
            default = "t" * attributes.is_thread_local + ("bss" if is_zero else "data")
        section = self._section(variable, default)
        if section.partition(".")[0] in ("bss", "tbss") and not is_zero:
            raise Refusal(f"the section {variable.section} holds only zeros")
        # Objects of no size must still have different addresses.
        contents = [Zeros(max(size, not variable.section))] if is_zero else data
        self.unit.sections.setdefault(section, []).extend((Align(alignment), DataLabel(name), *contents))

    def _array_of_functions(self, array: Global) -> None:
        """Constructors and destructors. The linker sorts sections by the priority in their names."""
        scalars = self.constants.scalars(array.initializer) if array.initializer else []
        for priority, function in zip(scalars[::3], scalars[1::3]):
            if priority.op != "number" or function.op != "symbol":
                raise Refusal(f"each member of {array.name} starts with a priority and a function")
            suffix = "" if priority.value == _DEFAULT_PRIORITY else f".{priority.value:05}"
            data = self.unit.sections.setdefault(_ARRAYS_OF_FUNCTIONS[array.name] + suffix, [])
            data += (Align(self.layout.word // 8), function)

    def _line(self, location: str) -> Line | None:
        found = self.parser.metadata.source_line(location)
        return found and self.unit.line(os.path.join(found.directory, found.file), found.line)

    def _function(self, function: Global) -> None:
        assert isinstance(function, Function)
        name, position = self.linkage.symbols[function.name].name, self.parser.position(function.at)
        procedure = Procedure(name, C, position, self._section(function, "text"))
        procedure.prefix, procedure.alignment = self.linkage.prefix(function.name), function.alignment
        # Whatever made the IR has done the inlining that it wanted.
        procedure.is_variadic, procedure.may_be_inlined = function.type.is_variadic, False
        has = partial(self.module.has_attribute, function.attributes)
        procedure.favours_size = has("optsize")
        procedure.may_be_outlined = has("minsize") and self.debugging is Debugging.NONE
        procedure.frame.is_probed, procedure.has_stack_map = True, False
        if self.debugging is not Debugging.NONE and (first_line := self._line(function.location)):
            procedure.first_line, procedure.keeps_lines = first_line, self.debugging is Debugging.LINES
        emitter = Emitter(procedure, self.backend, self.layout, self.linkage)
        lowering = FunctionLowering(function, self.module, emitter, self.constants, self.jump_tables, self._line)
        try:
            lowering.lower()
        except Refusal as refusal:
            raise self.parser.located(refusal, lowering.at, function.name) from None
        self.unit.procedures.append(procedure)
