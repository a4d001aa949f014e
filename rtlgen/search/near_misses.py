"""Why a tile was not found: the laws and pool entries that came nearest, and what they lack."""

from collections.abc import Iterable, Iterator

from rtlgen.search.entries import Entry, canonical
from rtlgen.search.establishment import Planner
from rtlgen.search.pool import Pool
from rtlgen.search.rewriting import Rewrite
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import BOOL, FLOAT, INTEGER, Term, effect_parts, goto, is_described, parameter, subterms, temp
from tiler.rtl.usage import usage
from tiler.target.recognizer import Recognizer
from tiler.target.shapes import TARGET

_MOST_SHOWN = 3


def near_misses(
    goal: Term, pool: Pool, rewrites: Iterable[Rewrite], planner: Planner, recognizer: Recognizer
) -> tuple[str, ...]:
    wanted = _operators(goal)
    lines: dict[str, None] = {}
    for rewrite in rewrites:
        if canonical(rewrite.result) is canonical(goal) and len(lines) < _MOST_SHOWN:
            statements = [canonical(each) for each in rewrite.statements]
            lacking = [str(part) for each in statements for part in _lacking(each, pool.word, planner)]
            route = "; ".join(map(str, statements))
            lines[f"law {rewrite.law} would do it as {route}, but nothing computes {', '.join(lacking) or 'that'}"] = (
                None
            )
    related = [entry for entry in pool if wanted & _operators(entry.rtl)]
    related.sort(key=lambda entry: len(wanted ^ _operators(entry.rtl)))
    for entry in related[:_MOST_SHOWN]:
        has = _operators(entry.rtl)
        faults = [
            f"{verb} {', '.join(sorted(ops))}"
            for verb, ops in (("lacks", wanted - has), ("also has", has - wanted))
            if ops
        ]
        lines[f"the pool has {entry.rtl}, which {' and '.join(faults) or 'takes other operands'}"] = None
    return (*lines, *_flag_users(goal, pool, recognizer))


def _flag_users(goal: Term, pool: Pool, recognizer: Recognizer) -> Iterator[str]:
    """The instructions that put the goal's comparison in some flags, and those that test these flags."""
    comparisons = {each.op for each in subterms(goal) if each.width == BOOL and each.op in OPERATORS}

    def names(entries: Iterable[Entry]) -> str:
        steps = (each.steps[0] for each in entries if len(each.steps) == 1)
        matches = (match for step in steps if isinstance(step, Term) for match in recognizer.matches(step)[:1])
        return ", ".join(dict.fromkeys(f"`{each.name}`" for each in matches))

    setters = [
        entry
        for entry in pool
        if entry.destination.op == "register" and is_described(entry.value)
        if comparisons & _operators(entry.value.body)
    ]
    for flags in dict.fromkeys(each.destination for each in setters):
        setting = names(each for each in setters if each.destination is flags)
        reading = names(each for each in pool if usage(each.rtl).units_read & flags.register.units)
        yield f"the comparison is put in {flags} by {setting}, and that is read by {reading or 'nothing'}"


def _operators(rtl: Term) -> set[str]:
    """What an RTL involves: its operators, and the kinds of constant and register in it."""
    names = {"parameter": "a constant", "when": "a condition", "pc": "a jump", "next": "a return address"}
    return {
        str(part) if part.op == "register" else names.get(part.op, part.op.lstrip("@"))
        for part in subterms(rtl)
        if part.op not in ("rtl", "set", "temp", "number")
    }


def _lacking(statement: Term, word: int, planner: Planner) -> Iterator[Term]:
    """The smallest parts of a statement that cannot be established."""
    _, value, guard = effect_parts(statement.args[0])

    def is_established(term: Term) -> bool:
        if term.width == BOOL:
            return planner.plan(goto(parameter(TARGET, word), term)) is not None
        return any(planner.value(temp(0, term.width, bank), term) for bank in (INTEGER, FLOAT))

    def smallest(term: Term) -> list[Term]:
        if is_established(term):
            return []
        # Of a constant, the pieces that one instruction might load matter, not the whole that they are cut from.
        parts = [arg for arg in term.args if arg.width in (BOOL, term.width, word)]
        inner = [] if term.is_constant and term is not value else [part for arg in parts for part in smallest(arg)]
        return inner or [term]

    return iter(dict.fromkeys(smallest(guard if guard.args else value)))
