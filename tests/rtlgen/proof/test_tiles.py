"""Tiles for a made-up machine, right and subtly wrong."""

from dataclasses import replace

import pytest

from rtlgen.proof.parallel import in_parallel
from rtlgen.proof.tiles import TileProver
from tests.support.term_notation import op
from tiler.rtl.terms import (
    FLOAT,
    INTEGER,
    Register,
    assign,
    effect,
    formal,
    goto,
    memory,
    next_address,
    number,
    parallel,
    parameter,
    pc,
    register,
    temp,
    undefined,
)
from tiler.target.conventions import Conventions
from tiler.target.shapes import tile_shapes
from tiler.target.storage import Space, Storage
from tiler.target.tiles import Label, LibraryCall, Tile


def space(name, count, width, first_unit, units_each, **rest):
    units = [((1 << units_each) - 1) << (first_unit + cell * units_each) for cell in range(count)]
    registers = tuple(register(Register(name, cell, f"{name}{cell}", units[cell]), width) for cell in range(count))
    return Space(name, name, registers, {}, **rest)


SPACES = {
    each.name: each
    for each in (
        space("r", 4, 32, 1, 2),
        space("h", 4, 16, 1, 1, parent="r"),
        space("d", 2, 64, 9, 1),
        space("s", 2, 32, 9, 1, parent="d", encoding=op.f2f64(formal(0, 32), 0)),
        space("c", 1, 1, 11, 1),
    )
}
r0, r1, link, sp = SPACES["r"].registers
h0, h1 = SPACES["h"].registers[:2]
d0, s0, flag = (SPACES[name].registers[0] for name in "dsc")
CONVENTIONS = Conventions(
    sp,
    8,
    link,
    {INTEGER: (r0, r1), FLOAT: SPACES["d"].registers + SPACES["s"].registers},
    (flag,),
    {},
    code_alignment=4,
)
SHAPES = tile_shapes(32, CONVENTIONS)

result, x, y, chosen, other, t, u, slot = (temp(index, 32) for index in range(8))
double, literal = temp(0, 64, FLOAT), temp(8, 64, FLOAT)
constant, target, done = parameter("number", 32), parameter("target", 32), parameter("done", 32)


def tile(name, *steps, **rest):
    return Tile(name, SHAPES[name], steps, 1, **rest)


def proof(tile, meaning=lambda step: step, big_endian=False):
    return TileProver(Storage(32, big_endian, SPACES), CONVENTIONS, meaning).prove(tile)


def through_slot(size, high, low):
    steps = assign(memory(op.add(slot, high), 32), x), assign(memory(op.add(slot, low), 32), y)
    return tile("to_float.64", *steps, assign(double, memory(slot, 64)), slots=((slot, size),))


def call(target):
    return parallel([effect(pc(32), target), effect(link, next_address(32))])


def divide(symbol, meaning):
    return LibraryCall(symbol, t, (x, y), meaning)


RIGHT = [
    tile("number", assign(t, op.and_(constant, -65536)), assign(result, op.or_(t, op.and_(constant, 65535)))),
    tile("rem", assign(t, op.quot(x, y)), assign(u, op.mul(y, t)), assign(result, op.sub(x, u))),
    tile("rem", divide("divide", op.quot(x, y)), assign(u, op.mul(y, t)), assign(result, op.sub(x, u))),
    tile("quot", assign(r0, x), assign(r1, op.shra(r0, 31)), assign(result, op.quotx(op.concat(r1, r0), y))),
    tile("zx.16", assign(r0, x), assign(h1, number(0, 16)), assign(result, r0)),
    tile("sx.16", assign(r0, x), assign(result, op.sx32(h0))),
    tile("branch.lt", assign(flag, op.bit(op.ge(x, y))), goto(target, op.eq(flag, 0))),
    tile("branch.lt", goto(done, op.ge(x, y)), goto(target), Label(done)),
    tile("select.eq", assign(t, chosen), goto(done, op.eq(x, y)), assign(t, other), Label(done), assign(result, t)),
    tile("store.16", assign(memory(x, 8), op.lobits8(y)), assign(memory(op.add(x, 1), 8), op.bitExtract8(8, y))),
    tile("call.indirect", assign(r0, x), call(op.and_(r0, -4))),
    tile("from_float.32", assign(s0, temp(1, 32, FLOAT)), assign(result, s0)),
    through_slot(8, 4, 0),
    tile("fneg.64", assign(double, op.xor(temp(1, 64, FLOAT), literal)), literals=((literal, number(1 << 63, 64)),)),
]

