"""A pattern as a list of disjuncts, each solved in both directions.

The operands of a mode's alternative take the mode's name as a prefix, as in `address.base`. So do its attributes, and
that one name serves the alternative that sets an attribute and the pattern that reads it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from rtlgen.encoding.functions import folded, holds, joined, resized, sliced, unknowns
from rtlgen.encoding.inversion import Domain, solve
from tiler.rtl.operators import apply
from tiler.rtl.terms import FALSE, TRUE, Term, leaves, make, number, signed, substitute, subterms, variable
from tiler.support.diagnostics import InputError, error
from tiler.target.encodings import ATTRIBUTE, EQUATION, SEQUENCE, Encoded, TokenField
from tiler.target.operands import ConstantOperand, ModeOperand, Operand, RegisterOperand

MOST_DISJUNCTS = 1024

Parts = tuple[tuple[Term, ...], ...]
"""For each part of a sequence, its equations and conditions."""


def fault(constructor: Encoded, message: str) -> InputError:
    return error(constructor.position, f"the encoding of `{constructor.name}` {message}")


def renamed(term: Term, prefix: str) -> Term:
    return make(term.op, term.width, (), prefix + term.name)


def disjuncts(constructor: Encoded, prefix: str, fields: Mapping[str, TokenField]) -> "list[Disjunct]":
    def expand(pattern: Term) -> list[Parts]:
        if pattern.op not in ("conjoin", "disjoin", SEQUENCE) or not leaves(pattern, EQUATION):
            return [((pattern,),)]
        left, right = map(expand, pattern.args)
        if len(left) * len(right) > MOST_DISJUNCTS:
            raise fault(constructor, f"has more than the limit of {MOST_DISJUNCTS} choices")
        if pattern.op == "disjoin":
            return left + right
        if pattern.op == SEQUENCE:
            return [first + second for first in left for second in right]
        return [(first[0] + second[0], *first[1:], *second[1:]) for first in left for second in right]

    if constructor.pattern is None:
        return []
    reads = {each: attribute(each, prefix) for each in leaves(constructor.pattern, ATTRIBUTE)}
    names = {each.term: renamed(each.term, prefix) for each in constructor.operands}
    operands = [replace(each, term=names[each.term]) for each in constructor.operands if type(each) is not ModeOperand]
    signs = {name: fields[read.args[1].name].signed for read, name in reads.items()}
    context = Context(constructor, prefix, fields, {each.term: each for each in operands}, signs)
    made = (Disjunct(context, parts) for parts in expand(substitute(constructor.pattern, names | reads)))
    return [each for each in made if FALSE not in each.conditions]


def attribute(read: Term, prefix: str) -> Term:
    mode, field = read.args
    return variable(f"{prefix}{mode.name}.{field.name}", read.width)


class Context(NamedTuple):
    constructor: Encoded
    prefix: str
    fields: Mapping[str, TokenField]
    operands: dict[Term, Operand]
    """Registers and constants."""
    attributes: dict[Term, bool]
    """Those that the pattern reads, and whether each is signed."""


class Store(NamedTuple):
    """What one field holds."""

    name: Term
    """A variable for the field's bits."""
    field: TokenField
    part: int
    bits: Term
    value: Term
    """Of which `bits` are a slice."""


class Origin(NamedTuple):
    """What a label's distance is measured from."""

    distance: Term
    """A variable for it."""
    base: Term
    """Over `pc` or `next`."""


