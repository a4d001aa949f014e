"""What the lowering of a unit's procedures shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from tiler.cmm import libc, syntax
from tiler.cmm.data import link_time_constant
from tiler.cmm.expressions import Expressions
from tiler.cmm.report import Report
from tiler.cmm.scopes import Entity
from tiler.rtl.exits import Line, Value
from tiler.rtl.terms import Term
from tiler.rtl.unit import Datum, Debugging, Unit


class VariadicGuess(NamedTuple):
    """A call that is taken to be variadic because of a name that the program may have used for something else."""

    at: int
    name: str
    arguments: tuple[Value, ...]
    results: tuple[Value, ...]
    fixed: int


@dataclass
class Context:
    word: int
    big_endian: bool
    unit: Unit
    debugging: Debugging
    sections: dict[Term, str] = field(default_factory=dict)
    """The section of each data label."""
    label_uses: list[tuple[Entity, int]] = field(default_factory=list)
    """Each use of a code label or continuation as a value, with its offset."""
    jump_tables: list[Datum] = field(default_factory=list)
    spans: dict[int, Term] = field(default_factory=dict)
    """The innermost value of each token in force."""
    imports: frozenset[str] = frozenset()
    """The symbols that other units define. They are known before any procedure is lowered."""
    guesses: list[VariadicGuess] = field(default_factory=list)

    @cached_property
    def imports_returning_twice(self) -> bool:
        """Whether the unit can take the address of a function such as `setjmp`."""
        return any(map(libc.returns_twice, self.imports))

    def line(self, at: int, report: Report) -> Line | None:
        if self.debugging is Debugging.NONE:
            return None
        position = report.position(at)
        return self.unit.line(position.file, position.line)

    @contextmanager
    def within(self, span: syntax.Span, expressions: Expressions) -> Iterator[None]:
        token = expressions.count(span.token, "a span's token") or 0
        outer = self.spans.get(token)
        self.spans[token] = link_time_constant(expressions, span.value, self.word, "a span's value", self.sections)
        yield
        if outer is None:
            del self.spans[token]
        else:
            self.spans[token] = outer
