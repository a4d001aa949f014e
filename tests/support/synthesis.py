"""Synthesis in this process, and patterns compared whatever their names and the order of commuting operands."""

from functools import cache
from itertools import permutations

from rtlgen.analysis.instruction_set import choose_instructions
from rtlgen.build_options import find_description
from rtlgen.description.load import load_machine
from rtlgen.synthesis.instructions import instruction_set
from rtlgen.synthesis.jobs import Runner
from rtlgen.synthesis.library import Request, synthesize
from rtlgen.synthesis.proving import Prover
from tests.support.command import ROOT
from tiler.rtl.operators import COMMUTATIVE
from tiler.rtl.terms import leaves

MACHINES = ROOT / "examples/machines"


@cache
def analysed(description, groups=(), cost=None):
    machine = load_machine(find_description(description))
    return machine, instruction_set(machine, choose_instructions(machine, groups), cost)


def library(description, groups=(), cost=None, prover=Prover, **request):
    machine, chosen = analysed(description, groups, cost)
    return synthesize(chosen, Request(**request), prover(machine.storage), Runner())


def spelling(term):
    def spell(part, names):
        operands = [spell(arg, names) for arg in part.args]
        text = ",".join(sorted(operands) if part.op in COMMUTATIVE else operands)
        return f"{part.op}({text})" if operands else str(names.get(part, part))

    inputs = leaves(term, "temp")
    return min(spell(term, {each: f"x{i}" for i, each in enumerate(order)}) for order in permutations(inputs))