class Disjunct:
    """One way to encode an instruction or an alternative."""

    def __init__(self, context: Context, parts: Parts) -> None:
        self.context, self.parts = context, parts
        self.origins: dict[Term, Origin] = {}
        self.conditions: list[Term] = []
        self.stores: list[Store] = []
        for index, part in enumerate(parts):
            for each in (self._with_distances(folded(each)) for each in part):
                if each.op == EQUATION:
                    self._store(each, index)
                elif each is not TRUE:
                    self.conditions += _conjuncts(each)
        self.conditions = [each for each in self.conditions if each is not TRUE]
        terms = (*self.conditions, *(each.value for each in self.stores))
        self.reads = frozenset[Term]().union(*map(unknowns, terms))
        self._instances: dict[tuple[tuple[Term, Term], ...], Disjunct | None] = {(): self}

    def given(self, attributes: tuple[tuple[Term, Term], ...]) -> "Disjunct | None":
        """With these numbers for attributes, or None if they rule it out."""
        if attributes not in self._instances:
            known = dict(attributes)
            self._instances[attributes] = None
            if not any(folded(substitute(each, known)) is FALSE for each in self.conditions):
                parts = tuple(tuple(substitute(each, known) for each in part) for part in self.parts)
                self._instances[attributes] = Disjunct(self.context, parts)
        return self._instances[attributes]

    def part_of(self, prefix: str) -> int:
        """The part that a mode's tokens join: the first that reads its attributes, or else the first of all."""
        names = ((at, leaf.name) for at, part in enumerate(self.parts) for each in part for leaf in subterms(each))
        return next((at for at, name in names if name.startswith(prefix)), 0) if len(self.parts) > 1 else 0

    def _with_distances(self, term: Term) -> Term:
        for each in leaves(term, "sub"):
            operand, base = self.context.operands.get(each.args[0]), each.args[1]
            is_place = {leaf.op for leaf in unknowns(base)} in ({"pc"}, {"next"})
            if isinstance(operand, ConstantOperand) and operand.is_label and is_place:
                origin = Origin(variable(f"distance to {operand.term.name}", each.width), base)
                if self.origins.setdefault(operand.term, origin) != origin:
                    raise fault(self.context.constructor, f"measures `{operand.term}` from two places")
                term = substitute(term, {each: origin.distance})
        return term

    def _store(self, equation: Term, part: int) -> None:
        leaf, value = equation.args
        field, prefix = self.context.fields[leaf.name], self.context.prefix
        name = renamed(leaf, prefix if field.token is None else f"{prefix}{part}:")
        store = Store(name, field, part, sliced(value, field.shift, leaf.width), value)
        if store in self.stores:
            return
        if any(each.name is name for each in self.stores):
            raise fault(self.context.constructor, f"sets the field `{leaf.name}` twice")
        if value.op == "number" and folded(_extended(store, store.bits)) is not value:
            amount = signed(value.value, value.width)
            raise fault(self.context.constructor, f"puts {amount} in the field `{leaf.name}`, where it does not fit")
        self.stores.append(store)

    @cached_property
    def solution(self) -> dict[Term, Term]:
        """Each register, constant, distance and attribute that was read, over the names of the stores."""
        equations = [(_extended(each, each.name), each.value) for each in self.stores if each.value.op != "number"]
        wanted = {each: Domain(sign) for each, sign in self.context.attributes.items() if each in self.reads}
        for term, operand in self.context.operands.items():
            if isinstance(operand, RegisterOperand):
                tests = [each for each in self.conditions if unknowns(each) == {term}]
                cells = [each for each in numbers(operand) if all(holds(test, {term: each}) for test in tests)]
                wanted[term] = Domain(choices=cells or numbers(operand))
            elif isinstance(operand, ConstantOperand):
                origin = self.origins.get(term)
                wanted[origin.distance if origin else term] = Domain(operand.signed or bool(origin))
        for each in self.conditions:
            if each.op == "eq":
                sides = (each.args, each.args[::-1])
                equations += [(known, other) for known, other in sides if unknowns(known).isdisjoint(wanted)]
        solution = solve(equations, wanted)
        for each in wanted:
            if each not in solution:
                name = each.name.removeprefix(self.context.prefix)
                if each not in self.reads:
                    raise fault(self.context.constructor, f"leaves out `{name}`")
                advice = "use slices, constant shifts and sums, or list the choices with `any`"
                raise fault(self.context.constructor, f"cannot be solved for `{name}`; {advice}")
        return solution

    @cached_property
    def guards(self) -> list[Term]:
        """When it applies: its conditions hold, its values fit, and decoding gives them back."""
        stored = {each.name: each.bits for each in self.stores}
        pairs = [(_extended(each, each.bits), each.value) for each in self.stores if each.value.op != "number"]
        pairs += [(substitute(value, stored), unknown) for unknown, value in self.solution.items()]
        tests = (*self.conditions, *(apply("eq", *pair) for pair in pairs if pair[0] is not pair[1]))
        return [each for each in dict.fromkeys(tests) if not self._always_holds(each)]

    def _always_holds(self, test: Term) -> bool:
        operands = [self.context.operands.get(each) for each in unknowns(test)]
        if len(operands) != 1 or not isinstance(operand := operands[0], RegisterOperand):
            return False
        return all(holds(test, {operand.term: each}) for each in numbers(operand))


def numbers(operand: RegisterOperand) -> Sequence[int]:
    return [each.register.cell for each in operand.registers]


def _extended(store: Store, bits: Term) -> Term:
    """The value that these bits stand for in a field."""
    scaled = joined([number(0, store.field.shift), bits]) if store.field.shift else bits
    return resized(scaled, store.value.width, store.field.signed)


def _conjuncts(condition: Term) -> Iterator[Term]:
    if condition.op == "conjoin":
        for each in condition.args:
            yield from _conjuncts(each)
    else:
        yield condition
