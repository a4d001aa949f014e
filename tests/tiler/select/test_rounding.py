"""The rounding mode that C-- sets is the one that C reads and obeys."""

from tests.support.printing_programs import on_every_target, shown

C = """#include <fenv.h>
long mode_in_c(void) {
    int mode = fegetround();
    return mode == FE_TONEAREST ? 0 : mode == FE_DOWNWARD ? 1 : mode == FE_UPWARD ? 2 : 3;
}
long rounds_up(void) { volatile long double one = 1, tiny = 1e-40L; volatile double sum = one + tiny; return sum > 1; }
"""


@on_every_target
def test_c_sees_each_mode(target, level):
    report = 'x = foreign "C" mode_in_c(); show(x);'
    named = " ".join(f"mode = %round_{name}(); {report}" for name in ("down", "zero", "nearest", "up"))
    text = f"""import mode_in_c, rounds_up; bits2 mode = "IEEE 754 rounding mode";
    foreign "C" main() {{
        word x; bits2 saved;
        {named} x = foreign "C" rounds_up(); show(x);
        show(%f2iword(%fdiv(%i2f64(x, mode), 3.0::bits64, %round_down), %round_zero)); {report}
        saved = mode; mode = %round_zero(); mode = saved; {report}
        foreign "C" return (0);
    }}"""
    assert shown(text, target, level, c=C) == [1, 3, 0, 2, 1, 0, 2, 2]
