"""Seeded errors in the shipped descriptions: `check` catches each one, unless it provably changes nothing."""

import re
from random import Random

import pytest

from rtlgen.check.cases import alternatives_of
from rtlgen.check.checker import check_instructions
from rtlgen.description.load import load_machine
from rtlgen.description.machine import Law
from rtlgen.proof.laws import prove_law
from tests.support.descriptions import SHIPPED, whole_text
from tests.support.running import mostly_long
from tiler.rtl.terms import effect_parts, is_described, unfold, variable, with_args
from tiler.support.diagnostics import InputError

MACHINES = sorted(path for path in SHIPPED.glob("*.rtl") if "\nemulator:" in whole_text(path))
CAUGHT_AT_LEAST = 32
OTHER_SIGN = {"sx": "zx", "shra": "shrl", "mulh": "mulhu", "quot": "divu", "quotx": "divux", "remx": "modux"}
OTHER_SIGN |= {second: first for first, second in OTHER_SIGN.items()}

# The x86 manual leaves the flags undefined after a division, but Unicorn keeps them, so no run can show the loss.
# RISC-V's rounding mode is tried only with its top bit clear, so either extension of it is the same.
INVISIBLE = re.compile(r"missing effect, .* remainder\(dividend, factor\)  cost|wrong extension, .*sx\(\$frm\)")

KINDS = {
    "swapped operands": (r"(?<![\w$])(\$?[a-z]\w*)(, | [-+*&<>=|^]+ )(\$?[a-z]\w*)(?![\w(\[])", r"\3\2\1"),
    "wrong extension": (rf"\b({'|'.join(OTHER_SIGN)})(?=\d*\b)", lambda found: OTHER_SIGN[found[1]]),
    "missing effect": (r"; \$\w+ := (?:[^;()\n]|\((?:[^()]|\([^()]*\))*\))+?(?=  |;|\)|$)", ""),
    "wrong range": (r"(?:(?<=signed )|(?<=within 1 << )|(?<=within \(1 << ))\d+", lambda found: str(int(found[0]) + 1)),
}


def mutants(text, kind):
    """Each mutated text, with its changed line. A swap in a `for` or `if` would only rename or omit."""
    pattern, replacement = KINDS[kind]
    left_alone = r"""\b(?:when|encoded)\b.*|"[^"\n]*"|#.*""" + (
        r"|\bfor .*|(?<=  )if [^:\n]*:(?!=)" if kind == "swapped operands" else ""
    )
    blanked = re.sub(left_alone, lambda found: " " * len(found[0]), text[: text.index("conventions:")])
    for found in re.finditer(pattern, blanked, re.MULTILINE):
        new = replacement(found) if callable(replacement) else found.expand(replacement)
        mutant = text[: found.start()] + new + text[found.end() :]
        line = text.count("\n", 0, found.start())
        yield mutant, f"{kind}, line {line + 1}: {mutant.splitlines()[line].strip()}"


def pairs_that_differ(original, mutant):
    """For each instruction of the mutant that changed, the constructors that did, old and new."""

    def content(constructor):
        return (
            constructor.operands,
            constructor.template,
            constructor.effects,
            constructor.value,
            constructor.constraint,
        )

    for old, new in zip(original.instructions, mutant.instructions):
        pairs = zip([old, *alternatives_of(old, original)], [new, *alternatives_of(new, mutant)])
        if changed := [(before, after) for before, after in pairs if content(before) != content(after)]:
            yield new, changed


def plain(term):
    """Unfolded, and with a variable for `undefined`, so that it can equal itself."""
    if term.op == "undefined":
        return variable(f"undefined{term.width}", term.width)
    return plain(unfold(term)) if is_described(term) else with_args(term, tuple(map(plain, term.args)))


def says_the_same(old, new):
    """Whether the prover finds the two meanings equal."""

    def parts(constructor):
        found = [constructor.constraint, *([constructor.value] if constructor.value else [])]
        for location, value, guard in map(effect_parts, constructor.effects):
            found += [location.args[0] if location.op == "memory" else location, value, guard]
        return map(plain, found)

    return (old.operands, old.template, len(old.effects)) == (new.operands, new.template, len(new.effects)) and all(
        before is after or (before.width == after.width and prove_law(Law("same", None, before, after)).proved)
        for before, after in zip(parts(old), parts(new))
    )


def verdict(original, path):
    try:
        mutant = load_machine(path)
    except InputError:
        return "does not load"
    changes = list(pairs_that_differ(original, mutant))
    instructions = [instruction for instruction, _ in changes]
    for batch in (instructions[:4], instructions[4:]):
        if batch and check_instructions(mutant, batch).diagnostics():
            return "caught"
    return "harmless" if all(says_the_same(*pair) for _, pairs in changes for pair in pairs) else "missed"


@pytest.mark.parametrize("path", mostly_long(MACHINES, SHIPPED / "arm.rtl"), ids=lambda path: path.stem)
def test_every_error_that_changes_behaviour_is_caught(path, tmp_path, long):
    text = whole_text(path)
    original = load_machine(path)
    # The kinds take turns, so that each is well represented.
    queue = []
    for kind in KINDS:
        found = list(mutants(text, kind))
        Random(0).shuffle(found)
        queue += [(turn, kind, *each) for turn, each in enumerate(found)]

    verdicts = {"caught": [], "harmless": [], "does not load": [], "missed": []}
    for _, _, mutant, change in sorted(queue):
        (tmp_path / path.name).write_text(mutant)
        verdicts[verdict(original, tmp_path / path.name)].append(change)
        if len(verdicts["caught"]) == CAUGHT_AT_LEAST and not long:
            break
    print({name: len(changes) for name, changes in verdicts.items()})

    assert [change for change in verdicts["missed"] if not INVISIBLE.match(change)] == []
    assert len(verdicts["caught"]) >= CAUGHT_AT_LEAST
    assert {change.split(",")[0] for change in verdicts["caught"]} == set(KINDS)
