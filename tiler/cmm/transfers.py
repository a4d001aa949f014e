"""The statements that pass values: calls, jumps, returns, cuts and continuations."""

from collections.abc import Iterable

from tiler.cmm import libc, syntax
from tiler.cmm.context import Context, VariadicGuess
from tiler.cmm.data import largest_size
from tiler.cmm.expressions import Expressions
from tiler.cmm.report import Report, quoted
from tiler.cmm.scopes import INVALID, Entity, Kind
from tiler.cmm.symbols import unquoted
from tiler.cmm.syntax import Expression, Token
from tiler.rtl import floats
from tiler.rtl.builder import Builder
from tiler.rtl.exits import NATIVE, PARANOID_C, RESULT_ADDRESS, Aggregate, C, Call, CutTo, Return, TailCall, Value
from tiler.rtl.terms import Term, memory, slot_address

MOST_ALTERNATES = 1000

_CONVENTIONS = {"C": C, "paranoid C": PARANOID_C, "notail": NATIVE}
_KINDS = ("float", "signed", "unsigned", "address", RESULT_ADDRESS)
_BY_VALUE = "by value"


def convention_named(name: Token | None, report: Report, default: str = NATIVE) -> str:
    if name and unquoted(name) not in _CONVENTIONS:
        known = ", ".join(f'"{each}"' for each in _CONVENTIONS)
        report.error(name.at, f"there is no convention {quoted(name.text)}; there are {known}")
    return _CONVENTIONS.get(unquoted(name), default) if name else default


def is_by_value(node: syntax.Actual | syntax.Formal) -> bool:
    return node.kind is not None and unquoted(node.kind) == _BY_VALUE


