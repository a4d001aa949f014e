"""The run-time interface, on a stack with tail calls, stack arguments and frames of every size."""

import signal

from tests.support.printing_programs import PRELUDE, on_every_target, shown
from tests.support.running import TARGETS, run_text

TWELVE = ", ".join(f"word a{n}" for n in range(12))

STACK = f"""
import inspect;
section "data" {{ align 8; outer_mark: word {{ 100 }}; inner_mark: word {{ 200 }}; }}

foreign "C" main() {{ outer(1, 2); return (0); }}

outer(word live, word dead) {{
  stackdata {{ bits8; align 128; first: word; second: word; }}
  bits8 small; bits64 wide, f; bits32 g; word caught;
  small = 3::bits8; word[second] = 4;
  span 1 outer_mark {{ span 2 outer_mark {{ span 1 inner_mark {{
    plain({", ".join(["dead"] * 12)}) also unwinds to never, handler;
  }} }} }}
  show(live + word[second]);
  if small == 30::bits8 {{ show(30); }}
  return ();
continuation never():
  return ();
continuation handler(caught, wide, "float" f, "float" g):
  show(live); show(caught);
  if wide == 0x500000006::bits64 {{ if f == 1.5::bits64 {{ if g == 2.5::bits32 {{ show(1); }} }} }}
  return ();
}}

plain({TWELVE}) {{
  stackdata {{ align 8; big: bits8[70000]; }}
  word[big] = a11;
  hop(big); word[big] = 0;
  return ();
}}
hop(word x) {{ jump youngest({", ".join(["x"] * 12)}); }}

youngest({TWELVE}) {{
  a0 = 7;
  span 1 outer_mark {{ foreign "C" inspect(k) also cuts to k; }}
  show(a0);
  return ();
continuation k():
  show(-a0);
  return ();
}}
"""


def inspecting(body):
    return f"""
    #include <stdio.h>
    #include "qc--runtime.h"
    #define SHOW(x) printf("%ld\\n", (long)(x))
    #define WORD(p) (*(Cmm_Word *)(p))
    void inspect(Cmm_Cont *k) {{
      Cmm_Activation youngest = Cmm_YoungestActivation(k), plain = Cmm_NextActivation(&youngest);
      Cmm_Activation outer = Cmm_NextActivation(&plain);
      {body}
    }}"""


@on_every_target
def test_a_walk_finds_descriptors_variables_and_stack_labels(target, level):
    c = inspecting("""
      int depth = 1;
      for (Cmm_Activation a = youngest; Cmm_ChangeActivation(&a);) depth++;
      Cmm_Activation oldest = Cmm_NextActivation(&outer);
      SHOW(depth); SHOW(Cmm_IsOldestActivation(&outer)); SHOW(Cmm_IsOldestActivation(&oldest));
      SHOW(WORD(Cmm_GetDescriptor(&youngest, 1))); SHOW(Cmm_GetDescriptor(&plain, 1));
      SHOW(WORD(Cmm_GetDescriptor(&outer, 1))); SHOW(WORD(Cmm_GetDescriptor(&outer, 2)));
      SHOW(Cmm_GetDescriptor(&outer, 3));
      SHOW(Cmm_LocalVarCount(&outer)); SHOW(Cmm_FindLocalVar(&outer, 1)); SHOW(Cmm_FindStackLabel(&outer, 2));
      SHOW((Cmm_Word)Cmm_FindStackLabel(&outer, 0) % 128); SHOW(WORD(Cmm_FindStackLabel(&plain, 0)));
      WORD(Cmm_FindLocalVar(&youngest, 0)) *= 10;
      WORD(Cmm_FindLocalVar(&outer, 0)) *= 10;
      *(char *)Cmm_FindLocalVar(&outer, 2) *= 10;
      WORD(Cmm_FindStackLabel(&outer, 1)) *= 10;""")
    assert shown(STACK, target, level, c=c) == [4, 0, 1, 100, 0, 200, 100, 0, 7, 0, 0, 0, 2, 70, 50, 30]


@on_every_target
def test_unwinding_passes_arguments_of_every_type(target, level):
    c = inspecting("""
      WORD(Cmm_FindLocalVar(&outer, 0)) = 8;
      Cmm_CutTo(Cmm_MakeUnwindCont(&outer, 1, (Cmm_Word)9, (uint64_t)0x500000006, 1.5, 2.5));""")
    assert shown(STACK, target, level, c=c) == [8, 9, 1]


@on_every_target
def test_a_cut_from_c_sees_changed_variables(target, level):
    c = inspecting("WORD(Cmm_FindLocalVar(&youngest, 0)) = 11; Cmm_CutTo(k);")
    assert shown(STACK, target, level, c=c) == [-11, 5]


def test_misuse_stops_the_program_with_a_message():
    result = run_text(PRELUDE + STACK, TARGETS[0], 2, c=inspecting("Cmm_MakeUnwindCont(&outer, 2);"))
    assert result.returncode in (-signal.SIGABRT, 128 + signal.SIGABRT)
    assert b"beyond the call's `also unwinds to` list" in result.stderr
