"""Running bytes, both in Python and by compiled handlers."""

from io import BytesIO
from random import Random

import pytest

from rtlgen.binary.memory_map import memory_map
from rtlgen.simulate.bus import Bus
from rtlgen.simulate.executables import PATIENCE
from rtlgen.simulate.handlers import Handlers
from rtlgen.simulate.listings import cost_of
from rtlgen.simulate.processor import Processor
from rtlgen.simulate.threaded_code import ThreadedCode
from tests.support.bare import TINY, simulate
from tests.support.encodings import ENCODED, code_of
from tiler.interpreter.state import Fault
from tiler.target.board import Board

EXIT = "lui r5, 0xff\nst r0, 8(r5)\n"
SPLIT = Board(rom=(0, 0x100), ram=(0x8000, 0x100))
both_ways = pytest.mark.parametrize("patience", [PATIENCE, 1], ids=["python", "c"])


@pytest.fixture(autouse=True)
def only_python_when_patient(request, monkeypatch, tmp_path):
    """Handlers in the cache would be used at once."""
    if "python" in request.node.name:
        monkeypatch.setattr("rtlgen.simulate.handlers.cache_folder", lambda: tmp_path)


@both_ways
def test_the_console_and_the_exit(patience):
    text = "lui r5, 0xff\nli r1, -1\n1: ld r0, 0(r5)\nbeq r0, r1, 2f\nstb r0, 0(r5)\njmp 1b\n2: li r0, 7\n" + EXIT
    outcome, output = simulate(text, patience=patience, stdin=b"abc")
    assert (outcome.status, output, outcome.steps) == (7, b"abc", 2 + 3 * 4 + 2 + 3)
    assert cost_of(outcome.executed) == outcome.steps + 4  # A load costs 2.


@both_ways
@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("li r0, 0\nbad: .word 0", "an illegal instruction\n  at 0x2 <bad>: the bytes 00 00"),
        (
            "lui r1, 0x70\nld r0, 2(r1)",
            "a load from 0x7002, where there is no memory\n  at 0x2 <_start+0x2>: ld r0, 2(r1)",
        ),
        ("li r1, 4\nst r0, 0(r1)", "a store to 0x4, which is in the ROM\n  at 0x2"),
        ("lui r1, 0x70\njr r1", "control has reached an address where there is no memory\n  at 0x7000"),
        ("li r1, 1\njr r1", "control has reached an address that is no multiple of 2"),
        ("li r1, 0\ndiv r0, r1, r1", "\n  at 0x2 <_start+0x2>: div r0, r1, r1"),
        ("li r1, 0\n1: jmp 1b", "this jump to itself would never end"),
        ("li r1, 0\njmp _start", "it has reached the limit of 10,000 steps\n  at 0x0 <_start>: li r1, 0"),
    ],
)
def test_what_stops_a_program(text, fault, patience):
    outcome, _ = simulate(text, board=SPLIT, patience=patience)
    assert outcome.status is None
    assert fault in outcome.fault


def test_a_load_that_a_meaning_mentions_twice_takes_one_character():
    description = TINY.replace("rd := zx(bits8[address])", "rd := zx(bits8[address]); $lr := sx(bits8[address])")
    text = "lui r5, 0xff\n" + "ldb r0, 0(r5)\nstb r0, 0(r5)\n" * 2 + EXIT
    assert simulate(text, description, stdin=b"abcd")[1] == b"ab"


@both_ways
def test_code_that_changes_itself(patience):
    text = """
        jmp 1f
        .data
        1: li r0, 0
        2: addi r0, r0, 1
        lui r1, hi(2b); ori r1, lo(2b); ld r2, 0(r1); addi r2, r2, 1; st r2, 0(r1)
        li r3, 10; blt r0, r3, 2b
    """
    assert simulate(text + EXIT, patience=patience)[0].status == 1 + 2 + 3 + 4


@pytest.mark.parametrize("limit", [7777, 100_000])
def test_fused_blocks_count_and_stop_exactly(limit, monkeypatch):
    """The loop prints, branches both ways, and at last loads from where there is no memory."""
    text = """
        lui r1, 0x80; lui r5, 0xff; li r0, 0; li r3, 0
        1: addi r0, r0, 1; shli r2, r0, 12; bne r2, r3, 2f
        stb r0, 0(r5); addi r1, r1, 1
        2: ldb r4, 0(r1); xor r4, r4, r0; stb r4, 0(r1); jmp 1b
    """
    fused, fuse = [], Handlers.fuse
    monkeypatch.setattr(Handlers, "fuse", lambda self, blocks: fused.extend(blocks) or fuse(self, blocks))
    (quick, printed), (slow, expected) = (simulate(text, board=SPLIT, limit=limit, patience=n) for n in (1, PATIENCE))
    assert fused
    assert (quick.fault, quick.steps, printed) == (slow.fault, slow.steps, expected)
    assert [each.runs for each in quick.executed] == [each.runs for each in slow.executed]


def random_instruction(code, layout, random):
    data = (layout.bits | random.getrandbits(8 * layout.size) & ~layout.mask).to_bytes(layout.size, "little")
    found = code.decode(data, 0x100, needs_meaning=True)
    return found and (found, data)


def after_a_step(code, data, seed, handlers):
    """Registers often hold small numbers, so that addresses reach memory."""
    random, output = Random(seed), BytesIO()
    bus = Bus(memory_map(Board(ram=(0, 0x4000)), code.storage.word), code.storage.big_endian, BytesIO(), output)
    (ram,) = bus.memories.values()
    ram[:], ram[0x100 : 0x100 + len(data)] = random.randbytes(len(ram)), data
    processor = Processor(code, bus, 0x100)
    for register in processor.registers.numbers:
        top = 1 << register.width - 1
        choices = (0, 1, -1, top, top - 1, random.getrandbits(5), random.getrandbits(64), random.getrandbits(64))
        value = random.choice(choices) if random.random() < seed % 4 / 3 else random.randrange(0x800, 0x1000)
        processor.registers.write(register, value % (2 * top))
    try:
        if handlers is None:
            processor.step()
        elif ThreadedCode(processor, handlers).run(1):
            return None
    except Fault as fault:
        return str(fault)
    return processor.pc, list(processor.registers.shared), ram[:], [(at, each.value) for at, each in processor.pending]


@pytest.mark.parametrize("target", [pytest.param(TINY, id="tiny"), *ENCODED])
def test_handlers_do_what_the_meanings_say(target, long):
    code, random = code_of(target), Random(1)
    layouts = random.choices(code.layouts, k=1500 if long else 100)
    cases = [found for each in layouts if (found := random_instruction(code, each, random))]
    handlers, compared = Handlers(code), 0
    handlers.add(instruction.layout.variant for instruction, _ in cases)
    for seed, (instruction, data) in enumerate(cases * 2):
        if (compiled := after_a_step(code, data, seed, handlers)) is not None:
            assert compiled == after_a_step(code, data, seed, None), code.text(instruction)
            compared += 1
    assert compared > len(cases) / 2
