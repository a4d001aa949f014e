"""Calls that return twice: what has not changed since the first return survives, and memory is as it was left."""

import pytest

from tests.support.printing_programs import on_every_target, shown
from tests.support.running import TARGETS
from tiler.cmm.front import translate

MANY = range(20)
"""More than any machine has preserved registers."""


def each(pattern):
    return " ".join(pattern.format(n=n) for n in MANY)


def surviving(name, call, leave='foreign "C" longjmp(env, 1) never returns;'):
    """The way to `longjmp` needs every register and as many spill slots, and has no use for what is kept."""
    return f"""
    {name}(word seed) {{
      bits32 again; bits8 small; bits64 wide, real; word f, before; {each("word kept{n}, other{n};")}
      {each('kept{n} = foreign "C" labs(seed + {n});')}
      small = %lobits8(kept1); wide = %zx64(small) << 40::bits64; real = %i2f64(kept2, %round_nearest());
      f = _setjmp; before = seed * seed;
      show(before);
      again = {call};
      if again == 0::bits32 {{
        {each('other{n} = foreign "C" labs({n} + 1000);')}
        foreign "paranoid C" labs(0);
        word[cell] = {each("other{n} +")} 0;
        {leave}
      }}
      show({each("kept{n} +")} seed * seed);
      show(%zxword(small) + %lobitsword(wide >> 40::bits64) + %f2iword(real, %round_nearest()));
      return ();
    }}"""


DECLARATIONS = """
import _setjmp, "__sigsetjmp" as mark, longjmp, vfork, _exit, malloc;
section "bss" { align 16; env: bits8[1024]; outer: bits8[1024]; cell: word; }
word counter;
foreign "C" checkpoint(word buffer) { foreign "C" jump _setjmp(buffer); }
"""
WAYS = {
    "named": ['foreign "C" _setjmp(env)'],
    "renamed": ['foreign "paranoid C" mark(env, 0)'],
    "annotated": ['foreign "C" checkpoint(env) also returns twice'],
    "computed": ['foreign "C" f(env)'],
    "forked": ['foreign "C" vfork()', 'foreign "C" _exit(0) never returns;'],
}
MEMORY = """
stores() {
  stackdata { align 8; local: word; }
  word heap; bits32 again;
  heap = foreign "C" malloc(8);
  word[heap], word[local], counter = 0, 0, 0;
  again = foreign "C" _setjmp(env);
  word[heap], word[local], counter = word[heap] + 1, word[local] + 2, counter + 3;
  if counter < 9 { foreign "C" longjmp(env, 1) never returns; }
  show(word[heap]); show(word[local]); show(counter);
  return ();
}
nested(word depth) {
  bits32 again;
  if depth == 0 { foreign "C" longjmp(outer, 1) never returns; }
  if depth == 3 {
    again = foreign "C" _setjmp(outer);
    if again != 0::bits32 { return (depth); }
  }
  depth = nested(depth - 1);
  return (depth);
}"""
SURVIVORS = [25, sum(5 + n for n in MANY) + 25, 6 + 6 + 7]


def program(ways):
    calls = "".join(f"{way}(five);" for way in ways)
    main = f"""foreign "C" main() {{
      word five; five = foreign "C" labs(5); {calls} stores(); five = nested(five); show(five); return (0);
    }}"""
    return DECLARATIONS + "".join(surviving(way, *WAYS[way]) for way in ways) + MEMORY + main


@on_every_target
def test_variables_and_memory_survive(target, level):
    assert shown(program(["named", "forked"]), target, level) == [*SURVIVORS * 2, 3, 6, 9, 3]


@pytest.mark.parametrize(("target", "level"), [("x86", 1), ("x86_64", 2)])
def test_however_the_call_is_written(target, level):
    assert shown(program(["renamed", "annotated", "computed"]), target, level) == [*SURVIVORS * 3, 3, 6, 9, 3]


@pytest.mark.parametrize(("target", "level"), [(target, index % 3) for index, target in enumerate(TARGETS)])
def test_temporaries_that_are_no_variables_survive_too(target, level, monkeypatch):
    def without_variables(*arguments):
        unit = translate(*arguments)
        for procedure in unit.procedures:
            procedure.variables = []
        return unit

    monkeypatch.setattr("tiler.cmm.front.translate", without_variables)
    assert shown(program(["renamed"]), target, level) == [*SURVIVORS, 3, 6, 9, 3]


def test_universal_selection_obeys_too():
    assert shown(program([]), "x86_64", 3) == [3, 6, 9, 3]


def test_other_calls_return_once():
    text = (
        'import longjmp; f(word p) { foreign "C" p(); foreign "C" longjmp(); setjmp(); return; } setjmp() { return; }'
    )
    assert not translate(text, "test.cmm", 32, False).procedures[0].has_second_returns
