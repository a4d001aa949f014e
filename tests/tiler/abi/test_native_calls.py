"""A random tester for the native convention: chains of calls, tail calls, returns and cuts.

Each link passes on a shuffle of what it received, so a model that only copies values knows the outcome.
"""

import random

import pytest

from tests.support.running import TARGETS, run_text

TYPES = [("", 32), ("", 32), ("", 32), ("", 64), ("", 8), ('"float"', 32), ('"float"', 64)]


class Chain:
    """Procedures `name_0`, `name_1`, ..., which all have the continuation that the last may cut to in `handler`."""

    def __init__(self, name, rng):
        self.name, self.rng, self.text = name, rng, []
        self.alternates = rng.choice([0, 0, 1, 3])
        self.ways = [self.signature() for _ in range(self.alternates + 2)]
        """The types of each alternate return, of the normal one and of the cut."""
        self.way = rng.randrange(len(self.ways))
        self.length = rng.randint(1, 5)

    def signature(self):
        return self.rng.choices(TYPES, k=self.rng.choice([0, 1, 2, 3, 5, 9, 14, 20]))

    def pick(self, types, known):
        """Arguments of these types, as (type, text, value), drawn from `known` or made up."""
        chosen = []
        for each in types:
            # With the top bits of its exponent clear, a float is no NaN that a move might change.
            value = self.rng.getrandbits(each[1] - 2)
            fitting = [argument for argument in known if argument[0] == each]
            made_up = (each, f"{value:#x}::bits{each[1]}", value)
            chosen.append(self.rng.choice(fitting) if fitting and self.rng.random() < 0.85 else made_up)
        return chosen

    def link(self, index, arguments):
        """Write a procedure, and return the values that finally come back."""
        formals = [(each, f"a{n}", value) for n, (each, _, value) in enumerate(arguments)]
        noise = 'foreign "C" labs(1);' if self.rng.random() < 0.4 else ""
        if index == self.length:
            outcome = self.pick(self.ways[self.way], formals)
            leave = "cut to word[handler]" if self.way > self.alternates else f"return <{self.way}/{self.alternates}>"
            body = f"{leave}({listed(outcome)});"
        else:
            passed = self.pick(self.signature(), formals)
            outcome = self.link(index + 1, passed)
            callee = self.rng.choice([f"{self.name}_{index + 1}", "word[next]"])
            noise += f"word[next] = {self.name}_{index + 1};"
            body = f"jump {callee}({listed(passed)});"
            if self.rng.random() < 0.3:
                body = self.call(callee, passed, "also aborts", self.pass_back, self.ways[:-1])
        declared = ", ".join(f"{kind} bits{width} {name}" for (kind, width), name, _ in formals)
        self.text.append(f"{self.name}_{index}({declared}) {{ {noise} {body} }}")
        return outcome

    def pass_back(self, way, results):
        return f"return <{way}/{self.alternates}> ({listed(results)});"

    def call(self, callee, arguments, annotation, arrive, ways):
        results = [[(each, f"r{way}_{n}", None) for n, each in enumerate(types)] for way, types in enumerate(ways)]
        normal = results[self.alternates]
        text = "".join(f"bits{each[1]} {name};" for way in results for each, name, _ in way)
        text += f"{listed(normal) + ' = ' if normal else ''}{callee}({listed(arguments)}) {annotation}"
        if self.alternates:
            text += " also returns to " + ", ".join(f"k{way}" for way in range(self.alternates))
        text += ";\n" + arrive(self.alternates, normal)
        for way, received in enumerate(results):
            if way != self.alternates:
                text += f"\ncontinuation k{way}({listed(received)}): {arrive(way, received)}"
        return text

    def build(self):
        """The procedures, the last of which prints what came back, and the line that it should print."""
        arguments = self.pick(self.signature(), [])
        outcome = self.link(0, arguments)

        def show(way, results):
            shown = [f"{way}::bits64", "%zx64(kept)", *(f"%zx64({name})" for _, name, _ in results)]
            return "".join(f"show({each});" for each in shown) + "return ();"

        cut = f"k{self.alternates + 1}"
        call = self.call(f"{self.name}_0", arguments, f"also cuts to {cut}", show, self.ways)
        self.text.append(f"{self.name}(bits32 kept) {{ word[handler] = {cut}; {call} }}")
        return "\n".join(self.text), "".join(f"{each:x} " for each in [self.way, 77, *(v for _, _, v in outcome)])


def listed(arguments):
    return ", ".join(f"{kind} {text}" for (kind, _), text, _ in arguments)


SUPPORT = r"""
import printf, puts, labs; export main;
section "data" { align 8; handler: word; next: word; hex: bits8[] "%llx \0"; empty: bits8[] "\0"; }
show(bits64 x) { foreign "C" printf(hex, x); return (); }
"""


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("target", TARGETS)
def test_values_arrive_through_any_chain(target, level, long):
    for seed in range(15 if long else 1):
        rng = random.Random(f"{target} {level} {seed}")
        chains = [Chain(f"chain{index}", rng) for index in range(20 if long else 8)]
        texts, lines = zip(*(chain.build() for chain in chains))
        calls = "".join(f'{chain.name}(77::bits32); foreign "C" puts(empty);' for chain in chains)
        result = run_text(SUPPORT + "\n".join(texts) + f'foreign "C" main() {{ {calls} return (0); }}', target, level)
        assert (result.stdout.decode().splitlines(), result.returncode) == (list(lines), 0), f"seed {seed}"
