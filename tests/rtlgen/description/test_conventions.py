"""Conventions, the toolchain and the emulator."""

from tests.support.descriptions import machine
from tiler.target.conventions import Toolchain
from tiler.target.stages import registers_in, shorthand


def test_a_description_needs_no_conventions():
    found = machine("")
    assert found.conventions is None
    assert found.emulator is None


def test_defaults():
    conventions = machine("""
        conventions:
          stack_pointer $sp
          return_address $lr
          calling C:
            arguments $r[0..1]
            results $r0
    """).conventions
    assert repr(conventions.allocatable) == "{'integer': ($r0, $r1, $r2, $r3, $r4, $r5), 'float': ()}"
    assert repr(conventions.scratch) == "($flags,)"
    assert conventions.calling["native"] == conventions.calling["C"]
    assert conventions.calling["C"].arguments[0].when == ("integer",)
    assert (conventions.stack_alignment, conventions.calling["C"].argument_alignment) == (4, 4)
    assert conventions.toolchain == Toolchain()


def test_every_setting():
    found = machine("""
        registers d : 4 of 64 bits
        register st : 64 bits
        register top : 3 bits
        register control : 8 bits
        conventions:
          stack_pointer $sp
          stack_alignment 16
          integer_registers $r[3], $r[0..2]
          float_registers $d
          scratch []
          linkage_area 8
          back_chain true
          rounding $control[2..3] codes 0, 3, 2, 1
          register_stack $st pointer $top
          routine "__divide"(x, y : 32 bits) is quot(x, y)
          routine "sqrt"(x : 64 bits) is fsqrt(x, rounding_mode)
          preamble ".one two"
          preamble ".three"
          code_alignment 2
          longest_instruction 6
          calling C:
            arguments $d[0..1] unless "variadic call" overflow_to_stack true
            arguments $r[0..1] kinds "integer", "float" aligned_pairs true
            results $st
            preserved $r3, $d3
            argument_alignment 8
            float_count $flags
          calling native:
            arguments []
        toolchain:
          link "cc -static"
          libraries "-lm"
          run "emulate"
          native_on "this", "that"
          packages "one two"
        emulator:
          architecture "A"
          modes "M N"
          pc "PC"
          map $r[0..1] to "R{0..1}"
          map $flags to "STATUS" bits 7, 28..30 ignored 1
          setup "ENABLE" value 0x40
    """)
    conventions, emulator = found.conventions, found.emulator
    foreign, native = conventions.calling["C"], conventions.calling["native"]
    floats, integers = foreign.arguments
    assert repr(conventions.allocatable["integer"]) == "($r3, $r0, $r1, $r2)"
    assert (conventions.return_address, conventions.scratch, conventions.float_widths) == (None, (), (64,))
    assert (conventions.stack_alignment, conventions.linkage_area, conventions.back_chain) == (16, 8, True)
    assert (conventions.code_alignment, conventions.longest_instruction) == (2, 6)
    assert (conventions.rounding.lowest_bit, conventions.rounding.codes) == (2, (0, 3, 2, 1))
    assert repr((conventions.register_stack.tops, conventions.register_stack.pointer)) == "(($st,), $top)"
    assert [(each.symbol, repr(each.meaning)) for each in conventions.library] == [
        ("__divide", "quot(x, y)"),
        ("sqrt", "fsqrt(x, rounding_mode($control))"),
    ]
    assert conventions.preamble == (".one two", ".three")
    doubles, words = (tuple(registers_in([each])) for each in (floats, integers))
    assert repr((doubles, words)) == "(($d0, $d1), ($r0, $r1))"
    assert floats == shorthand(("float",), doubles, unless="variadic call", overflow_to_stack=True)
    assert integers == shorthand(("integer", "float"), words, aligned_pairs=True)
    assert (foreign.results[0].when, foreign.argument_alignment, repr(foreign.float_count)) == (
        ("float",),
        8,
        "$flags",
    )
    assert (native.arguments, native.results, repr(native.preserved)) == ((), foreign.results, "($r3, $d3)")
    assert conventions.toolchain == Toolchain(
        ("cc", "-static"), ("-lm",), ("emulate",), ("this", "that"), ("one", "two")
    )
    assert (emulator.architecture, emulator.modes, emulator.cpu, emulator.pc) == ("A", ("M", "N"), None, "PC")
    assert [(each.name, each.bits[:4], each.ignored) for each in emulator.registers[1:]] == [
        ("R1", (0, 1, 2, 3), 0),
        ("STATUS", (7, 28, 29, 30), 1),
    ]
    assert emulator.setup == {"ENABLE": 0x40}
