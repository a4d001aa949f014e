"""What the expander promises to the passes that use it, and the quality of tiled code."""

from dataclasses import replace

import pytest

from fuzz.harness import prepared_unit
from rtlgen.driver.front_ends import compile_source
from tests.support.records import new_procedure
from tests.support.running import LEVELS, TARGETS, backend, run_text
from tiler.pipeline import Compilation
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import apply
from tiler.rtl.terms import FLOAT, INTEGER, assign, effect, leaves, memory, number, parallel, slot_address
from tiler.rtl.usage import usage
from tiler.select.tiling.expander import Expander
from tiler.select.tiling.scavenging import scavenge
from tiler.select.tiling.tile import tile, tile_greedily
from tiler.select.widening.widen import widen
from tiler.support.diagnostics import InputError
from tiler.target.conventions import units
from tiler.target.recognizer import is_clobber

pytestmark = pytest.mark.parametrize("target", TARGETS)


def expander_for(target):
    return Expander(new_procedure(0), backend(target))


def registers(expander, count):
    allocatable = expander.backend.conventions.allocatable[INTEGER]
    return [each for each in allocatable if each.width == expander.word][:count]


def execute(code, cells):
    for rtl in code:
        effects = [each.args for each in rtl.args if not is_clobber(each)]
        cells |= {location: evaluate(value, cells.__getitem__) for location, value in effects}
    return cells


def tiled(text, target, tiler=tile_greedily):
    (procedure,) = prepared_unit(Compilation(backend(target)), text, "test.cmm").procedures
    widen(procedure, backend(target))
    tiler(procedure, backend(target))
    return [rtl for block in procedure.blocks.values() for rtl in block.body]


def test_what_one_instruction_does_takes_one(target):
    expander = expander_for(target)
    x, y = registers(expander, 2)
    slot = memory(slot_address("slot", expander.word), expander.word)
    for rtl in (assign(x, y), assign(x, number(5, expander.word)), assign(x, slot), assign(slot, y)):
        assert len(expander.expand(rtl)) == 1
    assert expander.expand(assign(x, x)) == []


def test_spill_code_spares_live_flags(target):
    if backend(target).spill_clobbers:
        pytest.skip("its moves set the flags, so the allocator keeps them out of bundles")
    expander = expander_for(target)
    word, new_temp, conventions = expander.word, expander.procedure.new_temp, expander.backend.conventions
    x, y, live = new_temp(word), new_temp(word), units(*conventions.scratch)
    wanted = [assign(x, number(value, word)) for value in (0, -1, 0x12345678)]
    wanted += [assign(x, apply("add", y, number(0x12345, word))), assign(x, slot_address("slot", word))]
    wanted += [assign(new_temp(width, FLOAT), number(1, width)) for width in conventions.float_widths]
    for rtl in wanted:
        code = expander.expand(rtl, live)
        assert code
        assert all(expander.backend.recognizer.match(each) and not usage(each).units_written & live for each in code)


def test_parallel_effects_read_before_they_write(target):
    expander = expander_for(target)
    x, y, z = registers(expander, 3)
    code = expander.expand(parallel([effect(x, y), effect(y, z), effect(z, x)]))
    cells = execute(code, {x: 1, y: 2, z: 3})
    assert (cells[x], cells[y], cells[z]) == (2, 3, 1)


@pytest.mark.parametrize("value", [0, 0x1234, 0x12345678, -0x12345])
def test_a_constant_needs_only_its_destination_and_a_spare(target, value):
    expander = expander_for(target)
    x, spare = registers(expander, 2)
    rtl = assign(x, number(value, expander.word))
    code = scavenge(expander.expand(rtl), rtl, [spare], 0, expander.backend)
    assert not any(usage(each).temps_written for each in code)
    assert execute(code, {})[x] == number(value, expander.word).value


def test_a_missing_tile_is_named_where_its_operator_is_used(target):
    tiles = {name: each for name, each in backend(target).tiles.items() if name != "xor"}
    text = "export f;\nf(word x, word y) {\n  return (%xor(x, y));\n}\n"
    with pytest.raises(InputError, match=r"test\.cmm:3:11: error: f needs the tile xor"):
        compile_source(Compilation(replace(backend(target), tiles=tiles)), text, "test.cmm")


def test_only_greedy_tiling_builds_addresses_and_immediates(target):
    text = "f(word p) { return (word[p + 8] + 1); }"
    assert len(tiled(text, target, tile)) == 5
    assert len(tiled(text, target)) == 2


def test_an_indexed_slot_keeps_its_address_whole(target):
    code = tiled("f(word i) { stackdata { align 8; table: word[9]; } return (word[table + (i << 2) + 4]); }", target)
    (user,) = (each for each in code if leaves(each, "frame"))
    assert leaves(user, "late")


def test_the_needier_operand_goes_first(target):
    code = tiled("f(word p, word q, word r) { return (word[p] - (word[q] ^ word[r])); }", target, tile)
    assert [str(usage(each).temps_read[0]) for each in code if usage(each).loads] == ["t2", "t3", "t1"]


@pytest.mark.parametrize("operator", "+-")
def test_a_two_word_sum_computes_its_low_word_once(target, operator):
    machine = backend(target)
    wide = f"bits{2 * machine.storage.word}"
    code = tiled(f"f({wide} x, {wide} y) {{ return (x {operator} y); }}", target)
    # Without flags a borrow comes from a comparison, which leaves no difference behind.
    is_separate = operator == "-" and any(leaves(each, "ltu") for each in machine.tiles["subb"].steps)
    assert len(code) == len(machine.tiles["addc" if operator == "+" else "subb"].steps) + is_separate


AWKWARD = """
import printf; export main;
bits2 mode = "IEEE 754 rounding mode";
section "data" { align 8; bytes: bits8[] "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ\\0";
                 format: bits8[] "%llx %llx %ld %ld %d %d %s\\n\\0"; }
mix(bits64 x, bits64 y, word far) {
    bits8 c;
    x, y = x + y, x - y;
    x = x + x;
    y = y * y + x;
    c = %lobits8(y) - 0xB0::bits8;
    bits320[bytes + 3 aligned 1] = bits320[bytes + 1 aligned 1];
    bits64[bytes + 53 aligned 1] = bits64[bytes + 53 aligned 1] | 0x2020202020202020::bits64;
    mode = %round_up;
    foreign "C" printf(format, x, y, bytes + 1000000 - far, format - bytes,
                       "signed" c, "signed" %f2i32(%fdiv(7.0::bits64, %i2f64(x, mode), mode), mode), bytes);
    return ();
}
foreign "C" main() { mix(0x1FFFFFFFF::bits64, 0x80000001::bits64, bytes); return (0); }
"""


@pytest.mark.parametrize("level", LEVELS)
def test_overlapping_operands_and_awkward_constants_run(target, level):
    x, y = 2 * 0x280000000, (0x17FFFFFFE**2 + 2 * 0x280000000) % 2**64
    text = "012123456789abcdefghijklmnopqrstuvwxyzABCDEHIJKLMNOPQrstuvwxyZ"
    expected = f"{x:x} {y:x} 1000000 63 {(y - 0xB0) % 256} 1 {text}\n"
    assert run_text(AWKWARD, target, level).stdout.decode() == expected
