"""Checking expressions and making terms of them.

The terms are as deep as the source and still hold `conjoin`, `disjoin`, `not`, `fcmp` and `volatile`;
builder.py cuts them down. An expression with an error is INVALID.
"""

import re

from tiler.cmm import syntax
from tiler.cmm.literals import Refusal, literal_value, takes_minus
from tiler.cmm.operators import FLOAT_COMPARISON, INFIX, PREFIX, application
from tiler.cmm.report import quoted
from tiler.cmm.scopes import INVALID, Entity, Kind, Scope
from tiler.cmm.syntax import Expression, Token
from tiler.cmm.volatile import VOLATILE, volatile_memory
from tiler.rtl.operators import OPERATORS
from tiler.rtl.simplify import simplify
from tiler.rtl.terms import BOOL, Term, memory, number

WIDEST_TYPE = 1 << 27
LARGEST_ALIGNMENT = 1 << 15

CONTROL_OPERATORS = frozenset({"conjoin", "disjoin", "not", FLOAT_COMPARISON, VOLATILE})
_CONTROL_HEIGHT = 1 << 30

_BITS = re.compile(r"bits(\d+)")
_NOT_VALUES = (Kind.TYPE, Kind.AMBIGUOUS)


def type_name(width: int) -> str:
    return "bool" if width == BOOL else f"bits{width}"


