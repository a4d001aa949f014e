"""The front end: C-- text to a unit of flow graphs, or to every error that can be found in it.

Variables become temporaries of the integer bank, at their declared widths. Each RTL has one effect, and only
operators of `tiler.rtl.operators` other than `conjoin`, `disjoin` and `not` remain.
"""

from collections.abc import Callable

from tiler.cmm import syntax
from tiler.cmm.context import Context, VariadicGuess
from tiler.cmm.data import largest_size, lay_out
from tiler.cmm.declarations import Declarations
from tiler.cmm.expressions import Expressions
from tiler.cmm.parser import parse
from tiler.cmm.procedures import ProcedureLowering
from tiler.cmm.report import Report, quoted
from tiler.cmm.scopes import INVALID, Entity, Kind, Scope
from tiler.cmm.symbols import Symbols, global_symbol, section_name, unquoted
from tiler.cmm.syntax import Item
from tiler.rtl.exits import Call
from tiler.rtl.operators import apply
from tiler.rtl.terms import SymbolKind, Term, memory, number, symbol, undefined
from tiler.rtl.unit import Align, Attributes, DataLabel, Datum, Debugging, Unit, Zeros
from tiler.support.diagnostics import Diagnostic
from tiler.support.trampoline import Task, run


def translate(
    text: str,
    file: str,
    word: int,
    big_endian: bool,
    matters: Callable[[VariadicGuess], bool] = lambda _: False,
    debugging: Debugging = Debugging.NONE,
) -> Unit:
    """Raises InputError. The unit has a warning for each guess that `matters` on the machine."""
    report, unit = Report(text, file), Unit(file)
    context = Context(word, big_endian, unit, debugging)
    _UnitLowering(unit, report, context).lower(parse(text, report))
    for guess in filter(matters, context.guesses):
        message = (
            f"{quoted(guess.name)} is taken for the C library's variadic function, which changes how values are passed "
            "on this machine; write `...` where the variable arguments start, or `never variadic` after the call"
        )
        unit.warnings.append(Diagnostic(report.position(guess.at), message, "warning"))
    return unit


