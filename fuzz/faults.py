"""Seed faults in the passes, and check that `rtlgen prove` proves no program that one of them has changed.

python -m fuzz.faults --count 200 --target arm
python -m fuzz.faults --count 50 --target x86 -O 1 --sound      # random programs, with no faults
"""

import argparse
import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from random import Random
from typing import NamedTuple
from unittest.mock import patch

from fuzz import loops
from fuzz.harness import TARGETS, backend
from fuzz.programs import program_for
from rtlgen.driver.front_ends import compile_source, lower_source
from rtlgen.simulate.programs import simulate
from rtlgen.validate.verdicts import prove_unit
from tiler.passes import PASSES, UNIT_PASSES
from tiler.pipeline import Compilation, CompilerError
from tiler.rtl.exits import Branch
from tiler.rtl.operators import SIGNED, UNSIGNED
from tiler.rtl.terms import make, number, substitute, subterms, with_args
from tiler.rtl.usage import usage
from tiler.support.diagnostics import InputError

_FUEL = 300_000
_OTHER = {"add": "sub", "and": "or", "xor": "or", "shrl": "shra", "shra": "shrl", "sx": "zx", "zx": "sx", "mul": "add"}
_COMPARISONS = UNSIGNED | SIGNED
_OFF_BY_ONE = {"lt": "le", "le": "lt", "gt": "ge", "ge": "gt", "ltu": "leu", "leu": "ltu", "gtu": "geu", "geu": "gtu"}


def _renamed(table):
    return lambda part, block: [make(table[part.op], part.width, part.args)] if part.op in table else []


def _in_terms(change):
    """Each way to change one part of one RTL, or of what an exit reads."""

    def mutations(block):
        for index, term in enumerate(block.terms()):
            for part in dict.fromkeys(subterms(term)):
                for other in change(part, block):
                    if index < len(block.body):
                        yield (
                            [*block.body[:index], substitute(term, {part: other}), *block.body[index + 1 :]],
                            block.exit,
                        )
                    else:
                        yield block.body, block.exit.rewritten(lambda each, swap={part: other}: substitute(each, swap))

    return mutations


def _deleting(is_chosen):
    def mutations(block):
        for index, rtl in enumerate(block.body):
            if is_chosen(rtl):
                yield block.body[:index] + block.body[index + 1 :], block.exit

    return mutations


def _reordered(block):
    for index in range(len(block.body) - 1):
        yield [*block.body[:index], block.body[index + 1], block.body[index], *block.body[index + 2 :]], block.exit


def _inverted(block):
    if isinstance(block.exit, Branch):
        yield block.body, replace(block.exit, if_true=block.exit.if_false, if_false=block.exit.if_true)


def _other_location(part, block):
    """In place of the source of an assignment, or of an operand."""
    alike = dict.fromkeys(x for term in block.terms() for x in subterms(term) if x.op in ("temp", "register"))
    for index, arg in enumerate(part.args):
        others = [each for each in alike if each is not arg and (each.op, each.width) == (arg.op, arg.width)]
        if others and (index or part.op != "set"):
            yield with_args(part, (*part.args[:index], others[0], *part.args[index + 1 :]))


def _multiplier(part, block):
    """It is wrong only for large dividends."""
    if part.op in ("mulh", "mulhu") and part.args[1].op == "number":
        yield with_args(part, (part.args[0], number(part.args[1].value + 1, part.width)))


MUTATIONS = {
    "constant": _in_terms(lambda part, _: [number(part.value + 1, part.width)] if part.op == "number" else []),
    "operator": _in_terms(_renamed(_OTHER)),
    "signedness": _in_terms(_renamed(_COMPARISONS)),
    "boundary": _in_terms(_renamed(_OFF_BY_ONE)),
    "operands": _in_terms(lambda part, _: [with_args(part, part.args[::-1])] * (part.op == "sub")),
    "location": _in_terms(_other_location),
    "multiplier": _in_terms(_multiplier),
    "deletion": _deleting(lambda rtl: True),
    "subtraction": _deleting(lambda rtl: any(part.op == "sub" for part in subterms(rtl))),
    "store": _deleting(lambda rtl: usage(rtl).stores),
    "load": _deleting(lambda rtl: usage(rtl).loads),
    "order": _reordered,
    "branch": _inverted,
}


