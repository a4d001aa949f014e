import pytest

from rtlgen.description.machine import GraphLaw, Law
from rtlgen.proof import decide
from rtlgen.proof.laws import prove_law, require_laws
from tests.support.descriptions import laws as written_laws
from tests.support.term_notation import op, operator
from tiler.rtl.terms import assign, goto, memory, number, parameter, undefined, variable
from tiler.support.diagnostics import InputError, Position

x, y, z, t = (variable(name, 32) for name in "xyzt")
a, b, mode = variable("a", 64), variable("b", 64), variable("mode", 2)
done, target = parameter("done", 32), parameter("target", 32)
HERE = Position("laws.rtl", 7, 3, "  law suspect")


def verdict(implementation, result):
    return prove_law(Law("suspect", HERE, implementation, result))


def graph_verdict(result, *steps):
    return prove_law(GraphLaw("suspect", HERE, steps, result))


@operator
def result_flags(difference):
    return op.concat(op.bit(op.lt(difference, 0)), op.bit(op.eq(difference, 0)))


@operator
def subtract_flags(x, y):
    return op.concat(op.bit(op.lt(op.sub(x, y), 0)), op.bit(op.sub_overflows(x, y)))


@operator
def negative(flags):
    return op.bool(op.bitExtract1(1, flags))


@operator
def overflow(flags):
    return op.bool(op.lobits1(flags))


@operator
def less(flags):
    return op.ne(op.bitExtract1(1, flags), op.lobits1(flags))


@operator
def float_order(x, y):
    return op.concat(op.bit(op.flt(x, y)), op.bit(op.fgt(x, y)))


@operator
def not_greater(field):
    return op.eq(op.lobits1(field), 0)


@operator
def multiply_flags(x, y, old):
    """A multiply sets the sign flag and leaves the overflow flag alone."""
    return op.concat(op.bit(op.lt(op.mul(x, y), 0)), op.lobits1(old))


PRINTED_BUT_FALSE = {
    "less from the difference alone": (negative(result_flags(op.sub(x, y))), op.lt(x, y)),
    "not greater as fle": (not_greater(float_order(a, b)), op.fle(a, b)),
    "overflow after a multiply": (overflow(multiply_flags(x, y, variable("old", 2))), op.mul_overflows(x, y)),
}


@pytest.mark.parametrize("name", PRINTED_BUT_FALSE)
def test_a_false_law_stops_the_build_at_its_position(name):
    with pytest.raises(InputError) as caught:
        require_laws([Law("true", None, op.add(y, x), op.add(x, y)), Law(name, HERE, *PRINTED_BUT_FALSE[name])])
    (diagnostic,) = caught.value.diagnostics
    assert str(diagnostic).startswith(f"laws.rtl:7:3: error: the law {name} is false")


def test_a_counterexample_shows_true_intermediate_values():
    story = verdict(*PRINTED_BUT_FALSE["less from the difference alone"]).counterexample
    opening, *lines = story.splitlines()
    given = {name: int(value, 16) for name, value in (each.split(" = ") for each in opening[5:].split(", "))}
    shown = dict(line.strip().rsplit(" = ", 1) for line in lines if " = " in line)
    assert int(shown["x - y"], 16) == (given["x"] - given["y"]) % 2**32
    assert {shown["lt(x, y)"], shown["lt(x - y, 0)"]} == {"true", "false"}
    assert "result_flags(x - y)" in shown


def test_a_counterexample_finds_the_nan():
    story = verdict(*PRINTED_BUT_FALSE["not greater as fle"]).counterexample
    assert "fle(a, b) = false" in story
    assert "fgt(a, b) = false" in story


@pytest.mark.parametrize(
    ("implementation", "result"),
    [
        (less(subtract_flags(x, y)), op.lt(x, y)),
        (op.shl(x, op.and_(y, 31)), op.shl(x, y)),
        (op.select(op.eq(y, 0), x, op.or_(op.shl(x, y), op.shrl(x, op.sub(32, y)))), op.rotl(x, y)),
        (op.lobits32(op.concat(undefined(32), x)), x),
        (operator(lambda v: op.sub(v, v))(undefined(32)), number(0, 32)),
        (op.fneg(op.fmul(b, a, mode)), op.fneg(op.fmul(a, b, mode))),
        (op.zx32(memory(op.add(op.add(x, 1), 1), 8)), op.zx32(memory(op.add(2, x), 8))),
    ],
)
def test_true_laws_are_proved(implementation, result):
    assert verdict(implementation, result).proved


