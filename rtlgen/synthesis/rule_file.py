"""The rule library as text. docs/synthesis.md defines the format.

Nothing in a file is trusted: its rules are checked for form here, and proved again before a back end has them.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from rtlgen.analysis.instruction_set import InstructionSet
from rtlgen.description.load import parse_rtl
from rtlgen.description.machine import Machine
from rtlgen.synthesis import patterns
from rtlgen.synthesis.proving import Findings
from tiler.rtl.terms import INTEGER, TRUE, Term, effect_parts, leaves, make, parameter, private_op, substitute
from tiler.rtl.usage import usage
from tiler.support.diagnostics import Diagnostic, InputError, Position, error
from tiler.target.conventions import units
from tiler.target.rules import Rule
from tiler.target.shapes import TARGET

VERSION = 1
_MAGIC = "rtlgen-rules"
_MOST_FAULTS = 20

_RULE = re.compile(r"rule\s+(?P<rtl>\S.*?)\s+cost\s+(?P<cost>[0-9]{1,9})")
_STEP = re.compile(r"\s+(?P<name>\S+):\s+(?P<rtl>\S.*)")
_CONSTANT = re.compile(r"k[0-9]+")


def rules_text(found: Findings, machine: Machine) -> str:
    lines = [f"{_MAGIC} {VERSION}", f"# For {machine.name}.", f"word {machine.storage.word}", ""]
    for rule in found.rules:
        lines.append(f"rule {_written(rule.pattern)}  cost {rule.cost}")
        lines += (f"  {name}: {step}" for name, step in zip(rule.instructions, rule.steps))
    lines += (f"# Timed out: {rule.pattern} by {', '.join(rule.instructions)}" for rule in found.undecided)
    return "\n".join([*lines, "", "end", ""])


def _written(term: Term) -> Term:
    """An operator on numbers alone must be written as a call, since infix arithmetic on them does not wrap."""
    is_on_numbers = term.is_constant and len(term.args) == 2 and not leaves(term, "parameter")
    op = private_op("@" + term.op.lstrip("@")) if is_on_numbers else term.op
    return make(op, term.width, tuple(map(_written, term.args)), term.payload)


def parse_rules(text: str, file: str, machine: Machine, chosen: InstructionSet) -> list[tuple[Rule, Position]]:
    """Raises InputError, with each rule that is malformed or uses what is no instruction."""
    numbered = (Position(file, index, 1, line) for index, line in enumerate(text.split("\n"), 1))
    lines = [each for each in numbered if _content(each)]
    _check_frame(lines, file, machine.storage.word)
    groups: list[list[Position]] = []
    for line in lines[2:-1]:
        if not (groups and line.text[0].isspace()):
            groups.append([])
        groups[-1].append(line)
    parse = cache(lambda rtl: parse_rtl(rtl, machine))
    rules, faults = [], list[Diagnostic]()
    for head, *steps in groups:
        try:
            rules.append((_rule(head, steps, parse, chosen), head))
        except InputError as failure:
            faults += failure.diagnostics
            if len(faults) >= _MOST_FAULTS:
                break
    if faults:
        raise InputError(faults)
    return rules


def _content(line: Position) -> str:
    return line.text.partition("#")[0].rstrip()


def _check_frame(lines: Sequence[Position], file: str, word: int) -> None:
    words = [_content(each).split() for each in lines[:2]]
    if not lines or words[0][0] != _MAGIC:
        raise error(lines[0] if lines else Position(file, 1, 1), f"a rule library starts with `{_MAGIC} {VERSION}`")
    if words[0][1:] != [str(VERSION)]:
        raise error(lines[0], f"this release reads version {VERSION} of the format")
    if words[1:] != [["word", str(word)]]:
        raise error(lines[:2][-1], f"expected `word {word}`, as this machine has, after the version")
    if _content(lines[-1]) != "end":
        raise error(lines[-1], "the library stops here, with no `end` line; it may have been cut short")


def _rule(head: Position, lines: list[Position], parse: Callable[[str], Term], machine: InstructionSet) -> Rule:
    def read(line: Position, form: re.Pattern[str], expected: str) -> tuple[re.Match[str], Position, Term]:
        found = form.fullmatch(_content(line))
        if found is None:
            raise error(line, f"expected {expected}")
        place = line._replace(column=found.start("rtl") + 1)
        return found, place, _effect(found["rtl"], place, parse)

    heading, place, pattern = read(head, _RULE, "`rule RTL cost NUMBER`")
    if fault := next(_pattern_faults(pattern, machine.storage.word), None):
        raise error(place, fault)
    if not lines:
        raise error(head, "a rule needs its instructions, on indented lines below it")
    names, steps = [], list[Term]()
    for line in lines:
        found, place, step = read(line, _STEP, "`NAME: RTL`")
        if fault := next(_step_faults(step, steps, line is lines[-1], pattern, machine), None):
            raise error(place, fault)
        names.append(found["name"])
        steps.append(step)
    return Rule(pattern, tuple(steps), tuple(names), int(heading["cost"]))


def _effect(text: str, place: Position, parse: Callable[[str], Term]) -> Term:
    try:
        rtl = parse(text)
    except InputError as failure:
        first = failure.diagnostics[0]
        offset = first.position.column - 1 if first.position else 0
        raise error(place._replace(column=place.column + offset), first.message) from None
    if rtl.op != "rtl" or len(rtl.args) != 1:
        raise error(place, "expected one effect, such as `t0 := t1 + t2`")
    symbols = leaves(rtl, "symbol")
    for each in symbols:
        if each.name != TARGET and not _CONSTANT.fullmatch(each.name):
            raise error(place, f"`{each}` is not an input (t1, t2, …), a constant (k1, k2, …) or `{TARGET}`")
    if leaves(rtl, "late", "frame", "next") or any(each.bank != INTEGER for each in leaves(rtl, "temp")):
        raise error(place, "a rule may mention neither floats, the frame nor `next`")
    return substitute(rtl, {each: parameter(each.name, each.width) for each in symbols})


def _pattern_faults(pattern: Term, word: int) -> Iterator[str]:
    location, value, guard = effect_parts(pattern.args[0])
    if guard is TRUE:
        is_known = location is patterns.result(word) or location.op == "memory"
    else:
        is_known = location.op == "pc" and value is parameter(TARGET, word)
    if not is_known:
        yield f"a pattern sets t0, stores, or branches on a condition to `{TARGET}`"
    if patterns.result(word) in patterns.inputs(pattern) or leaves(pattern, "register", "undefined"):
        yield "a pattern may read neither t0, a register nor `undefined`"


def _step_faults(
    step: Term, earlier: list[Term], is_last: bool, pattern: Term, machine: InstructionSet
) -> Iterator[str]:
    conventions = machine.conventions
    location, wanted = (effect_parts(each.args[0])[0] for each in (step, pattern))
    made = [effect_parts(each.args[0])[0] for each in earlier]
    known = {*patterns.inputs(pattern), *leaves(pattern, "parameter"), *made}
    read = leaves(step.args[0].args[1], "register") if location.op == "register" else leaves(step, "register")
    for each in (*usage(step).temps_read, *leaves(step, "parameter"), *read):
        if each not in known:
            yield f"{each} has no value here"
    if is_last:
        if location.op != wanted.op or (location.op == "temp" and location is not wanted):
            yield "the last instruction must set what the pattern sets"
    elif location.op == "register":
        if location.register.units & ~units(*conventions.scratch, *conventions.allocatable[INTEGER]):
            yield f"a rule may not change {location}"
    elif location.op != "temp" or location is wanted or location in known:
        yield "an instruction before the last must set a new temporary or a register"
    # Whether a constant can be encoded is not known until the rule is used.
    is_general = any(each.name != TARGET for each in leaves(step, "parameter"))
    if not (any(machine.recognizer.candidates(step.args)) if is_general else machine.recognizer.matches(step)):
        yield "this is no instruction of the machine; was the library made with other feature groups?"