class _UnitLowering:
    def __init__(self, unit: Unit, report: Report, context: Context) -> None:
        self.unit = unit
        self.report = report
        self.context = context
        predeclared = Scope(report)
        predeclared.names["word"] = Entity(Kind.TYPE, 0, undefined(context.word))
        predeclared.names["word_bytes"] = Entity(Kind.CONSTANT, 0, number(context.word // 8, context.word))
        self.code_labels = Scope(report, predeclared)
        self.scope = Scope(report, self.code_labels)
        self.expressions = Expressions(self.scope, context.word, context.label_uses)
        self.symbols = Symbols(report)
        self.procedures: dict[int, ProcedureLowering] = {}
        self.defined: dict[int, tuple[str, Entity]] = {}
        """Procedures and data labels with their names; like `procedures`, by the offset of the definition."""
        self.data_size = 0

    def lower(self, items: list[Item]) -> Unit:
        declarations = Declarations(self.expressions, self.context.big_endian)
        self._link(self._declare(items, declarations))
        declarations.resolve(self._new_global)
        run(self._define(items, "text"))
        self.report.raise_errors()
        addressed = {entity.place for entity, _ in self.context.label_uses if entity.kind is Kind.CODE_LABEL}
        self.unit.procedures = [each.finish(addressed) for each in self.procedures.values()]
        if self.context.jump_tables:
            self.unit.sections.setdefault("rodata", []).extend(self.context.jump_tables)
        exits = (block.exit for procedure in self.unit.procedures for block in procedure.blocks.values())
        annotated = any(isinstance(each, Call) and each.is_annotated for each in exits)
        for procedure in self.unit.procedures:
            procedure.imports, procedure.may_be_walked = self.context.imports, annotated
        return self.unit

    def _declare(self, items: list[Item], declarations: Declarations) -> list[syntax.Imports | syntax.Exports]:
        """Returns the imports and exports of all scopes."""
        linkage = []
        section = "text"
        for item in syntax.walk(items):
            if isinstance(item, syntax.Section):
                section = section_name(item.name, self.report)
            elif isinstance(item, syntax.Label):
                self.defined[item.at] = item.name.text, self.scope.declare(item.name, Kind.DATA_LABEL, place=section)
            elif isinstance(item, syntax.Definition):
                self.defined[item.at] = item.name.text, self.scope.declare(item.name, Kind.PROCEDURE)
                lowering = ProcedureLowering(item, len(self.procedures), self.scope, self.context)
                self.procedures[item.at] = lowering
                self._publish_labels(lowering.scope)
                linkage += lowering.linkage
            else:
                declarations.declare(item)
                if isinstance(item, syntax.Imports | syntax.Exports):
                    linkage.append(item)
        return linkage

    def _publish_labels(self, scope: Scope) -> None:
        published = self.code_labels.names
        for name, entity in scope.names.items():
            if entity.kind is Kind.CODE_LABEL and name not in ("word", "word_bytes"):
                published[name] = Entity(Kind.AMBIGUOUS, entity.at) if name in published else entity

    def _link(self, linkage: list[syntax.Imports | syntax.Exports]) -> None:
        """Give each procedure and data label its symbol."""
        word = self.context.word
        imports: dict[str, bool] = {}
        """Whether each is weak wherever it is declared."""
        exporters: dict[str, Entity] = {}
        for declaration in linkage:
            binding = declaration.binding if isinstance(declaration, syntax.Imports) else None
            if binding and unquoted(binding) != "weak":
                self.report.error(binding.at, 'expected "weak" here, or `as` after a linker name')
            for each in declaration.names:
                name = self.symbols.linker_name(each.linker_name or each.name)
                if isinstance(each, syntax.Imported):
                    imports[name] = imports.get(name, True) and binding is not None
                elif entity := self.scope.resolve(each.name, Kind.PROCEDURE, Kind.DATA_LABEL, Kind.CODE_LABEL):
                    if exporters.setdefault(name, entity) is not entity:
                        self.report.error(each.at, f"{quoted(name)} is already the linker name of something else")
                    if entity.kind is Kind.CODE_LABEL:
                        self.context.label_uses.append((entity, each.at))
                    elif entity.term.op != "symbol":
                        entity.term = symbol(name, word)
                    self.unit.exports[name] = entity.term.name
        self.unit.imports = [name for name in imports if name not in exporters]
        self.unit.attributes |= {name: Attributes(is_weak=True) for name in self.unit.imports if imports[name]}
        self.context.imports = frozenset(self.unit.imports)
        for name, entity in self.defined.values():
            if entity.term.op != "symbol":
                entity.term = symbol(self.symbols.private(name), word)
            if entity.kind is Kind.DATA_LABEL:
                self.context.sections[entity.term] = entity.place

    def _new_global(self, name: str, width: int) -> Term:
        stored = max(8, 1 << (width - 1).bit_length())
        common = global_symbol(name)
        self.unit.globals[common] = stored // 8
        cell = memory(symbol(common, self.context.word, SymbolKind.VARIABLE), stored)
        return cell if stored == width else apply("lobits", cell, width=width)

    def _define(self, items: list[Item], section: str) -> Task[None]:
        for item in items:
            if isinstance(item, syntax.Section):
                yield self._define(item.body, unquoted(item.name).removeprefix("."))
            elif isinstance(item, syntax.Span):
                with self.context.within(item, self.expressions):
                    yield self._define(item.body, section)
            elif isinstance(item, syntax.Definition):
                self._define_procedure(item, section)
            elif isinstance(item, syntax.Label | syntax.Alignment | syntax.Data):
                self.unit.sections.setdefault(section, []).extend(self._data(item, section))

    def _define_procedure(self, definition: syntax.Definition, section: str) -> None:
        if _holds_only_zeros(section):
            self.report.error(definition.at, f'section "{section}" holds only zeros, so it cannot hold a procedure')
        lowering = self.procedures[definition.at]
        lowering.procedure.source_name = definition.name.text
        lowering.procedure.name = self.defined[definition.at][1].term.name
        lowering.procedure.section = section
        lowering.lower()

    def _data(self, item: syntax.Label | syntax.Alignment | syntax.Data, section: str) -> list[Datum]:
        if isinstance(item, syntax.Label):
            return [DataLabel(self.defined[item.at][1].term.name)]
        if isinstance(item, syntax.Alignment):
            return [Align(self.expressions.alignment(item.boundary) or 1)]
        contents, size = lay_out(self.expressions, item, self.context.big_endian, self.context.sections)
        limit = largest_size(self.context.word)
        if self.data_size <= limit < self.data_size + size:
            self.report.error(item.at, f"the unit's data exceeds the limit of {limit:,} bytes")
        self.data_size += size
        if not _holds_only_zeros(section):
            return contents
        if not all(map(_is_zero, contents)):
            self.report.error(item.at, f'section "{section}" holds only zeros')
        return [Zeros(size)] if size else []


def _holds_only_zeros(section: str) -> bool:
    return section.partition(".")[0] in ("bss", "sbss", "tbss")


def _is_zero(datum: Datum) -> bool:
    if isinstance(datum, Term):
        return datum is INVALID or datum.value == 0
    return not isinstance(datum, bytes) or not any(datum)
