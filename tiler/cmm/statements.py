"""Checking a procedure's statements and lowering them to its flow graph."""

from tiler.cmm import syntax, volatile
from tiler.cmm.context import Context
from tiler.cmm.expressions import Expressions, type_name
from tiler.cmm.report import quoted
from tiler.cmm.scopes import INVALID, Kind
from tiler.cmm.syntax import Expression, Item, Token
from tiler.cmm.transfers import Transfers
from tiler.rtl.builder import Builder
from tiler.rtl.exits import ComputedGoto, Goto, Unreachable
from tiler.rtl.switch_lowering import Run, dispatch
from tiler.rtl.terms import BOOL, Term, mask
from tiler.support.trampoline import Task


class Statements:
    def __init__(self, expressions: Expressions, builder: Builder, context: Context, labels: dict[int, str]) -> None:
        self.expressions = expressions
        self.builder = builder
        self.context = context
        self.labels = labels
        """The block of each label and continuation, by the offset of its name."""
        self.scope = expressions.scope
        self.report = expressions.report
        self.new_label = builder.procedure.new_name
        self.transfers = Transfers(expressions, builder, context)
        self.dead_ends: dict[str, tuple[int, str]] = {}
        """Blocks that control must not reach the end of, each with the error to report if it does."""

    def lower(self, body: list[Item]) -> Task[None]:
        for item in body:
            if self.builder.procedure.first_line:
                self.builder.line = self.context.line(item.at, self.report)
            if isinstance(item, syntax.Assignment):
                self._assign(item)
            elif isinstance(item, syntax.Label):
                self.builder.start(self.labels[item.name.at])
            elif isinstance(item, syntax.If):
                yield self._if(item)
            elif isinstance(item, syntax.Call):
                self.transfers.call(item)
            elif isinstance(item, syntax.Goto):
                self._goto(item)
            elif isinstance(item, syntax.Return):
                self.transfers.return_(item)
            elif isinstance(item, syntax.Jump):
                self.transfers.jump(item)
            elif isinstance(item, syntax.Cut):
                self.transfers.cut(item)
            elif isinstance(item, syntax.Continuation):
                self.forbid_falling(item.at, f"control may fall into the continuation {quoted(item.name.text)}")
                self.transfers.continuation(item, self.labels[item.name.at])
            elif isinstance(item, syntax.Switch):
                yield self._switch(item)
            elif isinstance(item, syntax.Span):
                with self.context.within(item, self.expressions):
                    yield self.lower(item.body)
            elif isinstance(item, syntax.Broken):
                self.builder.leave(Unreachable())

    def forbid_falling(self, at: int, message: str) -> None:
        if self.builder.block:
            self.dead_ends[self.builder.block.label] = at, message
            self.builder.leave(Unreachable())

    def _assign(self, assignment: syntax.Assignment) -> None:
        locations = [self._location(each) for each in assignment.destinations]
        values = [self.expressions.term(each) for each in assignment.values]
        if len(locations) != len(values):
            self.report.error(assignment.at, f"the left side has {len(locations)} parts and the right {len(values)}")
            return
        for location, value, source in zip(locations, values, assignment.values):
            if location is INVALID or value is INVALID:
                continue
            if value.width != location.width:
                what = f"{type_name(value.width)} to {type_name(location.width)}"
                self.report.error(source.at, f"cannot assign {what}")
            elif value.width > self.expressions.widest and value.op != "memory":
                self.report.error(source.at, f"a value of {value.width} bits can only be copied from memory")
        if all(each.op != volatile.VOLATILE for each in locations):
            self.builder.assign(locations, values)
        elif all(location.width == value.width for location, value in zip(locations, values)):
            volatile.assign(self.builder, self.context.big_endian, locations, values)

    def _location(self, destination: syntax.Actual) -> Term:
        if destination.kind:
            self.report.error(destination.at, "only the results of a call have kinds")
        if destination.alignment:
            self.report.error(destination.alignment.at, "only a value that is passed or received can be `aligned`")
        if isinstance(destination.value, syntax.Memory):
            return self.expressions.term(destination.value)
        if not isinstance(destination.value, Token):
            self.report.error(destination.value.at, "only a variable or memory can be assigned to")
            return INVALID
        entity = self.scope.resolve(destination.value, Kind.VARIABLE)
        return entity.term if entity else INVALID

    def _if(self, statement: syntax.If) -> Task[None]:
        condition = self.expressions.typed(statement.condition, BOOL, "a condition")
        done = self.new_label()
        arms = [statement.then, statement.otherwise or []]
        shortcuts = [self._shortcut(arm, done) for arm in arms]
        labels = [shortcut or self.new_label() for shortcut in shortcuts]
        self.builder.branch(condition, *labels)
        for arm, label, shortcut in zip(arms, labels, shortcuts):
            if not shortcut:
                self.builder.start(label)
                yield self.lower(arm)
                self.builder.go_to(done)
        self.builder.start(done)

    def _shortcut(self, arm: list[Item], done: str) -> str | None:
        """Where an arm leads, if it does nothing else and so needs no block."""
        if len(arm) == 1 and isinstance(arm[0], syntax.Goto) and not arm[0].targets:
            return self._own_label(arm[0].destination)
        return None if arm else done

    def _own_label(self, name: Expression) -> str | None:
        entity = self.scope.names.get(name.text) if isinstance(name, Token) else None
        return entity.place if entity and entity.kind is Kind.CODE_LABEL else None

    def _goto(self, goto: syntax.Goto) -> None:
        targets = [label for name in goto.targets or () if (label := self._target(name))]
        if direct := self._own_label(goto.destination):
            self.builder.leave(Goto(direct))
            return
        address = self.expressions.typed(goto.destination, self.context.word, "the address of a label")
        if not goto.targets and address is not INVALID:
            if isinstance(goto.destination, Token) and address.op == "symbol":
                self._target(goto.destination)
            else:
                self.report.error(goto.at, "a computed goto must list its `targets`")
        self.builder.procedure.addressed.update(targets)
        self.builder.leave(ComputedGoto(self.builder.value(address), tuple(dict.fromkeys(targets))))

    def _target(self, name: Token) -> str | None:
        label = self._own_label(name)
        if label is None and self.scope.resolve(name, Kind.CODE_LABEL):
            self.report.error(name.at, f"{quoted(name.text)} is a label of another procedure")
        return label

    def _switch(self, switch: syntax.Switch) -> Task[None]:
        subject = self.expressions.vector(switch.subject, "the subject of a switch")
        width = None if subject is INVALID else subject.width
        promise = self._range(switch.promise, width) if switch.promise else None
        labels = [self.new_label() for _ in switch.arms]
        bounds = [(self._range(each, width), label) for arm, label in zip(switch.arms, labels) for each in arm.ranges]
        cases = [Run(*ends, label) for ends, label in bounds if ends]
        simple = self.builder.simple(self.builder.value(subject))
        dispatch(self.builder, simple, cases, promise or (0, mask(subject.width)), self.context.jump_tables)
        done = self.new_label()
        for arm, label in zip(switch.arms, labels):
            self.builder.start(label)
            yield self.lower(arm.body)
            self.builder.go_to(done)
        self.builder.start(done)

    def _range(self, ends: syntax.Range, width: int | None) -> tuple[int, int] | None:
        low, high = (
            self.expressions.require(self.expressions.constant(end), end.at, width, "like its switch, a case")
            for end in (ends.low, ends.high or ends.low)
        )
        if INVALID in (low, high):
            return None
        if low.value > high.value:
            self.report.error(ends.at, f"ranges are unsigned, so {low.value} .. {high.value} is empty")
            return None
        return low.value, high.value
