"""Looking at a procedure part of the way through -O2."""

from collections import Counter

from fuzz.harness import interpret_text, prepared_unit
from tests.support.running import backend
from tiler.analysis.loops import Loops
from tiler.interpreter.run import interpret
from tiler.pipeline import Compilation
from tiler.rtl.terms import subterms
from tiler.verify import Verifier

_FUEL = 200_000


def after(name, text, calls=(), target="arm"):
    """The procedure `f` after the named pass. With each of the `calls` as arguments, it must return what it did."""
    machine = backend(target)
    shown = " ".join(f'x = pointer({arguments}); foreign "C" printf(format, x);' for arguments in calls)
    text = f"""import printf; export main, f; section "rodata" {{ format: bits8[] "%lx \\0"; }}
        foreign "C" main() {{ word x, pointer; pointer = f; {shown} return (0::bits32); }} {text}"""
    compilation = Compilation(machine, 2)
    unit = prepared_unit(compilation, text, "test.cmm")
    passes = compilation.passes()
    for each in passes[: [each.name for each in passes].index(name) + 1]:
        for procedure in unit.procedures:
            each.run(procedure, machine)
            Verifier(machine).check(procedure, each.leaves)
    wanted = interpret_text(text, word=machine.storage.word, big_endian=machine.storage.big_endian, fuel=_FUEL)
    got = interpret([unit], machine, fuel=_FUEL)
    assert (wanted.fault, got.fault, got.output) == (None, None, wanted.output)
    return next(each for each in unit.procedures if each.name == "f")


def census(procedure, in_loops=False):
    """How often each operator and each kind of exit occurs. A fetch counts as "memory" and a store as "store"."""
    loops, found = Loops(procedure), Counter()
    for label, block in procedure.blocks.items():
        if loops.depth(label) or not in_loops:
            found[type(block.exit).__name__] += 1
            found["statements"] += len(block.body)
            for part in (part for term in (*block.body, *block.exit.operands()) for part in subterms(term)):
                found[part.op] += 1
                if part.op == "set" and part.args[0].op == "memory":
                    found.update(store=1, memory=-1)
    return found