@pytest.mark.parametrize(
    ("implementation", "result"),
    [
        pytest.param(op.shl(x, y), op.shl(x, op.and_(y, 31)), id="smaller domain"),
        pytest.param(op.or_(op.shl(x, y), op.shrl(x, op.sub(32, y))), op.rotl(x, y), id="shift by the width"),
        pytest.param(op.and_(op.quot(x, y), 0), number(0, 32), id="dead but undefined"),
        pytest.param(op.sub(undefined(32), undefined(32)), number(0, 32), id="undefined twice"),
        pytest.param(op.quotx(op.zx64(x), y), op.quot(x, y), id="wrong extension"),
        pytest.param(op.rem(x, y), op.mod(x, y), id="rem as mod"),
        pytest.param(op.mulh(x, y), op.mulhu(x, y), id="signedness"),
        pytest.param(op.select(op.eq(x, 0x1234567), 0, op.mul(y, x)), op.mul(x, y), id="one input in 2^32"),
        pytest.param(op.fsub(number(1 << 63, 64), a, 0), op.fneg(a), id="fneg keeps a NaN's bits"),
        pytest.param(op.fadd(a, b, 0), op.fadd(a, b, mode), id="rounding mode"),
        pytest.param(op.fsub(op.concat(number(0x43300000, 32), op.xor(x, 1 << 31)), 0x4330000080000000, mode),
                     op.i2f64(x, mode), id="minus zero when rounding down"),
        pytest.param(op.concat(memory(op.add(x, 1), 8), memory(x, 8)), memory(x, 16), id="one byte order only"),
    ],
)  # fmt: skip
def test_false_laws_are_refuted(implementation, result):
    found = verdict(implementation, result)
    assert not found.proved
    assert found.counterexample


def test_running_out_of_budget_is_not_a_proof(monkeypatch):
    for budget in ("_QUICK", "_PATIENT", "_LAST"):
        monkeypatch.setattr(decide, budget, 10)
    found = verdict(op.sub(op.or_(x, y), op.and_(x, y)), op.xor(x, y))
    assert (found.proved, found.counterexample) == (False, None)
    assert "tests" in found.evidence


def test_a_choice_by_branching():
    chosen = assign(z, op.select(op.lt(x, y), x, y))
    assert graph_verdict(chosen, assign(t, x), goto(done, op.lt(x, y)), assign(t, y), done, assign(z, t)).proved
    assert graph_verdict(chosen, assign(z, x), goto(done, op.gt(x, y)), assign(z, y), done).counterexample
    assert "y changes" in graph_verdict(chosen, assign(z, chosen.args[0].args[1]), assign(y, z)).counterexample


def test_a_branch_from_two():
    branch = goto(target, op.fle(a, b))
    assert graph_verdict(branch, goto(target, op.flt(a, b)), goto(target, op.feq(a, b))).proved
    assert graph_verdict(branch, goto(done, op.fgt(a, b)), goto(target), done).counterexample


def test_a_loop_is_not_proved():
    found = graph_verdict(assign(z, x), done, assign(z, x), goto(done, op.ne(z, x)))
    assert not found.proved
    assert "loop" in found.evidence


@pytest.mark.parametrize("result", ["x << 64", "quot(x, x - x)", "shrl(x, x | 32) + 1"])
def test_a_law_that_is_nowhere_defined_is_an_error(result):
    (law,) = written_laws(f"variable x : 32 bits\nlaw empty: x + 1 = {result}").values()
    assert not prove_law(law).proved
    with pytest.raises(InputError, match=r"laws.rtl:2:1: error: the law empty is vacuous"):
        require_laws([law])


def test_a_law_that_is_defined_at_one_point_is_proved():
    (law,) = written_laws(
        "variable x : 32 bits\nlaw rare: x - x = shl(0, (x ^ 0x1234567) | (x - 0x1234567) << 5) & 0"
    ).values()
    assert prove_law(law).proved
