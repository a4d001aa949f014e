"""Shrink-wrapping, on random procedures that shuffle their arguments and may leave before their first call."""

import random
from operator import add, and_, sub, xor

import pytest

from fuzz.harness import prepared_unit
from tests.support.printing_programs import shown
from tests.support.running import TARGETS, backend
from tiler.pipeline import Compilation
from tiler.rtl.exits import Branch
from tiler.rtl.usage import usage
from tiler.target.conventions import units

OPERATORS = {"+": add, "-": sub, "&": and_, "^": xor}
ARITY = 4


def random_steps(rng):
    kinds = rng.choices(["set", "copy", "return", "out", "loop", "call"], [3, 2, 3, 2, 1, 1], k=rng.randint(1, 6))
    return [
        (kind, *rng.sample(range(ARITY), 3), rng.choice(list(OPERATORS)), rng.randrange(1, 8))
        for kind in (*kinds, "call")
    ]


def procedure(name, steps):
    lines = []
    for index, (kind, x, y, z, operator, small) in enumerate(steps):
        lines.append(
            {
                "set": f"v{x} = v{y} {operator} v{z};",
                "copy": f"v{x} = v{y};",
                "return": f"if %lt(v{x}, {small}) {{ return (v{y} {operator} {small}); }}",
                "out": f"if v{x} & 1 == v{y} & 1 {{ goto out; }}",
                "loop": f"again{index}: v{x} = v{x} + 3; if %lt(v{x}, {small}) {{ goto again{index}; }}",
                "call": f'v{x} = foreign "C" labs(v{y});',
            }[kind]
        )
    formals = ", ".join(f"word v{n}" for n in range(ARITY))
    return f"export {name}; {name}({formals}) {{ {' '.join(lines)} v0 = v0 + v1 + v2 + v3; out: return (v0); }}\n"


def outcome(steps, v):
    for kind, x, y, z, operator, small in steps:
        if kind == "return" and v[x] < small:
            return OPERATORS[operator](v[y], small)
        if kind == "out" and v[x] & 1 == v[y] & 1:
            return v[0]
        if kind == "loop":
            v[x] += 3
            while v[x] < small:
                v[x] += 3
        v[x] = {"set": OPERATORS[operator](v[y], v[z]), "copy": v[y], "call": abs(v[y])}.get(kind, v[x])
    return sum(v)


@pytest.mark.parametrize("target", TARGETS)
def test_every_path_gives_its_result_and_keeps_the_callers_registers(target, long):
    rng = random.Random(target)
    cases = [random_steps(rng) for _ in range(250 if long else 20)]
    inputs = [[rng.randrange(-3, 14) for _ in range(ARITY)] for _ in range(12)]
    held = range(6)
    text = f"""
    section "data" {{
      align 8;
      inputs: word[] {{ {", ".join(str(value) for row in inputs for value in row)} }};
      cases: word[] {{ {", ".join(f"case{index}" for index in range(len(cases)))} }};
      end:
    }}
    foreign "C" main() {{
      word row, entry, r {"".join(f", h{n}" for n in held)};
      {"".join(f"h{n} = word[inputs + {n} * word_bytes];" for n in held)}
      entry = cases;
    next_case:
      row = inputs;
    next_row:
      r = word[entry]({", ".join(f"word[row + {n} * word_bytes]" for n in range(ARITY))});
      show(r {"".join(f"+ (h{n} << {n})" for n in held)});
      row = row + {ARITY} * word_bytes;
      if row < cases {{ goto next_row; }}
      entry = entry + word_bytes;
      if entry < end {{ goto next_case; }}
      return (0);
    }}"""
    text += "".join(procedure(f"case{index}", steps) for index, steps in enumerate(cases))
    kept = sum(value << n for n, value in zip(held, inputs[0] + inputs[1]))
    assert shown(text, target, 2) == [outcome(steps, list(row)) + kept for steps in cases for row in inputs]


@pytest.mark.parametrize("target", TARGETS)
def test_the_base_case_of_a_recursion_makes_no_frame(target):
    text = """export fib;
    fib(word n) { word a, b; if n < 2 { return (n); } a = fib(n - 1); b = fib(n - 2); return (a ^ b); }"""
    machine = backend(target)
    compilation = Compilation(machine)
    (fib,) = prepared_unit(compilation, text, "test.cmm").procedures
    compilation.run_passes(fib)
    stack = units(machine.conventions.stack_pointer)
    assert isinstance(fib.entry.exit, Branch)
    assert not any(usage(rtl).stores or usage(rtl).units_written & stack for rtl in fib.entry.body)
    assert fib.frame.size >= 3 * machine.storage.word // 8
