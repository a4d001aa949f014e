"""What a description needs when it is only for synthesis."""

from tests.support.descriptions import machine, mistakes

NIBBLES = "word 4 bits\nregisters r : 4 of 4 bits\noperand rd : register $r\n"


def test_without_conventions_any_word_will_do_and_memory_is_optional():
    assert machine('instructions:\n  "not {rd}" is rd := ~rd', NIBBLES).storage.word == 4


def test_conventions_need_a_word_that_the_compiler_knows():
    found = mistakes("memory big_endian\nconventions:\n  stack_pointer $r[3]", NIBBLES)
    assert any("8, 16, 32 or 64" in message for _, message in found)


def test_an_instruction_that_uses_memory_needs_the_byte_order():
    found = mistakes('instructions:\n  "ld {rd}" is rd := $m[rd]', NIBBLES.replace("4 bits", "16 bits"))
    assert ["memory little_endian" in message for _, message in found] == [True]


def test_a_word_is_at_most_64_bits():
    assert "from 2 to 64" in mistakes("word 65 bits", "")[0][1]
