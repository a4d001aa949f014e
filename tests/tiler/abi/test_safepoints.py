"""A moving collector finds every live variable, or is told that it cannot."""

import subprocess

from tests.support.command import rtlgen
from tests.support.printing_programs import PRELUDE, on_every_target
from tests.support.running import run_text

COLLECTOR = """
#include <cmm_runtime.h>
long heap[64] = {7}, *cell = heap;
static void forward(long **root) { if (root && *root == cell) ++*root; }
void move_cell(Cmm_Cont *k) {
  Cmm_Activation a = Cmm_YoungestActivation(k);
  do {
    for (unsigned n = 0; n < Cmm_LocalVarCount(&a); n++) forward(Cmm_FindLocalVar(&a, n));
    forward(Cmm_FindStackLabel(&a, 0));
  } while (Cmm_ChangeActivation(&a));
  cell[1] = cell[0];
  *cell++ = -1;
}"""
COLLECT = """
import move_cell; export collect;
collect() { foreign "C" move_cell(k) also cuts to k; return; continuation k(): return; }"""
ROOTS = """
import collect, move_cell, cell, _setjmp, longjmp;
section "bss" { align 16; env: bits8[1024]; }

in_a_variable(word p) { collect(); collect(); show(word[p]); return; }
in_stack_data() {
  stackdata { align 8; root: word; }
  word[root] = word[cell]; collect(); show(word[word[root]]); return;
}
"""
HARDER = """
at_either_call(word p) {
  word q;
  foreign "C" move_cell(k) also cuts to k;
  q = p;
  foreign "C" move_cell(k) also cuts to k;
  show(word[q]);
  return;
continuation k(): return;
}
for_a_second_return(word p) {
  bits32 again;
  again = foreign "C" _setjmp(env);
  if again == 0::bits32 { collect(); foreign "C" longjmp(env, 1) never returns; }
  show(word[p]);
  return;
}"""


def main(calls):
    return f'foreign "C" main() {{ {calls} return (0); }}'


@on_every_target
def test_a_program_that_links_the_library_exposes_every_call(target, level):
    calls = "in_a_variable(word[cell]); in_stack_data(); at_either_call(word[cell]); for_a_second_return(word[cell]);"
    result = run_text([PRELUDE + ROOTS + HARDER + main(calls), COLLECT], target, level, c=COLLECTOR)
    assert (result.stdout.split(), result.stderr) == ([b"7"] * 4, b"")


def run_apart(folder, text, *flags):
    for name, source in {"roots.cmm": PRELUDE + text, "collect.cmm": COLLECT, "collector.c": COLLECTOR}.items():
        (folder / name).write_text(source)
    assert rtlgen("compile", "-c", "roots.cmm", *flags, cwd=folder).returncode == 0
    assert rtlgen("compile", "roots.o", "collect.cmm", "collector.c", "-o", "program", cwd=folder).returncode == 0
    return subprocess.run([folder / "program"], capture_output=True, text=True, check=True)


def test_a_unit_compiled_apart_needs_the_flag(tmp_path):
    text = ROOTS + main("in_a_variable(word[cell]); in_stack_data();")
    flagged = run_apart(tmp_path, text, "--safepoints")
    assert (flagged.stdout, flagged.stderr) == ("7\n7\n", "")
    first, second = run_apart(tmp_path, text).stderr.splitlines()
    assert " in_a_variable " in first and "variables" in first and "--safepoints" in first
    assert " in_stack_data " in second and "stack data" in second


def test_only_a_frame_that_lacks_something_is_warned_of(tmp_path):
    dead = "all_dead(word p) { collect() also aborts; return; }"
    (warning,) = run_apart(
        tmp_path, ROOTS + HARDER + dead + main("all_dead(0); at_either_call(word[cell]);")
    ).stderr.splitlines()
    assert " at_either_call " in warning