class Transfers:
    def __init__(self, expressions: Expressions, builder: Builder, context: Context) -> None:
        self.expressions = expressions
        self.builder = builder
        self.context = context
        self.scope = expressions.scope
        self.report = expressions.report
        self.procedure = builder.procedure
        self.cut_to: set[str] = set()
        """The continuations that some `also cuts to` names."""
        self._result_address: tuple[Value, ...] = ()
        """Some conventions return it, and it does no harm in the others."""

    def enter(self, label: str, formals: Iterable[tuple[Entity, syntax.Formal]]) -> None:
        """A structure's name is the address of the procedure's own copy."""
        parameters, copies, word = [], [], self.context.word
        for entity, node in formals:
            if not is_by_value(node):
                parameters.append(self._passed(entity.term, node, is_argument=True))
            elif aggregate := self._aggregate(node, self.expressions.width_of(node.type)):
                size, alignment, _ = aggregate
                parameters.append(Value(self.procedure.new_temp(word), aggregate=aggregate))
                entity.term = slot_address(self.procedure.new_slot(size, max(alignment, word // 8)), word)
                known = min(alignment, size & -size, word // 8)
                ends = (entity.term, parameters[-1].term)
                copies.append([memory(each, 8 * size, known if known < size else None) for each in ends])
        self.builder.start(label, tuple(parameters))
        for target, source in copies:
            self.builder.emit(target, source)
        addresses = [each.term for each in parameters if each.kind == RESULT_ADDRESS]
        self._result_address = tuple(Value(self.builder.saved(each), "address") for each in addresses[:1])

    def _aggregate(self, node: syntax.Actual | syntax.Formal, width: int | None) -> Aggregate | None:
        """None after an error."""
        if width is None:
            return None
        size, limit = width // 8, largest_size(self.context.word)
        if width % 8 or size > limit:
            self.report.error(node.at, f"a structure is a whole number of bytes, up to {limit:,}, not {width} bits")
            return None
        natural = min(size & -size, self.context.word // 8)
        alignment = self.expressions.alignment(node.alignment) if node.alignment else natural
        return Aggregate(size, alignment) if alignment else None

    def _structure(self, argument: syntax.Actual) -> Value:
        term = self.expressions.term(argument.value)
        if term is not INVALID and (term.op != "memory" or not isinstance(argument.value, syntax.Memory)):
            self.report.error(argument.value.at, "a structure is memory that is not volatile, such as bits96[p]")
        elif term is not INVALID and (aggregate := self._aggregate(argument, term.width)):
            if term.alignment and not argument.alignment:
                aggregate = aggregate._replace(alignment=min(aggregate.alignment, term.alignment))
            return Value(self.builder.value(term.args[0]), aggregate=aggregate)
        return Value(INVALID)

    def _passed(self, term: Term, node: syntax.Actual | syntax.Formal, is_argument: bool = False) -> Value:
        if node.alignment:
            self.expressions.alignment(node.alignment)  # Only checked: the convention places every value.
        kind = node.kind
        name = unquoted(kind) if kind else ""
        if kind and name == "float" and term is not INVALID and term.width not in floats.FRACTION_BITS:
            self.report.error(kind.at, f"a float has 32 or 64 bits, not {term.width}")
        if name == _BY_VALUE:
            self.report.error(node.at, 'only a call passes a structure; return one through a "result pointer"')
        if name == RESULT_ADDRESS and not is_argument:
            self.report.error(node.at, "only a formal, or an argument of a call or jump, can be a result pointer")
        elif name == RESULT_ADDRESS:
            term = self.expressions.require(term, node.at, self.context.word, "a result pointer")
        return Value(term, name if name in _KINDS else "")

    def call(self, call: syntax.Call) -> None:
        convention = convention_named(call.convention, self.report)
        callee = self._callee(call.callee, call.targets)
        arguments = self._arguments(call.arguments, call)
        edges = self._edges(call.annotations)
        if "returns" in edges and convention != NATIVE:
            self.report.error(call.at, "a C function has no alternate returns")
        if len(edges.get("returns", ())) > MOST_ALTERNATES:
            self.report.error(call.at, f"a call has at most {MOST_ALTERNATES} alternate returns")
        results = [self._passed(self._variable(each.value), each) for each in call.results or ()]
        if "never" in edges and "twice" in edges:
            self.report.error(call.at, "a call that never returns cannot return twice")
        returns_to = None if "never" in edges else self.procedure.new_name()
        self.builder.leave(
            Call(
                arguments,
                callee,
                convention,
                returns_to,
                self._fixed_arguments(call, callee, convention, arguments, tuple(results), "variadic" in edges),
                also_returns_to=tuple(edges.get("returns", ())),
                unwinds_to=tuple(edges.get("unwinds", ())),
                cuts_to=tuple(dict.fromkeys(edges.get("cuts", ()))),
                aborts="aborts" in edges,
                spans=tuple(sorted(self.context.spans.items())),
                returns_twice="twice" in edges or self._may_return_twice(callee, convention),
            )
        )
        if returns_to:
            self._receive(returns_to, results)

    def jump(self, jump: syntax.Jump) -> None:
        if jump.convention and unquoted(jump.convention) == "notail":
            self.report.error(jump.convention.at, 'the convention "notail" has no tail calls')
        convention = convention_named(jump.convention, self.report)
        callee = self._callee(jump.callee, jump.targets)
        arguments = self._arguments(jump.arguments or [], jump)
        fixed = self._fixed_arguments(jump, callee, convention, arguments, (), jump.never_variadic is not None)
        self.builder.leave(TailCall(arguments, callee, convention, fixed))

    def return_(self, statement: syntax.Return) -> None:
        convention = convention_named(statement.convention, self.report, self.procedure.convention)
        index, alternates = (
            self.expressions.count(each, "the number of a return") if each else 0
            for each in (statement.chosen, statement.alternates)
        )
        if alternates and convention != NATIVE:
            self.report.error(statement.at, "a C function has no alternate returns")
        elif index is not None and alternates is not None and not index <= alternates <= MOST_ALTERNATES:
            self.report.error(statement.at, f"`return <i/n>` needs 0 <= i <= n <= {MOST_ALTERNATES}")
        arguments = self._arguments(statement.arguments or []) or self._result_address
        self.builder.leave(Return(arguments, convention, index or 0, alternates or 0))

    def cut(self, cut: syntax.Cut) -> None:
        continuation = self.builder.value(self.expressions.typed(cut.continuation, self.context.word, "a continuation"))
        arguments = self._arguments(cut.arguments)
        for annotation in cut.annotations:
            if annotation.word.text not in ("cuts", "aborts"):
                self.report.error(annotation.at, "a cut takes only `also cuts to` and `also aborts`")
        targets = self._edges(cut.annotations).get("cuts", [])
        named = self.scope.find(cut.continuation.text) if isinstance(cut.continuation, Token) else None
        if named and named.kind is Kind.CONTINUATION:
            targets.append(named.place)
        self.builder.leave(CutTo(arguments, continuation, tuple(dict.fromkeys(targets))))

    def continuation(self, continuation: syntax.Continuation, label: str) -> None:
        self._receive(label, [self._passed(self._variable(each.value), each) for each in continuation.parameters])

    def _receive(self, label: str, destinations: list[Value]) -> None:
        """Start a block that receives values. Its parameters are distinct temporaries, whatever the variables."""
        parameters: dict[Term, Value] = {}
        copies = []
        for destination, kind, *_ in destinations:
            receiver = destination
            if destination.op != "temp" or destination in parameters:
                receiver = self.procedure.new_temp(destination.width)
                copies.append((destination, receiver))
            parameters[receiver] = Value(receiver, kind)
        self.builder.start(label, tuple(parameters.values()))
        for destination, receiver in copies:
            self.builder.emit(destination, receiver)

    def _variable(self, expression: Expression) -> Term:
        if not isinstance(expression, Token):
            self.report.error(expression.at, "only a variable can receive a result or a continuation's parameter")
            return INVALID
        entity = self.scope.resolve(expression, Kind.VARIABLE)
        return entity.term if entity else INVALID

    def _callee(self, callee: Expression, targets: list[Token] | None) -> Term:
        for name in targets or ():
            self.scope.resolve(name, Kind.PROCEDURE, Kind.IMPORT)
        return self.builder.value(self.expressions.typed(callee, self.context.word, "a procedure's address"))

    def _arguments(self, arguments: syntax.Arguments, of: syntax.Call | syntax.Jump | None = None) -> tuple[Value, ...]:
        values, may_be_variadic = [], of is not None
        for argument in arguments:
            if isinstance(argument, syntax.Actual) and is_by_value(argument) and isinstance(of, syntax.Call):
                values.append(self._structure(argument))
            elif isinstance(argument, syntax.Actual) and is_by_value(argument):
                values.append(self._passed(INVALID, argument))
            elif isinstance(argument, syntax.Actual):
                term = self.expressions.vector(argument.value, "a value that is passed")
                values.append(self._passed(self.builder.value(term), argument, is_argument=of is not None))
            elif may_be_variadic:
                may_be_variadic = False
            else:
                self.report.error(argument.at, "`...` may stand only once, among the arguments of a call or jump")
        return tuple(values)

    def _edges(self, annotations: list[syntax.Annotation | syntax.Flag]) -> dict[str, list[str]]:
        """By the word that tells annotations apart, the labels of the continuations that they name."""
        edges: dict[str, list[str]] = {}
        for annotation in annotations:
            word = annotation.word.text
            labels = edges.setdefault(word, [])
            if isinstance(annotation, syntax.Annotation) and word not in ("reads", "writes"):
                found = [self.scope.resolve(name, Kind.CONTINUATION) for name in annotation.names]
                labels += [entity.place for entity in found if entity]
        self.cut_to.update(edges.get("cuts", ()))
        return edges

    def _may_return_twice(self, callee: Term, convention: str) -> bool:
        if callee.op == "symbol":
            return libc.returns_twice(callee.name)
        return convention != NATIVE and self.context.imports_returning_twice

    def _fixed_arguments(
        self,
        call: syntax.Call | syntax.Jump,
        callee: Term,
        convention: str,
        arguments: tuple[Value, ...],
        results: tuple[Value, ...],
        never_variadic: bool,
    ) -> int | None:
        for index, argument in enumerate(call.arguments or ()):
            if isinstance(argument, Token):
                if never_variadic:
                    self.report.error(argument.at, "a call that is `never variadic` has no `...`")
                return None if convention == NATIVE else index
        if convention == NATIVE or never_variadic or callee.op != "symbol" or callee.name not in self.context.imports:
            return None
        if callee.name not in libc.FIXED_ARGUMENTS:
            return None
        fixed = min(libc.FIXED_ARGUMENTS[callee.name], len(arguments))
        if not libc.is_reserved(callee.name):
            self.context.guesses.append(VariadicGuess(call.callee.at, callee.name, arguments, results, fixed))
        return fixed
