"""Flags as the search and the combiner know them: one register, which described operators set and test.

A description may write conditions out in place, and may give each flag a register of its own. Here the flags that one
condition reads are joined, and each way of setting or testing them becomes the operator that `rtlop` would have made.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate, product

from rtlgen.description.effects import bit_field, sliced
from rtlgen.description.machine import Constructor, Machine
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import UndefinedError, apply
from tiler.rtl.terms import (
    BOOL,
    TRUE,
    Op,
    Register,
    Term,
    described,
    effect,
    effect_parts,
    formal,
    is_described,
    leaves,
    map_reads,
    parallel,
    register,
    substitute,
    subterms,
    undefined,
    with_args,
)
from tiler.target.conventions import Conventions, units
from tiler.target.storage import Space

_INPUTS: tuple[Op, ...] = ("register", "variable", "parameter", "memory", "next")
_RESIZING = ("sx", "zx", "lobits", "bitExtract")
_MOST_TABULATED_BITS = 10


def with_flag_operators(machine: Machine, conventions: Conventions) -> tuple[Machine, Conventions]:
    """An instruction that sets some of a register's flags leaves the rest undefined."""
    groups = _tested_together(machine, conventions)
    joined = {_joined(group): group for group in groups if len(group) > 1}
    spaces = {name: Space(name, name, (each,), {"": (name,)}) for each in joined for name in [each.register.name]}
    outliner = _Outliner(joined, {*joined, *(group[0] for group in groups if len(group) == 1)})
    rewritten = replace(
        machine,
        storage=replace(machine.storage, spaces=machine.storage.spaces | spaces),
        modes={name: tuple(map(outliner.constructor, each)) for name, each in machine.modes.items()},
        instructions=tuple(map(outliner.constructor, machine.instructions)),
    )
    members = {each for group in joined.values() for each in group}
    return rewritten, replace(conventions, scratch=(*(r for r in conventions.scratch if r not in members), *joined))


def _meanings(machine: Machine) -> Iterator[Term]:
    for each in (*machine.instructions, *(one for mode in machine.modes.values() for one in mode)):
        yield from (*each.effects, *([each.value] if each.value else []))


def _is_truth(term: Term) -> bool:
    return term.width in (BOOL, 1) and term.op not in ("set", "when")


def _tested_together(machine: Machine, conventions: Conventions) -> list[list[Term]]:
    """The flags, in groups. A whole word counts only if it is given truth values, since it may be a counter."""
    parts = dict.fromkeys(part for meaning in _meanings(machine) for part in subterms(meaning))
    given_truths = {each.args[0] for each in parts if each.op == "set" and leaves(each.args[1], "bit")}
    candidates = [each for each in conventions.scratch if each.width < machine.storage.word or each in given_truths]
    groups: list[set[Term]] = []
    for part in filter(_is_truth, parts) if candidates else ():
        if (read := set(leaves(part, *_INPUTS))) and read.issubset(candidates):
            groups = [*(each for each in groups if not each & read), read.union(*(e for e in groups if e & read))]
    return [[each for each in candidates if each in group] for group in groups]


def _joined(group: Sequence[Term]) -> Term:
    name = "_".join(each.register.name for each in group)
    return register(Register(name, 0, name, units(*group)), sum(each.width for each in group))


