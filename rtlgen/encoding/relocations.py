"""Relocation types. Each follows from the fields that hold an operand, and a description only gives them numbers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import count

from rtlgen.description.machine import NumberedRelocation
from rtlgen.encoding.functions import IMAGE, function, gathered, holds, resized, scattered, unknowns
from rtlgen.encoding.layouts import Catalogue, Layout, Placed, positions
from rtlgen.encoding.patterns import Origin
from tiler.rtl.operators import apply
from tiler.rtl.terms import TRUE, Term, formal, make, mask, number, private_op, signed, substitute, subterms
from tiler.support.diagnostics import error
from tiler.target.encodings import Encoded, RelocationType
from tiler.target.operands import ConstantOperand

_DATA_WIDTHS = (8, 16, 32, 64)
_STORE = private_op("store")


@dataclass(frozen=True, eq=False)
class Site:
    """Where a layout holds one of its constant operands."""

    layout: Layout
    operand: Term
    origin: Origin | None
    placed: list[Placed]
    definitions: dict[Term, Term]
    """What depends on the operand, over it as `formal(0)`. If it has an origin, that stands for its distance."""

    @property
    def offset(self) -> int:
        """Of its first token."""
        return min(each.start for each in self.placed) // 8

    def stores(self) -> tuple[tuple[tuple[int, ...], Term], ...]:
        start = 8 * self.offset
        return tuple(
            (tuple(bit - start for bit in each.positions), substitute(each.store.bits, self.definitions))
            for each in self.placed
        )

    def signature(self, operator: Term) -> Term:
        token = min(self.placed, key=lambda each: each.start).store.field.token
        return _signature(f"token {token}", self.stores(), operator)

    def limits(self, operator: Term) -> tuple[Term, Term]:
        """The `fits` and the `range` of a relocation type that allows just what this operand does."""
        known, operand = self.definitions, self.layout.variant.operands[self.operand]
        guards = (substitute(each, known) for each in self.layout.guards if unknowns(each) <= known.keys())
        fits = reduce(lambda first, second: apply("conjoin", first, second), guards, TRUE)
        if operator.op != "lobits":
            return fits, TRUE
        value, is_signed = operator.args[0], isinstance(operand, ConstantOperand) and operand.signed
        return fits, apply("eq", resized(operator, value.width, is_signed), value)


@cache
def site_of(layout: Layout, operand: Term) -> Site | None:
    """None if the operand shares a field with another, or if the layout holds just one value of it."""
    origin = next((each.origins[operand] for each in layout.disjuncts if operand in each.origins), None)
    known = {origin.distance if origin else operand: formal(0, operand.width)}
    for name, term in layout.definitions.items():
        if unknowns(term) <= known.keys():
            known[name] = substitute(term, known)
    placed = [each for each in layout.placed if not unknowns(each.store.bits).isdisjoint(known)]
    if not placed or any(not unknowns(each.store.bits) <= known.keys() for each in placed):
        return None
    return Site(layout, operand, origin, placed, known)


@cache
def _signature(place: str, stores: tuple[tuple[tuple[int, ...], Term], ...], operator: Term) -> Term:
    """Bit by bit, so that it does not matter how the bits were divided into fields or which way they took there."""
    sources: dict[int, tuple[Term, int]] = {}
    for places, value in stores:
        value = substitute(value, {formal(0, operator.width): operator})
        sources |= {position: _source(value, bit) for bit, position in enumerate(places)}
    ordered = sorted(sources.items())
    values = tuple(dict.fromkeys(value for _, (value, _) in ordered))
    text = " ".join(f"{position}={values.index(value)}.{bit}" for position, (value, bit) in ordered)
    return make(_STORE, 0, values, f"{place}: {text}")


def _source(value: Term, bit: int) -> tuple[Term, int]:
    inner = value.args[-1] if value.args else value
    if value.op == "bitExtract" and value.args[0].op == "number":
        return _source(inner, bit + value.args[0].value)
    if value.op in ("lobits", "sx", "zx") and bit < inner.width:
        return _source(inner, bit)
    if value.op in ("shrl", "shra") and inner.op == "number" and bit + inner.value < value.width:
        return _source(value.args[0], bit + inner.value)
    return value, bit


def plain_operator(operand: Term, word: int) -> Term:
    return resized(formal(0, word), operand.width)


def data_type(number: int, width: int, is_relative: bool, word: int, big_endian: bool) -> RelocationType:
    places = positions(-(-width // 8) * 8, big_endian, 0)[:width]
    value = formal(0, word)
    stored, fits = resized(value, width, is_relative), TRUE
    if width < word:
        as_signed, as_unsigned = (apply("eq", resized(stored, word, sign), value) for sign in (True, False))
        fits = as_signed if is_relative else apply("disjoin", as_signed, as_unsigned)
    load = resized(gathered(places), word, True)
    return RelocationType(number, data_signature(width), is_relative, value, fits, ((places, stored),), load)


def data_signature(width: int) -> Term:
    return make(_STORE, 0, (), f"data {width}")


def _site_type(number: int, site: Site, operator: Term, is_relative: bool) -> RelocationType:
    layout, known, start = site.layout, site.definitions, 8 * site.offset
    fits, within = site.limits(operator)
    solved = {each.store.name: gathered(tuple(bit - start for bit in each.positions)) for each in site.placed}
    for each in reversed(layout.disjuncts):
        solved |= {name: substitute(term, solved) for name, term in each.solution.items() if name in known}
    load = solved[site.origin.distance if site.origin else site.operand]
    return RelocationType(number, site.signature(operator), is_relative, operator, fits, site.stores(), load, within)


def numbered_types(stated: NumberedRelocation, catalogue: Catalogue, big_endian: bool) -> Iterator[RelocationType]:
    word, first = catalogue.word, stated.numbers[0]

    def as_stated(made: RelocationType) -> RelocationType:
        is_opaque = stated.opaque or bool(stated.suffix or stated.symbol)
        return replace(
            made, suffix=stated.suffix, symbol=stated.symbol, is_opaque=is_opaque, is_thread_local=stated.opaque
        )

    if stated.pattern is None:
        yield as_stated(data_type(first, stated.data, stated.relative, word, big_endian))
        return
    site, operator, is_relative = _stated_site(stated, stated.pattern, catalogue)
    made = as_stated(_site_type(first, site, operator, is_relative))
    fixed = site.layout.mask & ~site.layout.defaulted
    made = replace(made, mask=fixed >> 8 * site.offset, bits=(site.layout.bits & fixed) >> 8 * site.offset)
    if len(stated.numbers) == 1:
        yield _moved(made, stated.at, stated)
        return
    gap = site.layout.boundaries[0] // 8
    early = tuple(each for each in made.stores if max(each[0]) < 8 * gap)
    late = tuple(each for each in made.stores if each not in early)
    if not early or not late:
        raise error(stated.position, "a relocation with two numbers is a sequence of two parts that each hold `it`")
    yield replace(made, stores=early, partner=(stated.numbers[1], gap))
    second = replace(made, number=stated.numbers[1], stores=late, fits=TRUE, load=number(0, made.load.width))
    yield replace(_moved(second, gap, stated), is_partner=True, is_opaque=False, is_thread_local=False)


def _stated_site(stated: NumberedRelocation, pattern: Term, catalogue: Catalogue) -> tuple[Site, Term, bool]:
    """The pattern is read as an instruction whose one operand is `it`, or a `relocation` operator applied to that."""
    value = formal(0, catalogue.word)
    distance = apply("sub", value, catalogue.pc)
    is_relative = distance in subterms(pattern)
    pattern, operator = substitute(pattern, {distance: value}), value
    for application, _ in catalogue.encodings.operators:
        if value not in subterms(substitute(pattern, {application: number(0, application.width)})):
            operator = application
    operand = ConstantOperand(make("parameter", operator.width, (), "it"), is_relative)
    pattern = substitute(pattern, {operator: operand.term})
    constructor = Encoded(f"relocation {stated.numbers[0]}", (operand,), (), pattern, None, position=stated.position)
    layouts = Catalogue(catalogue.encodings, catalogue.word).variants(constructor)[0].layouts
    if len(layouts) != 1 or not (site := site_of(layouts[0], operand.term)):
        raise error(stated.position, "a relocation's pattern puts `it` or `it - pc` in fields, in just one way")
    return site, operator, is_relative


def _moved(made: RelocationType, offset: int, stated: NumberedRelocation) -> RelocationType:
    """With its place so many bytes later."""
    if any(min(places) < 8 * offset for places, _ in made.stores):
        raise error(stated.position, "this relocation changes bytes that lie before its place")
    stores = tuple((tuple(bit - 8 * offset for bit in places), value) for places, value in made.stores)
    reads = {each: make(each.op, each.width, (), each.value - 8 * offset) for each in unknowns(made.load)}
    return replace(made, stores=stores, load=substitute(made.load, reads), offset=offset)


def private_types(
    layouts: Iterable[Layout], catalogue: Catalogue, big_endian: bool, numbered: Sequence[RelocationType]
) -> Iterator[RelocationType]:
    """For whatever may hold a symbol and has no number. They count down from the last that every ELF file can hold."""
    word, taken = catalogue.word, {each.number for each in numbered}
    served = {(each.signature, each.is_relative) for each in numbered if not (each.mask or each.is_opaque)}
    seen = set()
    free = (each for each in count(255, -1) if each not in taken)
    data = (data_type(0, width, each, word, big_endian) for width in _DATA_WIDTHS for each in (False, True))
    for made in (*data, *_operand_types(layouts, catalogue)):
        key = made.signature, made.is_relative, made.fits, made.range
        if key[:2] not in served and key not in seen:
            seen.add(key)
            if (chosen := next(free)) <= 0:
                raise error(None, "the encodings need more than the limit of 255 types of relocation")
            yield replace(made, number=chosen, is_private=True)


def _operand_types(layouts: Iterable[Layout], catalogue: Catalogue) -> Iterator[RelocationType]:
    operators: dict[str, Term] = {each.op: each for each, _ in catalogue.encodings.operators}
    seen = set()
    for layout in layouts:
        for term, operand in layout.variant.operands.items():
            if not isinstance(operand, ConstantOperand) or not operand.relocations:
                continue
            # Only an attribute lets one pattern decide where another's operand goes.
            owner = next(each for each in layout.disjuncts if term in each.context.operands)
            is_passed_on = any(each.field.token is None and term in unknowns(each.bits) for each in owner.stores)
            key = term, layout.disjuncts if is_passed_on else owner
            if key not in seen and (site := site_of(layout, term)):
                seen.add(key)
                for name in operand.relocations:
                    operator = operators[name] if name else plain_operator(term, catalogue.word)
                    for is_relative in (True,) if site.origin else (False, True):
                        yield _site_type(0, site, operator, is_relative)


def size_of(kind: RelocationType) -> int:
    """How many bytes it reaches, from its offset."""
    return max(max(places) for places, _ in kind.stores) // 8 + 1


def relocated(kind: RelocationType, image: int, value: int, word: int) -> int | None:
    """The image with the value in it, or None if that does not fit."""
    values = {formal(0, word): value & mask(word)}
    return _stored(kind, image, function(kind.operator)(values)) if holds(kind.range, values) else None


def with_addend(kind: RelocationType, image: int, addend: int, word: int) -> int | None:
    """For an implicit addend. It takes the operand's place, so no operator applies to it."""
    made = _stored(kind, image, addend & mask(kind.operator.width))
    return made if made is not None and (addend_in(kind, made) - addend) & mask(word) == 0 else None


def addend_in(kind: RelocationType, image: int) -> int:
    return signed(function(kind.load)({IMAGE: image}), kind.load.width)


def _stored(kind: RelocationType, image: int, operand: int) -> int | None:
    values: Mapping[Term, int] = {formal(0, kind.operator.width): operand}
    if not holds(kind.fits, values):
        return None
    for places, term in kind.stores:
        image = image & ~scattered(-1, places) | scattered(function(term)(values), places)
    return image
