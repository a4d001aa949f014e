"""Instructions with their modes chosen, and the ways in which each lies in memory."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, reduce
from itertools import product
from typing import NamedTuple

from rtlgen.encoding.functions import IMAGE, Values, function, gathered, holds, scattered, unknowns
from rtlgen.encoding.patterns import Disjunct, Store, disjuncts, fault, numbers, renamed
from tiler.rtl.operators import UndefinedError, apply
from tiler.rtl.terms import TRUE, Term, mask, next_address, number, pc, substitute
from tiler.target.encodings import Encoded, Encodings, Token
from tiler.target.operands import Field, ModeOperand, Operand, RegisterOperand, Template


class Filling(NamedTuple):
    """What is in one token."""

    used: int = 0
    mask: int = 0
    """The bits that are the same for all operands."""
    bits: int = 0
    stores: tuple[Store, ...] = ()
    """Of the others."""


Part = dict[int, Filling]
"""By the token's index."""


class Conjunction(NamedTuple):
    """A disjunct of a constructor, with one of each of its alternatives."""

    disjuncts: tuple[Disjunct, ...]
    """The constructor's own comes last."""
    parts: tuple[Part, ...]
    choices: tuple[int, ...]
    """For each mode, an index into its conjunctions."""


class Placed(NamedTuple):
    store: Store
    start: int
    """The bit of the image at which its token starts."""
    positions: tuple[int, ...]


class Catalogue:
    """Makes variants as they are asked for, and shares those of modes."""

    def __init__(self, encodings: Encodings, word: int) -> None:
        self.encodings, self.word = encodings, word
        self.tokens, self.fields = list(encodings.tokens), dict(encodings.fields)
        self.pc, self.next = pc(word), next_address(word)
        self._disjuncts: dict[tuple[int, str], list[Disjunct]] = {}
        self._alternatives: dict[tuple[str, str], list[Variant]] = {}
        self._parts: dict[Disjunct, tuple[Part, ...]] = {}
        self._variants: dict[tuple[int, str], list[Variant]] = {}

    def variants(self, constructor: Encoded, prefix: str = "") -> "list[Variant]":
        if (key := (id(constructor), prefix)) not in self._variants:
            modes = [each for each in constructor.operands if isinstance(each, ModeOperand)]
            choices = product(*(self.alternatives(each, prefix) for each in modes))
            self._variants[key] = [Variant(self, constructor, prefix, dict(zip(modes, each))) for each in choices]
        return self._variants[key]

    def alternatives(self, mode: ModeOperand, prefix: str) -> "list[Variant]":
        if (key := (mode.mode, f"{prefix}{mode.term.name}.")) not in self._alternatives:
            made = [variant for each in self.encodings.modes[mode.mode] for variant in self.variants(each, key[1])]
            self._alternatives[key] = made
        return self._alternatives[key]

    def disjuncts(self, constructor: Encoded, prefix: str) -> list[Disjunct]:
        if (key := (id(constructor), prefix)) not in self._disjuncts:
            self._disjuncts[key] = disjuncts(constructor, prefix, self.fields)
        return self._disjuncts[key]

    def parts(self, disjunct: Disjunct) -> tuple[Part, ...]:
        if disjunct not in self._parts:
            parts: list[Part] = [{} for _ in disjunct.parts]
            for store in disjunct.stores:
                if (token := store.field.token) is not None:
                    used, is_fixed = scattered(-1, store.field.bits), store.bits.op == "number"
                    bits = scattered(store.bits.value, store.field.bits) if is_fixed else 0
                    filling = Filling(used, used, bits) if is_fixed else Filling(used, stores=(store,))
                    parts[store.part] = self.merged(parts[store.part], {token: filling}, disjunct)
            self._parts[disjunct] = tuple(parts)
        return self._parts[disjunct]

    def merged(self, first: Part, second: Part, owner: Disjunct) -> Part:
        part = first | second
        for token in first.keys() & second.keys():
            a, b = first[token], second[token]
            if twice := a.used & b.used & ~(a.mask & b.mask & ~(a.bits ^ b.bits)):
                message = f"sets {bit_list(twice)} of `{self.tokens[token].name}` twice"
                raise fault(owner.context.constructor, message)
            part[token] = Filling(a.used | b.used, a.mask | b.mask, a.bits | b.bits, a.stores + b.stores)
        return part


