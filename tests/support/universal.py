"""Looking at what -O3 makes of a procedure `f`, and checking by running it that it still means the same."""

from fuzz.harness import interpret_text, prepared_unit
from tests.support.running import backend, run_text
from tiler.analysis.effects import exit_rtl
from tiler.analysis.loops import Loops
from tiler.passes import UNIVERSAL
from tiler.pipeline import Compilation
from tiler.rtl.exits import Branch, Goto
from tiler.universal.problem import pose_problem

_DATA = """section "data" { align 8;
    first: bits32[] { 1::bits32, 0x7ffffff0::bits32, 0x80000001::bits32, 0xfe7f80ff::bits32, 5::bits32, 0::bits32 };
    second: bits32[] { 2::bits32, 0x7fff0020::bits32, 0xfffffff0::bits32, 0x0381807f::bits32, 9::bits32, 0::bits32 };
    third: bits32[6]; }"""


def with_driver(text, calls=()):
    """A program that calls `f` with each of the `calls` as arguments, and prints its result and the array `third`."""
    words = ", ".join(f"%zxword(bits32[third + {4 * index}])" for index in range(4))
    shown = " ".join(f'x = pointer({each}); foreign "C" printf(format, x, {words});' for each in calls)
    return f"""import printf; export main, f; {_DATA}
        section "rodata" {{ format: bits8[] "%lx %lx %lx %lx %lx\\n\\0"; }}
        foreign "C" main() {{ word x, pointer; pointer = f; {shown} return (0::bits32); }} {text}"""


def runs_correctly(text, calls, target):
    program, storage = with_driver(text, calls), backend(target).storage
    wanted = interpret_text(program, word=storage.word, big_endian=storage.big_endian, fuel=1_000_000)
    assert wanted.fault is None
    return run_text(program, target, 3).stdout == wanted.output != b""


def _f(compilation, text):
    return next(
        each for each in prepared_unit(compilation, with_driver(text), "test.cmm").procedures if each.name == "f"
    )


def compiled(text, target, level):
    compilation = Compilation(backend(target), level, verify=True)
    compilation.run_passes(procedure := _f(compilation, text))
    return procedure


def mnemonics(text, target, level, in_loops=False):
    """Of the finished procedure, with "branch" and "jump" for its exits."""
    machine, procedure = backend(target), compiled(text, target, level)
    loops, found, labels = Loops(procedure), [], list(procedure.blocks)
    for label, following in zip(labels, [*labels[1:], None]):
        block = procedure.blocks[label]
        if loops.depth(label) or not in_loops:
            found += [match.text().split()[0] for rtl in block.body if (match := machine.recognizer.match(rtl))]
            if isinstance(block.exit, Branch) and exit_rtl(block.exit, machine.storage.word):
                found.append("branch")
            elif isinstance(block.exit, Goto) and block.exit.target != following:
                found.append("jump")
    return found


def problem_of(text, target):
    compilation = Compilation(backend(target), 3)
    procedure = _f(compilation, text)
    for each in compilation.passes():
        if each.name == UNIVERSAL:
            break
        each.run(procedure, compilation.backend)
    return pose_problem(procedure.copy(), compilation.backend)
