"""Reads a block of declarations: expands families, follows `if`, and carries on after a mistake."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rtlgen.description.expressions import Evaluator
from rtlgen.description.faults import DEEPEST_BLOCK, MOST_MEMBERS, Consequence, Exhausted, Fault, Report
from rtlgen.description.parsing.syntax import Declaration
from rtlgen.description.values import Function, Scope, Value, as_truth
from tiler.rtl.terms import Term
from tiler.support.diagnostics import Position

Handler = Callable[[Declaration, Scope], None]
"""Takes the declarations that are particular to a kind of block."""

_LOSSES = {
    "word": ("word",),
    "register": ("registers",),
    "registers": ("registers",),
    "include": ("word", "registers", "names"),
}


class Reader:
    def __init__(self, evaluator: Evaluator, report: Report) -> None:
        self.evaluator, self.report = evaluator, report
        self.family: dict[str, Value | None] = {}
        """The loop variables of the enclosing families."""
        self.failures = 0
        self._failed: set[Position] = set()
        """Declarations that later members of a family need not try again."""
        self._depth = self._members = 0

    def read(self, block: Sequence[Declaration], scope: Scope, handle: Handler) -> None:
        if self._depth > DEEPEST_BLOCK:
            raise Fault(f"blocks and includes are nested deeper than the limit of {DEEPEST_BLOCK}")
        self._depth += 1
        try:
            self._read(block, scope, handle)
        finally:
            self._depth -= 1

    def _read(self, block: Sequence[Declaration], scope: Scope, handle: Handler) -> None:
        previous, takes_else = "", False
        for declaration in block:
            node, succeeded = declaration.node, False
            is_chosen, takes_else = takes_else, False
            with self.recovering(node.position):
                self.evaluator.spend(1)
                if node.kind == "broken" or node.position in self._failed:
                    raise Consequence
                if node.kind == "if":
                    takes_else = not self.evaluator.expect(node.parts[0], scope, as_truth)
                    self.read(() if takes_else else declaration.block, scope, handle)
                elif node.kind != "else":
                    self._declare(declaration, scope, handle)
                elif previous in ("if", "broken"):
                    self.read(declaration.block if is_chosen else (), scope, handle)
                else:
                    raise Fault("this `else` follows no `if` at the same indentation")
                succeeded = True
            if not succeeded:
                self._failed.add(node.position)
                self._forget(declaration, scope)
            previous = node.kind

    def _declare(self, declaration: Declaration, scope: Scope, handle: Handler) -> None:
        node = declaration.node
        match node.kind, node.parts:
            case "let", (name, value):
                scope.declare(name.text, self.evaluator.evaluate(value, scope), name.position)
            case "fun", (name, parameters, body):
                scope.declare(name.text, self.evaluator.function(name.text, parameters, body, scope), name.position)
            case "for", (loops,):
                outer = self.family
                try:
                    for row in self.evaluator.bindings(loops.parts, scope):
                        self.family = outer | row
                        self.read(declaration.block, Scope(Scope(scope, row)), handle)
                finally:
                    self.family = outer
            case _:
                handle(declaration, scope)

    def _forget(self, declaration: Declaration, scope: Scope) -> None:
        """Keeps what a failed declaration should have declared from being reported as unknown."""
        node = declaration.node
        keyword = node.text if node.kind == "broken" else node.kind
        for name in declaration.names:
            scope.names.setdefault(name, None)
        self.evaluator.lost.update(_LOSSES.get(keyword, ()))
        if keyword in ("if", "else", "for"):
            # Of the names in a family, only those of modes outlive it.
            for each in declaration.block:
                self._forget(each, Scope() if keyword == "for" and each.node.kind != "mode" else scope)

    @contextmanager
    def recovering(self, position: Position | None) -> Iterator[None]:
        """Reports a mistake, at this position unless it has a better one, and goes on."""
        try:
            yield
        except Consequence:
            self.failures += 1
        except RecursionError:
            self.failures += 1
            self.report.add(position, "functions or names are nested too deeply here; does a function call itself?")
        except Exhausted as fault:
            self.report.add(fault.position or position, fault.message, "limit")
            self.report.raise_if_any()
        except Fault as fault:
            self.failures += 1
            members = ", ".join(f"{name} = {label(value)}" for name, value in self.family.items())
            self.report.add(fault.position or position, fault.message + (f" (where {members})" if members else ""))

    def count_member(self) -> None:
        self._members += 1
        if self._members > MOST_MEMBERS:
            raise Exhausted(f"there are more than the limit of {MOST_MEMBERS} instructions, alternatives and laws")


def label(value: "Value | None") -> str:
    """A loop variable's value, briefly."""
    match value:
        case bool():
            return str(value).lower()
        case int() | str():
            return str(value)
        case Function():
            return value.name
        case Term(args=()):
            return repr(value)
    return "…"
