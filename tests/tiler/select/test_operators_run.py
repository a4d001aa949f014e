"""Every operator at every width, compiled for each target and run against the reference meaning."""

import random

import pytest

from tests.support.operator_cases import agree, is_emulated_rightly, nested_cases, operator_cases
from tests.support.records import Job, field, new_procedure, run_jobs, unit_of
from tests.support.running import LEVELS, TARGETS, backend
from tiler.emit.assembly import procedure_text, unit_text
from tiler.pipeline import Compilation
from tiler.rtl.exits import C, Return, Value
from tiler.rtl.graph import Block
from tiler.rtl.operators import OPERATORS, apply
from tiler.rtl.terms import ROUNDING_MODE, assign, substitute, subterms

pytestmark = pytest.mark.parametrize("target", TARGETS)


def stored_width(term):
    """Only a float's widths travel as they are. Others come with garbage above them and leave extended."""
    return term.width if term.width in (32, 64) else 32 << ((term.width - 1) // 32).bit_length()


def procedure_of(index, case, word):
    procedure = new_procedure(index)
    record, result = procedure.new_temp(word), procedure.new_temp(case.term.width)
    temps = {each: procedure.new_temp(each.width) for each in case.variables}
    body = [
        assign(each, apply("lobits", field(record, place, stored_width(each)), width=each.width))
        for place, each in enumerate(temps.values(), 1)
    ]
    body.append(assign(result, substitute(case.term, temps)))
    body.append(assign(field(record, 0, stored_width(result)), apply("zx", result, width=stored_width(result))))
    label = procedure.new_name()
    procedure.blocks[label] = Block(label, body, Return((), C), (Value(record),))
    return procedure


def check(cases, target, every_level, folder):
    """Unless each case is compiled at every level, they take the levels in turn."""
    machine, generator = backend(target), random.Random(3)
    builds = [
        (case, level)
        for index, case in enumerate(cases)
        for level in (LEVELS if every_level else [LEVELS[index % len(LEVELS)]])
    ]
    unit = unit_of([procedure_of(index, case, machine.storage.word) for index, (case, _) in enumerate(builds)])
    texts, jobs, wanted = [], [], []
    for index, (case, level) in enumerate(builds):
        Compilation(machine, level, verify=True).run_passes(unit.procedures[index])
        texts.append(procedure_text(unit.procedures[index], machine, unit))
        for trial in (each for each in case.trials if is_emulated_rightly(target, case.term, each.inputs)):
            fields = {}
            for place, each in enumerate(case.variables, 1):
                garbage = generator.getrandbits(stored_width(each) - each.width) << each.width
                fields[place] = stored_width(each), trial.inputs[each] | garbage
            jobs.append(Job(index, trial.inputs[ROUNDING_MODE], fields))
            wanted.append((case.term, level, trial))
    outcomes = run_jobs(machine, unit_text(unit, machine, texts), len(texts), jobs, folder)
    wrong = {
        f"p{job.procedure} -O{level} {term}": (trial, actual)
        for job, (term, level, trial), outcome in zip(jobs, wanted, outcomes)
        if not agree(term, actual := outcome.field(0, stored_width(term)), trial.expected) or outcome.mode != job.mode
    }
    assert jobs
    assert wrong == {}


def is_too_wide(term):
    """Division at over 64 bits is tested from LLVM IR."""
    return any(arg.width > 64 for part in subterms(term) for arg in part.args)


def test_each_operator_at_each_width(target, long, tmp_path):
    settings = ((1, 2, 8, 16, 23, 32, 52, 64), 100, 4) if long else ((8, 32, 64), 20, 1)
    # Where these have no tile, front ends call the C library or compare.
    lacking = [name for name in ("fma", "fmin", "fmax") if f"{name}.64" not in backend(target).tiles]
    cases = [case for name in OPERATORS if name not in lacking for case in operator_cases(name, *settings)]
    check([case for case in cases if not is_too_wide(case.term)], target, long, tmp_path)


def test_nested_operators(target, long, tmp_path):
    cases = nested_cases(target, 1500 if long else 60, 10)
    check([case for case in cases if not is_too_wide(case.term)], target, long, tmp_path)