class Variant:
    """An instruction, or an alternative, with an alternative chosen for each of its modes."""

    def __init__(
        self, catalogue: Catalogue, constructor: Encoded, prefix: str, modes: "Mapping[ModeOperand, Variant]"
    ) -> None:
        self.catalogue, self.constructor, self.prefix, self.modes = catalogue, constructor, prefix, modes

    @cached_property
    def constructors(self) -> tuple[Encoded, ...]:
        return self.constructor, *(each for mode in self.modes.values() for each in mode.constructors)

    @cached_property
    def _names(self) -> dict[Term, Term]:
        return {each.term: renamed(each.term, self.prefix) for each in self.constructor.operands}

    @cached_property
    def operands(self) -> dict[Term, Operand]:
        """Its registers and constants, and those of its alternatives."""
        own = (replace(e, term=self._names[e.term]) for e in self.constructor.operands if type(e) is not ModeOperand)
        return {each.term: each for each in own} | {t: e for m in self.modes.values() for t, e in m.operands.items()}

    @cached_property
    def template(self) -> Template:
        texts = {mode.term: each.template for mode, each in self.modes.items()}
        parts: list[str | Field] = []
        for part in self.constructor.template:
            if isinstance(part, str):
                parts.append(part)
            else:
                parts += texts.get(part.term, [Field(substitute(part.term, self._names), part.style)])
        return tuple(parts)

    @cached_property
    def effects(self) -> tuple[Term, ...] | None:
        """What it does, over `operands`. None if that is not described."""
        if self.constructor.effects is None:
            return None
        own = (self._in_full(each) for each in self.constructor.effects)
        return *own, *(each for mode in self.modes.values() for each in mode.effects or ())

    def _in_full(self, term: Term) -> Term:
        values = {mode.term: each._in_full(each.constructor.value or TRUE) for mode, each in self.modes.items()}
        return substitute(term, self._names | values)

    @cached_property
    def constraints(self) -> list[Term]:
        """What its `when`s demand, with each register as its number."""
        tests = [self.constructor.constraint, *(apply("ne", *pair) for pair in self.constructor.distinct)]
        own = [substitute(each, self._names) for each in tests if each is not TRUE]
        return own + [each for mode in self.modes.values() for each in mode.constraints]

    @cached_property
    def conjunctions(self) -> list[Conjunction]:
        found = []
        inner = [each.conjunctions for each in self.modes.values()]
        for choices in product(*(range(len(each)) for each in inner)):
            chosen = [each[index] for each, index in zip(inner, choices)]
            given = [store for each in chosen for store in each.disjuncts[-1].stores if store.field.token is None]
            for general in self.catalogue.disjuncts(self.constructor, self.prefix):
                known = tuple((e.name, e.bits) for e in given if e.bits.op == "number" and e.name in general.reads)
                if own := general.given(known):
                    self._check_attributes(own, given)
                    disjuncts = (*(disjunct for each in chosen for disjunct in each.disjuncts), own)
                    found.append(Conjunction(disjuncts, self._conjoined(general, own, chosen), choices))
        return found

    def _check_attributes(self, own: Disjunct, given: Sequence[Store]) -> None:
        names = {each.name for each in given}
        for name in own.context.attributes:
            if name in own.reads and name not in names:
                raise fault(self.constructor, f"reads `{name}`, which an alternative does not set")
        for each in given:
            if each.bits.op != "number" and each.name not in own.reads:
                raise fault(self.constructor, f"leaves out `{each.name}`, which an alternative sets")

    def _conjoined(self, general: Disjunct, own: Disjunct, chosen: Sequence[Conjunction]) -> tuple[Part, ...]:
        """An alternative's first part joins one of its user's, and its others follow that."""
        groups = [[each] for each in self.catalogue.parts(own)]
        for mode, (first, *rest) in zip(self.modes.values(), (each.parts for each in chosen)):
            group = groups[general.part_of(mode.prefix)]
            group[0] = self.catalogue.merged(group[0], first, own)
            group += rest
        return tuple(part for group in groups for part in group)

    @cached_property
    def layouts(self) -> "list[Layout]":
        """The shortest first, and otherwise as described."""
        made = [Layout(self, each, absent) for each in self.conjunctions for absent in self._omissions(each)]
        return sorted(made, key=lambda each: each.size)

    def _omissions(self, conjunction: Conjunction) -> Iterator[set[tuple[int, int]]]:
        choices = [
            [{(index, token)}, set()] if filling.stores else [{(index, token)}]
            for index, part in enumerate(conjunction.parts)
            for token, filling in part.items()
            if self.catalogue.tokens[token].is_optional and not filling.bits
        ]
        return (set[tuple[int, int]]().union(*each) for each in product(*choices))


