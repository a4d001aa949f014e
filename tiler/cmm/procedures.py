"""Lowering one procedure: its names, its frame data, its statements and the checks on its flow."""

from collections.abc import Callable
from functools import partial

from tiler.cmm import syntax, volatile
from tiler.cmm.context import Context
from tiler.cmm.data import largest_size, lay_out
from tiler.cmm.declarations import Declarations
from tiler.cmm.expressions import Expressions
from tiler.cmm.operators import MACROS
from tiler.cmm.report import quoted
from tiler.cmm.scopes import Entity, Kind, Scope
from tiler.cmm.statements import Statements
from tiler.cmm.syntax import Item
from tiler.cmm.transfers import convention_named, is_by_value
from tiler.rtl.builder import Builder
from tiler.rtl.exits import Call, CutTo, Unreachable
from tiler.rtl.graph import Block, Procedure, Slot
from tiler.rtl.operators import apply
from tiler.rtl.terms import Op, Term, number, slot_address, symbol
from tiler.rtl.unit import Debugging
from tiler.support.trampoline import run


class ProcedureLowering:
    """Made for every procedure before any is lowered, because code labels are visible in the whole unit."""

    def __init__(self, definition: syntax.Definition, index: int, outer: Scope, context: Context) -> None:
        self.definition = definition
        self.context = context
        self.report = outer.report
        self.scope = Scope(self.report, outer)
        self.expressions = Expressions(self.scope, context.word, context.label_uses)
        self.declarations = Declarations(self.expressions, context.big_endian)
        convention = convention_named(definition.convention, self.report)
        position = self.report.position(definition.name.at)
        self.procedure = Procedure(definition.name.text, convention, position, prefix=f".L{index}_")
        self.procedure.first_line = context.line(definition.name.at, self.report)
        self.procedure.keeps_lines = context.debugging is Debugging.LINES
        self.linkage: list[syntax.Imports | syntax.Exports] = []
        self._entry = self.procedure.new_name()
        self._labels: dict[int, str] = {}
        self._slots: dict[str, str] = {}
        """The slot of each continuation, by label."""
        self._stack_data: list[Item] = []
        self._stack_labels: dict[int, Entity] = {}
        self._formals = list(map(self._declare_formal, definition.formals))
        for item in syntax.walk(definition.body):
            self._declare(item)

    def _declare_formal(self, formal: syntax.Formal) -> Entity:
        if is_by_value(formal):
            return self.scope.declare(formal.name, Kind.STACK_LABEL)
        return self.declarations.declare_variable(formal.type, syntax.Declarator(formal.at, formal.name, None))

    def _declare(self, item: Item) -> None:
        if isinstance(item, syntax.Label):
            label = self._labels[item.name.at] = self.procedure.new_name()
            self.scope.declare(item.name, Kind.CODE_LABEL, symbol(label, self.context.word), label)
        elif isinstance(item, syntax.Continuation):
            label = self._labels[item.name.at] = self.procedure.new_name()
            slot = self._slots[label] = self.procedure.new_name()
            self.scope.declare(item.name, Kind.CONTINUATION, slot_address(slot, self.context.word), label)
        elif isinstance(item, syntax.StackData):
            self._stack_data += item.data
            for datum in item.data:
                if isinstance(datum, syntax.Label):
                    self._stack_labels[datum.at] = self.scope.declare(datum.name, Kind.STACK_LABEL)
        else:
            self.declarations.declare(item)
            if isinstance(item, syntax.Imports | syntax.Exports):
                self.linkage.append(item)

    def lower(self) -> None:
        first_use = len(self.context.label_uses)
        self.declarations.resolve(self._new_variable)
        self._lay_out_stack_data()
        macros = dict[Op, Callable[..., Term]](MACROS)
        builder = Builder(self.procedure, self.context.word, self.expressions.height, macros)
        macros[volatile.VOLATILE] = partial(volatile.load, builder, self.context.big_endian)
        statements = Statements(self.expressions, builder, self.context, self._labels)
        statements.transfers.enter(self._entry, zip(self._formals, self.definition.formals))
        run(statements.lower(self.definition.body))
        name = self.definition.name
        statements.forbid_falling(name.at, f"control may fall off the end of {quoted(name.text)}")

        self._reached = self.procedure.reverse_postorder()
        for block in self._reached:
            if block.label in statements.dead_ends:
                self.report.error(*statements.dead_ends[block.label])
        self._place_continuations()
        for entity, at in self.context.label_uses[first_use:]:
            if entity.kind is Kind.CONTINUATION:
                self._use_continuation(entity.place, at, statements.transfers.cut_to)
        self.procedure.first_uses = {op: self.report.position(at) for op, at in self.expressions.first_uses.items()}

    def finish(self, addressed: set[str]) -> Procedure:
        """Drop the blocks that control cannot reach. One whose label is a value somewhere stays, but empty."""
        procedure = self.procedure
        procedure.addressed.update(label for label in self._labels.values() if label in addressed)
        reached = {block.label for block in self._reached}
        procedure.blocks = {
            label: block if label in reached else Block(label, [], Unreachable())
            for label, block in procedure.blocks.items()
            if label in reached or label in procedure.addressed
        }
        return procedure

    def _new_variable(self, name: str, width: int) -> Term:
        self.procedure.variables.append(self.procedure.new_temp(width))
        return self.procedure.variables[-1]

    def _lay_out_stack_data(self) -> None:
        if not self._stack_data:
            return
        word = self.context.word
        slot = self.procedure.new_name()
        base = slot_address(slot, word)
        offset, alignment = 0, word // 8
        for datum in self._stack_data:
            if isinstance(datum, syntax.Label):
                address = apply("add", base, number(offset, word)) if offset else base
                self._stack_labels[datum.at].term = address
                self.procedure.stack_labels.append(address)
            elif isinstance(datum, syntax.Alignment):
                boundary = self.expressions.alignment(datum.boundary) or 1
                offset += -offset % boundary
                alignment = max(alignment, boundary)
            elif isinstance(datum, syntax.Data) and datum.initializer is not None:
                self.report.error(datum.at, "stack data cannot be initialized")
            elif isinstance(datum, syntax.Data):
                size = lay_out(self.expressions, datum, self.context.big_endian, {})[1]
                if offset <= largest_size(word) < offset + size:
                    self.report.error(datum.at, f"stack data exceeds the limit of {largest_size(word):,} bytes")
                offset += size
        self.procedure.slots[slot] = Slot(offset, alignment)

    def _place_continuations(self) -> None:
        for block in self._reached:
            if isinstance(block.exit, Call | CutTo):
                for label in block.exit.cuts_to + (block.exit.unwinds_to if isinstance(block.exit, Call) else ()):
                    self.procedure.continuations[label] = self._slots[label]
                    self._reserve(label)

    def _use_continuation(self, label: str, at: int, cut_to: set[str]) -> None:
        if label not in cut_to and not self.report.skipped_names:
            self.report.error(at, "a continuation that is used as a value must be named by some `also cuts to`")
        # It needs an address even if only dead code could cut to it.
        self._reserve(label)

    def _reserve(self, label: str) -> None:
        self.procedure.slots[self._slots[label]] = Slot(self.context.word // 8, self.context.word // 8)
