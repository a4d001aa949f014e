"""Mutated descriptions give a model or located diagnostics, and nothing else.

`--long` tries more mutants. RTLGEN_FUZZ_SECONDS keeps each test going for that long instead.
"""

import itertools
import os
import random
import re
import time

import pytest

from rtlgen.description.elaboration import Elaboration
from rtlgen.description.load import load_machine, parse_rtl
from tests.support.descriptions import SHIPPED, whole_text
from tiler.rtl.operators import OPERATORS, type_fault
from tiler.rtl.terms import subterms
from tiler.support.diagnostics import InputError

PIECE = re.compile(r"\$?\w+|:=|\.\.|<<|>>|[<>=!]=|&&|\|\||\s+|.")
ODD = [
    *("0", "-1", "1024", "65536", "(1 << 64)", "[]", "(1, 2)", "0..3", "3..0", '""', '"{rd}"', "true", "false", "pc"),
    *("undefined", "nothing", "next", "word", "it", "$m", "$r", "bits8", "sx", "concat", "fun(a) is a", "join", "zip"),
    *("rounding_mode", "(rd := 0)", "\\", "\0", "\udcff", "\xa0", "\n", "\n  ", ":", ":\n", "{", "}", '"', "else:"),
]
RTLS = [
    "t0 := bits32[t1 + -8 aligned 2]; $flags := subtract_flags(t0, sx32(lobits8(t2)))",
    "if less($flags) then pc := L1; f0 := fadd(f1, f2f64($s0), $rounding_mode)",
    "$r[3][0..7] := lobits(frame + <slot>)",
]


def seeds(quick, long):
    if seconds := os.environ.get("RTLGEN_FUZZ_SECONDS"):
        end = time.monotonic() + float(seconds)
        return itertools.takewhile(lambda _: time.monotonic() < end, itertools.count())
    return range(quick * 50 if long else quick)


def mutate(text, chance, changes):
    pieces = PIECE.findall(text)
    words = [place for place, each in enumerate(pieces) if each[-1].isalnum()]
    for _ in range(changes):
        place, other = chance.randrange(len(pieces)), chance.randrange(len(pieces))
        # Changing one word for another keeps the syntax, and so reaches further.
        match chance.randrange(10):
            case 0:
                pieces[place] = ""
            case 1:
                pieces[place] = chance.choice(ODD)
            case 2:
                pieces[place] += "".join(pieces[other : other + chance.randrange(40)])
            case 3:
                pieces[place], pieces[other] = pieces[other], pieces[place]
            case 4 | 5 | 6:
                pieces[chance.choice(words)] = chance.choice(ODD)
            case _:
                pieces[chance.choice(words)] = pieces[chance.choice(words)]
    return "".join(pieces)


def check(seed, load):
    try:
        found = load()
    except InputError as failure:
        located = [each for each in failure.diagnostics if not each.message.startswith("stopped after")]
        assert located
        assert all(each.position and str(each) for each in located), seed
        return
    except Exception as failure:
        raise AssertionError(f"seed {seed}") from failure
    for part in (part for term in found for part in subterms(term)):
        assert part.op not in OPERATORS or type_fault(part) is None, seed


def meanings(name, text):
    if name == "laws":
        return [law.result for law in Elaboration().laws(text, name, 32)]
    return [effect for each in Elaboration().machine(text, name).instructions for effect in each.effects]


@pytest.mark.parametrize("name", ["x86", "ppc", "arm", "laws"])
def test_descriptions(name, long):
    text = re.sub(r"(?m)^\s*#.*\n", "", whole_text(SHIPPED / f"{name}.rtl"))
    for seed in seeds(15, long):
        chance = random.Random(seed)
        mutant = mutate(text, chance, chance.choice((1, 3, 10, 40)))
        check(seed, lambda mutant=mutant: meanings(name, mutant))


def test_typed_rtls(long):
    machine = load_machine(SHIPPED / "arm.rtl")
    for seed in seeds(100, long):
        chance = random.Random(seed)
        mutant = mutate(chance.choice(RTLS), chance, chance.randint(1, 3))
        check(seed, lambda mutant=mutant: [parse_rtl(mutant, machine)])
