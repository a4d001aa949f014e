"""True laws on which plain bit-blasting stalls."""

import pytest

from rtlgen.description.machine import Law
from rtlgen.proof.laws import prove_law
from tests.support.term_notation import op
from tiler.rtl.terms import mask, number, variable


def division_laws(x, y, w):
    sign, zero = op.shra(x, w - 1), number(0, w)
    rem, quot = op.rem(x, y), op.quot(x, y)
    rounded_up = op.conjoin(op.ne(rem, 0), op.lt(op.xor(rem, y), 0))
    fix = op.shra(op.and_(op.xor(rem, y), op.or_(rem, op.neg(rem))), w - 1)
    yield "rem", op.sub(x, op.mul(quot, y)), rem
    yield "rem commuted", op.add(op.neg(op.mul(y, quot)), x), rem
    yield "rem by a negated factor", op.add(op.mul(op.neg(y), quot), x), rem
    yield "modu", op.sub(x, op.mul(y, op.divu(x, y))), op.modu(x, y)
    yield "quotx", op.quotx(op.concat(sign, x), y), quot
    yield "remx", op.remx(op.concat(sign, x), y), rem
    yield "quotx of sx", op.quotx(getattr(op, f"sx{2 * w}")(x), y), quot
    yield "divux", op.divux(op.concat(zero, x), y), op.divu(x, y)
    yield "modux", op.modux(op.concat(zero, x), y), op.modu(x, y)
    yield "mod by select", op.select(rounded_up, op.add(rem, y), rem), op.mod(x, y)
    yield "mod by mask", op.add(rem, op.and_(fix, y)), op.mod(x, y)
    yield "mod from div", op.sub(x, op.mul(op.div(x, y), y)), op.mod(x, y)
    yield "div by select", op.select(rounded_up, op.sub(quot, 1), quot), op.div(x, y)
    yield "div by mask", op.add(quot, fix), op.div(x, y)


def product_laws(x, y, w):
    sx, zx, low = (getattr(op, name) for name in (f"sx{2 * w}", f"zx{2 * w}", f"lobits{w}"))
    x_excess, y_excess = op.and_(op.shra(x, w - 1), y), op.and_(x, op.shra(y, w - 1))
    z = variable("z", w)
    yield "mul commuted", op.mul(y, x), op.mul(x, y)
    yield "mul distributed", op.add(op.mul(z, x), op.mul(y, z)), op.mul(op.add(x, y), z)
    yield "mul associated", op.mul(op.mul(z, x), y), op.mul(x, op.mul(y, z))
    yield "mul from mulx", low(op.mulx(y, x)), op.mul(x, y)
    yield "mulh from a wide mul", low(op.shrl(op.mul(sx(x), sx(y)), w)), op.mulh(y, x)
    yield "mulhu from a wide mul", low(op.shrl(op.mul(zx(x), zx(y)), w)), op.mulhu(x, y)
    yield "mulh from mulhu", op.sub(op.sub(op.mulhu(x, y), x_excess), y_excess), op.mulh(x, y)
    yield "mulhu from mulh", op.add(op.add(op.mulh(y, x), x_excess), y_excess), op.mulhu(x, y)
    yield "mul_overflows", op.ne(op.mulh(x, y), op.shra(op.mul(y, x), w - 1)), op.mul_overflows(x, y)
    yield "mul_overflows from mulx", op.ne(op.mulx(x, y), sx(op.mul(x, y))), op.mul_overflows(x, y)
    yield "mulu_overflows", op.ne(op.mulhu(y, x), 0), op.mulu_overflows(x, y)
    yield "mulu_overflows from mulux", op.gtu(op.mulux(x, y), mask(w)), op.mulu_overflows(x, y)


def bit_laws(x, y, w):
    pairs = op.sub(x, op.and_(op.shrl(x, 1), mask(w) // 3))
    nibbles = op.add(op.and_(pairs, mask(w) // 5), op.and_(op.shrl(pairs, 2), mask(w) // 5))
    total = in_bytes = op.and_(op.add(nibbles, op.shrl(nibbles, 4)), mask(w) // 17)
    for step in (each for each in (8, 16, 32) if each < w):
        total = op.add(total, op.shrl(total, step))
    yield "popcnt by shifts", op.and_(total, 127), op.popcnt(x)
    yield "popcnt by a product", op.shrl(op.mul(in_bytes, mask(w) // 255), w - 8), op.popcnt(x)
    back = op.and_(op.neg(y), w - 1)
    yield "rotl", op.or_(op.shl(x, y), op.shrl(x, back)), op.rotl(x, y)
    yield "rotr", op.or_(op.shrl(x, y), op.shl(op.shl(x, 1), op.sub(w - 1, y))), op.rotr(x, y)
    yield "rotl from rotr", op.rotr(x, back), op.rotl(x, y)


def float_laws():
    x, mode = variable("x", 32), variable("mode", 2)
    a, b = variable("a", 64), variable("b", 64)
    biased = op.concat(number(0x43300000, 32), op.xor(x, 0x80000000))
    converted = op.select(op.eq(x, 0), 0, op.fsub(biased, 0x4330000080000000, mode))
    yield "i2f64 by a bias", converted, op.i2f64(x, mode)
    yield "i2f32 through a double", op.f2f32(op.i2f64(x, mode), mode), op.i2f32(x, mode)
    yield "i2f32 by a bias", op.f2f32(converted, mode), op.i2f32(x, mode)
    yield "f2i through a double", op.f2i32(op.f2f64(x, 0), mode), op.f2i32(x, mode)
    yield "fadd commuted", op.fadd(b, a, mode), op.fadd(a, b, mode)
    yield "fle", op.not_(op.disjoin(op.fgt(a, b), op.funordered(a, b))), op.fle(a, b)
    yield "flt through doubles", op.flt(op.f2f64(x, 0), op.f2f64(op.lobits32(a), 0)), op.flt(x, op.lobits32(a))


def unproved(laws):
    return [name for name, *sides in laws if not prove_law(Law(name, None, *sides)).proved]


@pytest.mark.parametrize("family", [division_laws, product_laws, bit_laws])
def test_integer_laws_are_proved(family, long):
    for w in (16, 32, 64) if long else (32,):
        assert unproved(family(variable("x", w), variable("y", w), w)) == [], w


def test_float_laws_are_proved():
    assert unproved(float_laws()) == []