class Fault(NamedTuple):
    """A pass that ends by making one mistake in one procedure."""

    culprit: str
    mutation: str
    procedure: str
    site: int = 0

    def commit(self, procedure):
        if procedure.name.split(".")[0] == self.procedure:
            sites = [
                (block, each) for block in procedure.reverse_postorder() for each in MUTATIONS[self.mutation](block)
            ]
            if sites:
                block, (block.body, block.exit) = Random(self.site).choice(sites)

    @contextmanager
    def seeded(self):
        def faulty(each, procedures):
            def run(*arguments):
                each.run(*arguments)
                for procedure in procedures(arguments[-2]):
                    self.commit(procedure)

            return each._replace(run=run) if each.name == self.culprit else each

        own = [faulty(each, lambda procedure: [procedure]) for each in PASSES]
        is_own = any(each.name == self.culprit for each in PASSES)
        early = [each if is_own else faulty(each, lambda unit: unit.procedures) for each in UNIT_PASSES]
        with patch("tiler.passes.PASSES", own), patch("tiler.pipeline.UNIT_PASSES", early):
            yield


def behaviour(text, compilation):
    """None if it does not compile, or does not finish."""
    try:
        compile_source(compilation, text, "faulty.cmm")
        outcome = simulate(compilation, [(text, "faulty.cmm")], [b"program"], b"", fuel=_FUEL)
    except (CompilerError, InputError, AssertionError, KeyError):
        return None
    return None if "fuel" in (outcome.fault or "") else (outcome.output, outcome.status)


def verdicts(text, compilation):
    return prove_unit(compilation, lower_source(compilation, text, "faulty.cmm")).verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--target", choices=TARGETS, default=TARGETS[0])
    parser.add_argument("-O", dest="level", type=int, default=2)
    parser.add_argument("--sound", action="store_true", help="seed no faults, and list what is not proved")
    arguments, tally = parser.parse_args(), Counter()
    compilation = Compilation(backend(arguments.target), arguments.level, jobs=1, warn=lambda warning: None)
    for seed in range(arguments.first, arguments.first + arguments.count):
        text = loops.program(seed) if seed % 2 else program_for(seed, arguments.target)
        trial = _without_fault if arguments.sound else _with_fault
        for outcome, remark in trial(Random(seed), text, compilation):
            tally[outcome] += 1
            if remark:
                print(f"{seed}: {remark}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.items()))
    return int(bool(tally["wrongly proved"] or (arguments.sound and tally["refuted"])))


def _without_fault(random, text, compilation):
    for each in verdicts(text, compilation):
        yield (
            each.status,
            each.failure and f"{each.procedure} is {each.status} at {each.failure.name}: {each.failure.reason}",
        )


def _with_fault(random, text, compilation):
    right = behaviour(text, compilation)
    names = [each.name.split(".")[0] for each in lower_source(compilation, text, "faulty.cmm").procedures]
    culprit = random.choice(compilation.passes()).name
    for site in range(10 * bool(right)):
        fault = Fault(culprit, random.choice(list(MUTATIONS)), random.choice(names), site)
        with fault.seeded():
            if behaviour(text, compilation) not in (None, right):
                found = [
                    each for each in verdicts(text, compilation) if each.procedure.split(".")[0] == fault.procedure
                ]
                if any(step.reason and step.name == culprit for each in found for step in each.steps):
                    yield found[0].status, ""
                elif any(step.name == culprit for each in found for step in each.steps):
                    yield "wrongly proved", fault
                return


if __name__ == "__main__":
    sys.exit(main())
