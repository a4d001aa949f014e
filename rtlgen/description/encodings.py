"""Elaborates tokens, their fields, and the patterns that constrain them."""

from functools import partial

from rtlgen.description.expressions import Evaluator
from rtlgen.description.faults import Fault, count
from rtlgen.description.operands import Operands
from rtlgen.description.parsing.syntax import Node
from rtlgen.description.values import FieldName, Open, Scope, Value, as_integer, as_width, flatten, mismatch
from rtlgen.description.widths import fit, survey
from tiler.rtl.operators import apply
from tiler.rtl.terms import BOOL, Term, leaves, make, mask, number, substitute, variable
from tiler.target.encodings import ATTRIBUTE, EQUATION, SEQUENCE, Token, TokenField
from tiler.target.operands import ModeOperand

_WIDEST_TOKEN = 256
_MOST_TOKENS = 64


class Tokens:
    def __init__(self, evaluator: Evaluator, operands: Operands) -> None:
        self.evaluator, self.operands = evaluator, operands
        self.tokens: list[Token] = []
        self.fields: dict[str, TokenField] = {}

    def declare(self, node: Node, scope: Scope, big_endian: bool | None) -> None:
        name, sign, size, options = node.parts
        width = self.evaluator.expect(size, scope, lambda value: as_integer(value, 1, _WIDEST_TOKEN))
        if len(self.tokens) == _MOST_TOKENS:
            raise Fault(f"there are more than the limit of {_MOST_TOKENS} tokens")
        given = {each.kind: each for each in options.parts if each.kind != "token_fields"}
        if order := given.get("byte_order"):
            big_endian = order.parts[0].text == "big_endian"
        if big_endian is None:
            raise Fault("a token needs a byte order; put the `memory` line before it, or end it with one")
        default = None
        if stated := given.get("token_default"):
            default = self.evaluator.expect(stated.parts[0], scope, lambda value: as_integer(value, 0, mask(width)))
        index = len(self.tokens)
        self.tokens.append(Token(name.text, width, big_endian, default, "optional" in given))
        self._name(name, TokenField(index, tuple(range(width)), bool(sign)), scope)
        for option in options.parts:
            for each in option.parts if option.kind == "token_fields" else ():
                self._declare_field(each, index, scope)

    def declare_attributes(self, node: Node, scope: Scope) -> None:
        names, sign, size = node.parts
        width = self.evaluator.expect(size, scope, as_width)
        for name in names.parts:
            self._name(name, TokenField(None, tuple(range(width)), bool(sign)), scope)

    def _declare_field(self, node: Node, token: int, scope: Scope) -> None:
        sign, name, items, factor = node.parts
        last = self.tokens[token].width - 1
        bits = self.evaluator.expect(items, scope, lambda value: [as_integer(each, 0, last) for each in flatten(value)])
        if not bits or len(set(bits)) != len(bits):
            raise Fault("a field has one or more bits, lowest first, and none twice", items.position)
        scale = factor.parts[0] if factor else 1
        if scale.bit_count() != 1 or scale > 1 << 64:
            raise Fault("a field's scale is a power of two", factor.position)
        self._name(name, TokenField(token, tuple(bits), bool(sign), scale.bit_length() - 1), scope)

    def _name(self, name: Node, field: TokenField, scope: Scope) -> None:
        leaf = variable(self.operands.fresh_name(name.text), len(field.bits))
        self.fields[leaf.name] = field
        value = FieldName(name.text, 1, partial(self._attribute, leaf), partial(self._equation, leaf))
        scope.declare(name.text, value, name.position)

    def _attribute(self, leaf: Term, mode: Value) -> Term:
        if self.fields[leaf.name].token is not None:
            raise Fault(f"only an attribute is read from a mode; to set this field, write `{leaf.name} == …`")
        if not isinstance(mode, Term) or not isinstance(self.operands.by_term.get(mode), ModeOperand):
            raise mismatch("a mode", mode)
        return make(ATTRIBUTE, leaf.width, (mode, leaf))

    def _equation(self, leaf: Term, value: Value) -> Term:
        field = self.fields[leaf.name]
        width = len(field.bits) + field.shift
        if not isinstance(value, int | Open | Term) or isinstance(value, bool):
            raise mismatch("a number or an expression", value)
        if isinstance(value, Term) and value.op == "register":
            value = value.register.cell
        if isinstance(value, int) and (value & mask(field.shift) or not -(1 << width - 1) <= value <= mask(width)):
            raise Fault(f"{value} does not fit the field `{leaf.name}`, of {count(leaf.width, 'bit')}")
        term = value if isinstance(value, Term) and value.width != BOOL else fit(value, width)
        survey(term)
        if term.width < width:
            if term.op == "parameter":
                fit(term, width)  # Says how to widen it.
            term = apply("sx" if field.signed else "zx", term, width=width)
        return make(EQUATION, BOOL, (leaf, term))

    def pattern(self, node: Node, scope: Scope, operands: set[Term]) -> Term:
        """In it, a register stands for its number."""
        pattern = self.evaluator.term(node, scope, BOOL)
        reads = survey(pattern).reads
        for each in reads:
            is_field = each.op == "variable" and each.name in self.fields
            if not (is_field or each in operands or each.op in ("register", "pc", "next")):
                known = each in self.operands.by_term
                cause = f"the template does not mention it; add `{{{each}}}`" if known else "it is not an operand"
                raise Fault(f"this encodes `{each}`, but {cause}", node.position)
        self._check_shape(pattern, node)
        return substitute(pattern, {e: number(e.register.cell, e.width) for e in reads if e.op == "register"})

    def _check_shape(self, pattern: Term, node: Node) -> None:
        if pattern.op in ("conjoin", "disjoin", SEQUENCE):
            for each in pattern.args:
                self._check_shape(each, node)
            return
        value = pattern.args[1] if pattern.op == EQUATION else pattern
        if leaves(value, EQUATION, "undefined"):
            raise Fault("a pattern joins equations with `&&`, `||` and `;`, and has no `undefined`", node.position)
        rest = substitute(value, {each: number(0, each.width) for each in leaves(value, ATTRIBUTE)})
        for each in leaves(rest, "variable"):
            if isinstance(self.operands.by_term.get(each), ModeOperand):
                message = f"the mode `{each}` has no bits of its own; its alternatives set fields, or an `attribute`"
                raise Fault(message, node.position)