class Layout:
    """One encoding of a variant: a size, the bits that are fixed, and the fields that hold its operands."""

    def __init__(self, variant: Variant, conjunction: Conjunction, absent: set[tuple[int, int]]) -> None:
        self.variant, self.disjuncts = variant, conjunction.disjuncts
        self.mask = self.bits = self.defaulted = start = 0
        self.unset: tuple[Token, int] | None = None
        """A token, and those of its bits that nothing sets."""
        self.boundaries: list[int] = []
        """Where each part ends, in bits."""
        self._tokens: list[tuple[Token, int, Filling]] = []
        self.omitted: list[Store] = []
        """Those in tokens that are left out. They must hold zeros."""
        for index, part in enumerate(conjunction.parts):
            for key in sorted(part):
                token, filling = variant.catalogue.tokens[key], part[key]
                if (index, key) in absent:
                    self.omitted += filling.stores
                    continue
                fixed, bits = filling.mask, filling.bits
                if rest := mask(token.width) & ~filling.used:
                    if token.default is None:
                        self.unset = token, rest
                    else:
                        fixed, bits = fixed | rest, bits | token.default & rest
                        self.defaulted |= _in_image(rest, token.width, token.big_endian, start)
                self.mask |= _in_image(fixed, token.width, token.big_endian, start)
                self.bits |= _in_image(bits, token.width, token.big_endian, start)
                self._tokens.append((token, start, filling))
                start += token.width
            self.boundaries.append(start)
        if not start or start % 8:
            raise fault(variant.constructor, f"has {start} bits, but an instruction is one or more whole bytes")
        self.size = start // 8

    @cached_property
    def placed(self) -> list[Placed]:
        return [
            Placed(
                store, start, tuple(map(positions(token.width, token.big_endian, start).__getitem__, store.field.bits))
            )
            for token, start, filling in self._tokens
            for store in filling.stores
        ]

    @cached_property
    def definitions(self) -> dict[Term, Term]:
        """Each distance and attribute, over operands and earlier definitions."""
        found: dict[Term, Term] = {}
        for each in self.disjuncts:
            found |= {origin.distance: apply("sub", label, origin.base) for label, origin in each.origins.items()}
            found |= {e.name: e.bits for e in each.stores if e.field.token is None and e.bits.op != "number"}
        return found

    @cached_property
    def guards(self) -> list[Term]:
        """What must hold of operands and definitions."""
        zeros = [apply("eq", each.bits, number(0, each.bits.width)) for each in self.omitted]
        return [*zeros, *(guard for each in self.disjuncts for guard in each.guards), *self.variant.constraints]

    def encode(self, operands: Mapping[Term, int], address: int = 0, unchecked: Collection[Term] = ()) -> bytes | None:
        """None if the operands do not fit. A register is given by its number. A linker will replace `unchecked`."""
        values = self.with_address(operands, address)
        try:
            for name, term in self.definitions.items():
                values[name] = function(term)(values)
            for guard in self.guards:
                if not function(guard)(values) and unknowns(guard).isdisjoint(unchecked):
                    return None
            image = self.bits
            for store, _, places in self.placed:
                image |= scattered(function(store.bits)(values), places)
        except UndefinedError:
            return None
        return image.to_bytes(self.size, "little")

    def decode(self, image: int, address: int = 0) -> Values | None:
        """The operands, or None if the image does not start with this layout. They encode to just these bytes."""
        values = self.with_address({IMAGE: image}, address)
        try:
            operands = {name: function(term)(values) for name, term in self.loads.items()}
        except UndefinedError:
            return None
        is_legal = all(holds(each, operands) for each in self._memberships)
        wanted = (image & mask(8 * self.size)).to_bytes(self.size, "little")
        return operands if is_legal and self.encode(operands, address) == wanted else None

    def with_address(self, values: Mapping[Term, int], address: int) -> Values:
        catalogue = self.variant.catalogue
        return {**values, catalogue.pc: address, catalogue.next: (address + self.size) & mask(catalogue.word)}

    @cached_property
    def _solved(self) -> dict[Term, Term]:
        """Each operand, distance and attribute, over the image."""
        known = {each.name: number(0, each.name.width) for each in self.omitted}
        known |= {each.store.name: gathered(each.positions) for each in self.placed}
        for each in reversed(self.disjuncts):
            known |= {name: substitute(term, known) for name, term in each.solution.items()}
            known |= {label: apply("add", known[o.distance], o.base) for label, o in each.origins.items()}
        return known

    @cached_property
    def loads(self) -> dict[Term, Term]:
        """Each operand, over `bits` of the image, `pc` and `next`. A register is its number."""
        return {each: self._solved[each] for each in self.variant.operands}

    @cached_property
    def _memberships(self) -> list[Term]:
        return [membership(each) for each in self.variant.operands.values() if isinstance(each, RegisterOperand)]

    @cached_property
    def conditions(self) -> list[Term]:
        """What `decode` demands of an image besides the fixed bits, over the same leaves as `loads`."""
        known = dict(self.loads)
        for name, term in self.definitions.items():
            known[name] = substitute(term, known)
        tests = [*self._memberships, *self.guards]
        tests += [apply("eq", each.store.bits, gathered(each.positions)) for each in self.placed]
        made = dict.fromkeys(substitute(each, known) for each in tests)
        return [each for each in made if each.op != "eq" or each.args[0] is not each.args[1]]