class Expressions:
    """The expressions of one scope."""

    def __init__(self, scope: Scope, word: int, label_uses: list[tuple[Entity, int]]) -> None:
        self.scope = scope
        self.report = scope.report
        self.word = word
        self.widest = max(64, 2 * word)
        """Of a value that is computed with. Wider ones are only copied."""
        self.label_uses = label_uses
        """Each use of a code label or continuation as a value, with its offset."""
        self.first_uses: dict[str, int] = {}
        self._heights: dict[Term, int] = {}
        self._applications: dict[tuple[str, tuple[Term, ...]], Term] = {}

    def height(self, term: Term) -> int:
        """How deep a term is. One that holds a control operator counts as too deep for any use."""
        if not term.args:
            return 0
        height = self._heights.get(term)
        if height is None:
            # Every operand that `term` made was measured then, so this recursion is shallow.
            height = _CONTROL_HEIGHT if term.op in CONTROL_OPERATORS else 1 + max(map(self.height, term.args))
            self._heights[term] = height
        return height

    def width_of(self, name: Token) -> int | None:
        """The width of a type, or None after an error."""
        if bits := _BITS.fullmatch(name.text):
            if len(bits[1]) < 10 and 0 < int(bits[1]) <= WIDEST_TYPE:
                return int(bits[1])
            self.report.error(name.at, f"a type has from 1 to {WIDEST_TYPE:,} bits")
            return None
        entity = self.scope.resolve(name, Kind.TYPE)
        return entity.term.width if entity and entity.term is not INVALID else None

    def typed(self, expression: Expression, width: int | None, role: str) -> Term:
        return self.require(self.term(expression), expression.at, width, role)

    def require(self, term: Term, at: int, width: int | None, role: str) -> Term:
        """The term, if it has this width. None stands for a width that had an error."""
        if term is INVALID or term.width == width:
            return term
        if width is not None:
            self.report.error(at, f"{role} must be {type_name(width)}, not {type_name(term.width)}")
        return INVALID

    def vector(self, expression: Expression, role: str) -> Term:
        """A bit vector that a variable could hold."""
        term = self.term(expression)
        if term.width == BOOL:
            return self._refuse(expression.at, f"{role} must be a bit vector, not a bool; %bit makes one")
        if term.width > self.widest:
            return self._refuse(expression.at, f"{role} has at most {self.widest} bits, not {term.width}")
        return term

    def constant(self, expression: Expression) -> Term:
        """A number, or INVALID."""
        for name in syntax.names_in(expression):
            entity = self.scope.find(name.text)
            if entity and entity.kind not in (Kind.CONSTANT, Kind.TYPE):
                return self._refuse(name.at, f"{quoted(name.text)} is {entity.kind.value}, not a constant")
        term = self.term(expression)
        if term is INVALID or term.op == "number":
            return term
        problem = "has no defined value" if term.is_constant else "reads memory"
        return self._refuse(expression.at, f"a constant is needed, and this expression {problem}")

    def count(self, expression: Expression, role: str) -> int | None:
        """A constant of the word's width, read as unsigned; None after an error."""
        term = self.require(self.constant(expression), expression.at, self.word, role)
        return None if term is INVALID else term.value

    def alignment(self, expression: Expression) -> int | None:
        value = self.count(expression, "an alignment")
        if value is not None and (value.bit_count() != 1 or value > LARGEST_ALIGNMENT):
            self.report.error(expression.at, f"an alignment is a power of two up to {LARGEST_ALIGNMENT}, not {value}")
            return None
        return value

    def term(self, expression: Expression) -> Term:
        if type(expression) is Token:
            return self._name(expression)
        # Operators come before their operands here, so the reverse order evaluates with one stack.
        order: list[tuple[Expression, int]] = []
        pending: list[Expression] = [expression]
        while pending:
            node = pending.pop()
            operands = _operands(node)
            order.append((node, len(operands)))
            pending += operands
        terms: list[Term] = []
        for node, count in reversed(order):
            base = len(terms) - count
            terms[base:] = (self._combine(node, tuple(terms[base:])),)
        return terms[0]

    def _combine(self, node: Expression, operands: tuple[Term, ...]) -> Term:
        if isinstance(node, Token):
            return self._name(node)
        if isinstance(node, syntax.Literal):
            return self._literal(node, node.at, negative=False)
        if isinstance(node, syntax.Application):
            return self._apply(node.operator.text[1:], node.at, operands)
        if isinstance(node, syntax.Binary):
            spelling = node.operator.text
            return self._apply(INFIX.get(spelling) or spelling[1:-1], node.operator.at, operands)
        if isinstance(node, syntax.Memory):
            return self._memory(node, operands)
        if isinstance(node, syntax.Group):
            return operands[0]
        if isinstance(node.operand, syntax.Literal) and not operands:
            return self._literal(node.operand, node.at, negative=True)
        return self._apply(PREFIX[node.operator.text], node.at, operands)

    def _name(self, name: Token) -> Term:
        entity = self.scope.resolve(name)
        if entity is None:
            return INVALID
        if entity.kind in _NOT_VALUES:
            return self._refuse(name.at, f"{quoted(name.text)} is {entity.kind.value}, so it has no value here")
        if entity.kind is Kind.CODE_LABEL or entity.kind is Kind.CONTINUATION:
            self.label_uses.append((entity, name.at))
        return entity.term

    def _literal(self, literal: syntax.Literal, at: int, negative: bool) -> Term:
        text = literal.token.text
        width = self.width_of(literal.type) if literal.type else 8 if text[0] == "'" else self.word
        try:
            return number(literal_value(text, width, negative), width) if width else INVALID
        except Refusal as refusal:
            return self._refuse(at, str(refusal))

    def _memory(self, node: syntax.Memory, operands: tuple[Term, ...]) -> Term:
        width = self.width_of(node.type)
        address = self.require(operands[0], node.address.at, self.word, "an address")
        if width and width % 8:
            return self._refuse(node.at, f"memory holds multiples of 8 bits, not {width}")
        stated = self._stated_alignment(node.alignment, operands[1]) if node.alignment else LARGEST_ALIGNMENT
        if not width or not stated or address is INVALID:
            return INVALID
        size = width // 8
        alignment = min(stated, size & -size)
        if node.qualifier is None:
            term = memory(address, width, alignment if alignment < size else None)
        elif node.qualifier.text != '"volatile"':
            return self._refuse(node.qualifier.at, 'only "volatile" can stand before an address')
        elif size.bit_count() != 1 or width > self.widest:
            return self._refuse(node.at, f"volatile memory holds a power of two from 8 to {self.widest} bits")
        elif 8 * alignment < min(width, self.word):
            return self._refuse(node.at, "volatile memory must be aligned to its size, or to a word")
        else:
            term = volatile_memory(address, width)
        self.height(term)
        return term

    def _stated_alignment(self, expression: Expression, term: Term) -> int | None:
        if term is INVALID:
            return None
        if term.op != "number" or term.width == BOOL or term.value.bit_count() != 1:
            self.report.error(expression.at, "an alignment is a constant power of two")
            return None
        return term.value

    def _apply(self, name: str, at: int, operands: tuple[Term, ...]) -> Term:
        term = self._applications.get((name, operands))
        if term is not None:
            return term
        if INVALID in operands:
            return INVALID
        try:
            term = application(name, operands, self.word)
        except Refusal as refusal:
            return self._refuse(at, str(refusal))
        widest = max(each.width for each in (term, *operands))
        if widest > self.widest:
            return self._refuse(at, f"operators work on at most {self.widest} bits, not {widest}")
        if term.is_constant and self.height(term) < 8:
            term = simplify(term)
        elif term.op in ("conjoin", "disjoin") and operands[0].op == "number":
            term = operands[operands[0].value == (term.op == "conjoin")]
        if term.op in OPERATORS or term.op == FLOAT_COMPARISON:
            self.first_uses.setdefault(term.op, at)
            self.height(term)
        self._applications[name, operands] = term
        return term

    def _refuse(self, at: int, message: str) -> Term:
        self.report.error(at, message)
        return INVALID


def _operands(node: Expression) -> list[Expression]:
    if isinstance(node, Token | syntax.Literal):
        return []
    if isinstance(node, syntax.Application):
        return node.operands or []
    if isinstance(node, syntax.Binary):
        return [node.left, node.right]
    if isinstance(node, syntax.Memory):
        return [node.address, node.alignment] if node.alignment else [node.address]
    if isinstance(node, syntax.Group):
        return [node.inner]
    inner = node.operand
    is_sign = node.operator.text == "-" and isinstance(inner, syntax.Literal) and takes_minus(inner.token.text)
    return [] if is_sign else [inner]