class _Outliner:
    def __init__(self, joined: dict[Term, list[Term]], flags: set[Term]) -> None:
        self._joined, self._flags = joined, flags
        self._fields = {
            member: bit_field(whole, lowest, member.width)
            for whole, group in joined.items()
            for member, lowest in zip(group, accumulate((each.width for each in group), initial=0))
        }
        self._operators: dict[object, Term] = {}
        """Each applied to its formals, by what it computes."""
        self._uses = Counter[str]()
        self._user = ""
        """The instruction or alternative in hand, after which a new operator is named."""

    def constructor(self, original: Constructor) -> Constructor:
        terms = (*original.effects, *([original.value] if original.value else []))
        if not any(each in self._flags or each in self._fields for each in leaves(parallel(terms), "register")):
            return original
        is_text = original.value and all(isinstance(each, str) for each in original.template)
        self._user = "".join(map(str, original.template)) if is_text else original.name
        reading = map_reads(parallel(original.effects), self._reading)
        effects = tuple(map(self._setting, self._join_writes(reading.args)))
        return replace(original, effects=effects, value=original.value and self._reading(original.value))

    def _join_writes(self, effects: Sequence[Term]) -> Iterator[Term]:
        values = {location: value for location, value, _ in map(effect_parts, effects)}
        yield from (each for each in effects if effect_parts(each)[0] not in self._fields)
        for whole, group in self._joined.items():
            if any(each in values for each in group):
                parts = [values.get(each, undefined(each.width)) for each in group]
                yield effect(whole, reduce(lambda low, high: apply("concat", high, low), parts))

    def _reading(self, term: Term) -> Term:
        term = substitute(term, self._fields)
        read = leaves(term, *_INPUTS)
        if not self._flags.intersection(read) or (is_described(term) and self._flags.issuperset(term.args)):
            return term
        if len(read) > 1 or not _is_truth(term) or term.op in ("not", "bit"):
            return with_args(term, tuple(map(self._reading, term.args)))
        return self._test(term, read[0]) if term.width == BOOL else apply("bit", self._reading(apply("bool", term)))

    def _test(self, condition: Term, flags: Term) -> Term:
        """Conditions that agree are one operator, and the opposite of one is its negation."""
        body = substitute(condition, {flags: formal(0, flags.width)})
        table = _truth_table(body)
        if opposite := table and self._operators.get((flags, table[0], tuple(not each for each in table[1]))):
            return apply("not", with_args(opposite, (flags,)))
        return self._applied((flags, *table) if table else body, "tested_by", body, [flags])

    def _setting(self, assignment: Term) -> Term:
        location, value, guard = effect_parts(assignment)
        if location not in self._flags or guard is not TRUE or is_described(value):
            return assignment
        forgetful = _without_kept_bits(value, location)
        operands = _operands(forgetful)
        if not operands:
            return effect(location, forgetful if leaves(forgetful, "number") else undefined(location.width))
        if forgetful in operands:
            return assignment
        body = substitute(forgetful, {each: formal(index, each.width) for index, each in enumerate(operands)})
        return effect(location, self._applied(body, "set_by", body, operands))

    def _applied(self, key: object, stem: str, body: Term, operands: Sequence[Term]) -> Term:
        if key not in self._operators:
            name = f"{stem}_{re.sub(r'[^A-Za-z0-9]', '', self._user)}"
            self._uses[name] += 1
            suffix = f"_v{self._uses[name]}" if self._uses[name] > 1 else ""
            self._operators[key] = described(name + suffix, body, operands)
        return with_args(self._operators[key], tuple(operands))


def _without_kept_bits(value: Term, flags: Term) -> Term:
    """Flags that an instruction leaves alone would otherwise be live all the way back to the procedure's entry."""
    if sliced(value)[0] is flags:
        return undefined(value.width)
    places = {"concat": (0, 1), "bitInsert": (1,)}.get(value.op, ())
    args = (_without_kept_bits(arg, flags) if at in places else arg for at, arg in enumerate(value.args))
    return with_args(value, tuple(args))


def _operands(value: Term) -> list[Term]:
    """What a value is computed from: its inputs, each with any change of width that all of its uses share."""
    parents: dict[Term, set[Term]] = {}
    found: dict[Term, None] = {}

    def visit(term: Term) -> None:
        if term.op in _INPUTS or (term.is_constant and leaves(term, "parameter")):
            found[term] = None
            return
        for arg in term.args:
            parents.setdefault(arg, set()).add(term)
            visit(arg)

    def resized(term: Term) -> Term:
        above = parents.get(term, set())
        return resized(*above) if len(above) == 1 and all(each.op in _RESIZING for each in above) else term

    visit(value)
    return list(map(resized, found))


def _truth_table(body: Term) -> tuple[tuple[int, ...], tuple[bool, ...]] | None:
    """The bits of the flags that a condition reads, and its outcome for all their values, if they are few."""

    def bits_read(term: Term) -> set[int]:
        whole, lowest = sliced(term)
        if whole.op == "variable":
            return set(range(lowest, lowest + term.width))
        return set().union(*map(bits_read, term.args))

    def outcome(flags: int) -> bool:
        return bool(evaluate(body, lambda leaf: flags))

    bits = tuple(sorted(bits_read(body)))
    if len(bits) > _MOST_TABULATED_BITS or leaves(body, "undefined"):
        return None
    try:
        return bits, tuple(outcome(sum(each)) for each in product(*((0, 1 << bit) for bit in bits)))
    except UndefinedError:
        return None