@cache
def membership(operand: RegisterOperand) -> Term:
    """That the operand's number is one that it may have."""
    cells, width = numbers(operand), operand.term.width
    tests = [apply("ne", operand.term, number(each, width)) for each in range(max(cells)) if each not in cells]
    return reduce(lambda a, b: apply("conjoin", a, b), tests, apply("leu", operand.term, number(max(cells), width)))


@cache
def positions(width: int, big_endian: bool, start: int) -> tuple[int, ...]:
    """The bit of the image for each of a token's, lowest first. A big-endian token fills bytes from their top."""
    if big_endian:
        return tuple((start + width - 1 - bit) ^ 7 for bit in range(width))
    return tuple(range(start, start + width))


@cache
def _in_image(bits: int, width: int, big_endian: bool, start: int) -> int:
    return scattered(bits, positions(width, big_endian, start))


def bit_list(bits: int) -> str:
    """As in "bits 3..5, 9"."""
    ones = [each for each in range(bits.bit_length()) if bits >> each & 1]
    starts, ends = ([each for each in ones if each + step not in ones] for step in (-1, 1))
    ranges = (f"{start}..{end}" if end > start else str(start) for start, end in zip(starts, ends))
    return f"bit{'s' * (len(ones) > 1)} {', '.join(ranges)}"