WRONG = {
    "t0 is wrong": tile("number", assign(result, op.and_(constant, 0x7FFFFFFF))),
    "t2 is t0": tile("sub", assign(result, x), assign(result, op.sub(result, y))),
    "t1 is t0": tile("sub", assign(result, op.neg(y)), assign(result, op.add(result, x))),
    "t2 is t1": tile("store", assign(y, op.com(y)), assign(memory(x, 32), op.com(y)), assign(y, op.com(y))),
    "t1 changes": tile("neg", assign(x, op.com(x)), assign(result, op.add(x, 1))),
    "$r3 changes": tile("move", assign(sp, x), assign(result, sp)),
    "$r2 changes": tile("return", assign(t, link), assign(link, number(0, 32)), goto(t)),
    "$r2 is wrong": tile("call", assign(link, next_address(32)), goto(target)),
    "t5 may be read": tile("move", assign(u, op.sub(t, t)), assign(result, op.add(u, x))),
    "t6 may be read": tile("move", goto(done, op.eq(x, 0)), assign(u, x), Label(done), assign(result, u)),
    "$r0 may be read": tile("zx.16", assign(h0, op.lobits16(x)), assign(result, op.and_(r0, 65535))),
    "$r1 may be read": tile("quot", assign(r1, number(0, 32)), divide("f", op.quot(x, y)), assign(result, r1)),
    "outside its domain": tile("add", assign(t, op.quot(x, y)), assign(result, op.add(x, y))),
    "effects collide": tile("move", parallel([effect(r0, x), effect(h0, op.lobits16(x))]), assign(result, x)),
    "one jumps and the other does not": tile("branch.lt", goto(target, op.le(x, y))),
    "goes astray": tile("jump.indirect", goto(op.and_(x, -8))),
    "other memory is read": tile("load.zx.8", assign(result, op.and_(memory(x, 32), 255))),
    "other memory is written": tile("load", assign(t, memory(x, 32)), assign(memory(x, 32), t), assign(result, t)),
    "memory is wrong": tile("store", assign(memory(x, 16), op.lobits16(y))),
    "outside its stack slot": through_slot(7, 4, 0),
    "also a slot's address": tile("store", slots=((x, 4),)),
    "f0 is wrong": through_slot(8, 0, 4),
    "refuted": tile("from_float.32", assign(s0, temp(1, 32, FLOAT)), assign(d0, undefined(64)), assign(result, s0)),
}  # fmt: skip


@pytest.mark.parametrize("each", RIGHT, ids=lambda each: each.name)
def test_a_right_tile_is_proved(each):
    found = proof(each)
    assert found.proved, found.evidence


@pytest.mark.parametrize("complaint", WRONG)
def test_a_wrong_tile_fails_for_the_right_reason(complaint):
    found = proof(replace(WRONG[complaint], proved=True))
    assert not found.proved
    assert complaint in found.evidence
    assert found.refuted == (complaint != "outside its stack slot")


def test_every_specification_implements_itself():
    tiles = [tile(name, SHAPES[name]) for name in SHAPES]
    proved = in_parallel(proof, tiles)
    assert [(each.name, each.proved) for each in proved] == [(name, True) for name in SHAPES]


def test_a_slot_is_addressed_through_a_temporary_on_one_path():
    def on_one_path(otherwise):
        spill = assign(u, op.add(slot, 4)), assign(memory(u, 32), x), assign(t, memory(u, 32))
        steps = assign(t, number(otherwise, 32)), goto(done, op.eq(x, 0)), *spill, Label(done), assign(result, t)
        return proof(tile("move", *steps, slots=((slot, 8),)))

    assert on_one_path(0).proved
    assert not on_one_path(1).proved


def test_a_change_counts_on_a_path_that_leaves_early():
    flip = assign(y, op.com(y))
    assert "t2 changes" in proof(tile("branch.eq", flip, goto(target, op.eq(x, op.com(y))), flip)).evidence


def test_byte_order_counts():
    assert proof(through_slot(8, 0, 4), big_endian=True).proved
    assert not proof(through_slot(8, 4, 0), big_endian=True).proved


def test_the_described_instruction_is_what_is_proved():
    def also(location):
        return lambda step: parallel([*step.args, effect(location, undefined(location.width))])

    addition = tile("add", SHAPES["add"])
    assert proof(addition, also(flag)).proved
    assert "$h0 changes" in proof(addition, also(r0)).evidence
    assert not proof(addition, also(t)).proved
    assert not proof(addition, lambda step: SHAPES["or"]).proved


def test_a_library_call_is_named_as_trusted():
    assert "trusting divide" in proof(tile("quot", divide("divide", op.quot(x, y)), assign(result, t))).evidence
