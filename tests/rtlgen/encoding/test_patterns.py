from random import Random

import pytest

from rtlgen.encoding.functions import IMAGE, holds
from tests.support.encodings import ENCODED, MANUAL, TOY, code_of, complaints, linked

HEAD = """\
word 16 bits
memory big_endian
registers r : 16 of 16 bits
operand rd, ra : register $r
"""


def machine(declarations, *instructions):
    return HEAD + declarations + "\ninstructions:\n" + "".join(f"  {each}\n" for each in instructions)


def both_ways(description, text):
    """The bytes of an instruction, which must decode to its text."""
    data, code = linked(text, description), code_of(description)
    assert code.text(code.decode(data, 0x100)) == text
    return data.hex(" ")


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("add r1, r2, r3", "98 02"),
        ("ld sp, -1(lr)", "ff 1d"),
        ("li r1, -32", "20 32"),
        ("li r1, 32", "40 32 20 00"),
        ("bz r0, .-510", "01 41"),
        ("halt", "ff ff"),
    ],
)
def test_the_machine_of_the_manual(text, data):
    assert both_ways(TOY, text) == data


def test_each_use_of_a_mode_has_its_own_extension_word():
    tokens = "token first : 16 bits fields OP[12..15], SRC[6..11], DST[0..5]\ntoken extension : 16 bits\n"
    description = HEAD + "operand r : register $r[0..7]\noperand x : 16 bits\n" + tokens + MANUAL[1]
    assert both_ways(description, "mov r1, r2") == "10 42"
    assert both_ways(description, "mov r1, 7(r2)") == "10 72 00 07"
    assert both_ways(description, "mov 5(r1), 7(r2)") == "1c 72 00 05 00 07"


@pytest.mark.parametrize(("order", "data"), [("big_endian", "a1 23"), ("little_endian", "3a 12")])
def test_tokens_need_not_be_whole_bytes(order, data):
    tokens = f"operand k : 12 bits\ntoken op : 4 bits {order}\ntoken rest : 12 bits {order}"
    assert both_ways(machine(tokens, '"put {k}" is $r0 := zx(k)  encoded op == 10 && rest == k'), "put 291") == data


@pytest.mark.parametrize(
    ("operand", "value", "text", "bits"),
    [
        ("register $r[8..15]", "k[0..2]", "r13", 5),
        ("register $r[8..15]", "k - 8", "r13", 5),
        ("register $r[0, 2, 4]", "k / 2", "r4", 2),
        ("register $r[1, 2, 4, 8]", "popcnt(k - 1)", "r8", 3),
        ("unsigned 8 bits", "~k", "1", 254),
        ("unsigned 8 bits", "200 - k", "201", 255),
        ("unsigned 8 bits", "concat(k[0..3], k[4..7])", "18", 0x21),
        ("unsigned 8 bits", "rotr(k, 1) ^ 3", "1", 0x83),
        ("unsigned 10 bits when it & 3 == 0", "k >> 2", "1020", 255),
        ("unsigned 9 bits when it != 0 && it <= 256", "k - 1", "256", 255),
        ("signed 16 bits when it + 128 < 256", "k[0..7]", "-2", 254),
    ],
)
def test_the_decoder_solves_for_an_operand(operand, value, text, bits):
    description = machine(f"operand k : {operand}\ntoken t : 8 bits", f'"use {{k}}" encoded t == {value}')
    assert both_ways(description, f"use {text}") == f"{bits:02x}"


def test_a_field_may_be_part_of_a_word_or_an_expression():
    tokens = "operand n : unsigned 2 bits\noperand k : signed 6 bits\n"
    tokens += "token t : 16 bits fields R[8..11], N[6..7], K[0..5] default 0"
    line = '"ld{1 << n}.{rd}.w {-sx(k):signed}" encoded R == rd && N == n && K == k'
    assert both_ways(machine(tokens, line), "ld4.r3.w -5") == "03 85"


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("within 512", "within 514", '"bz', "has no room for `near` at a distance of"),
        ("second == constant", "second == constant & 255", '"li', "has no room for `constant` ="),
        ("small      : signed 6", "small      : signed 7", '"{small}', "has no room for `small` ="),
        ("A[9..11]", "A[9..10]", '"ld', "leaves bit 11 of `first` unset"),
        ('8 of 16 bits spelled "r{0..5}"', '9 of 16 bits spelled "r{0..6}"', '"({ra})"', "has no room for `ra` = $lr"),
        ("OP == 2 && A == rd", "OP == 2", '"st', "leaves bits 9..11 of `first` unset"),
        ("OP == 2 && A == rd", "OP == 2 && A == 0", '"st', "leaves out `rd`"),
        ("OP == 2 && A == rd", "OP == 2 && A == rd && F == 1", '"st', "sets bit 0 of `first` twice"),
        ("OP == 2 &&", "OP == 1 &&", '"st', "and `ld "),
        ("rd, ra, ra, 2)", "rd, ra, ra, 0)", '"mov', "and `add "),
        ("three(3, rd, 1, 0, 0)", "three(3, rd, 0, 0, 0)", '"li', "are both `li "),
        ("OP == 2 &&", "OP == 16 &&", '"st', "16 does not fit the field `OP`, of 4 bits"),
        ("OP == 2 && A == rd", "OP == 2 && A == rb", '"st', "this encodes `rb`, but the template does not mention it"),
        ("OP == 2 && A == rd", "!(OP == 2) && A == rd", '"st', "a pattern joins equations"),
        ("OP == 2 && A == rd", "OP == 2 && A == address", '"st', "the mode `address` has no bits of its own"),
        ("OP == 2 && A == rd", "OP == 2 && A == B(address)", '"st', "only an attribute is read from a mode"),
        ("second == far", "second == far * far", '"call', "cannot be solved for `far`"),
        ("second : 16", "second : 12", '"li', "an instruction is one or more whole bytes"),
        ("OP[12..15]", "OP[12..16]", "fields", "expected a number from 0 to 15"),
        ("scaled 2", "scaled 3", "fields", "a field's scale is a power of two"),
        ("is rd := ra    ", "is rd := zx(bit(A == 1))", '"mov', "this uses `A`, but it is not an operand"),
    ],
)
def test_a_mistake_is_reported_where_it_is(old, new, line, message):
    assert old in TOY
    found = complaints(code_of, TOY.replace(old, new))
    assert any(where.startswith(line) and message in said for where, said in found), found


def test_an_alternative_must_set_the_attributes_that_are_read():
    declarations = (
        'token t : 8 bits\nattribute N : 8 bits\nmode m:\n  "{ra}" is ra  encoded N == ra\n  "zero" is 0  encoded true'
    )
    ((_, message),) = complaints(code_of, machine(declarations, '"put {m}" is $r0 := m  encoded t == N(m)'))
    assert message.endswith("reads `m.N`, which an alternative does not set")


def test_an_instruction_may_have_no_encoding():
    description = TOY + '  "neg {rd}" is rd := -rd\n'
    assert complaints(linked, "neg r1", description) == [
        ("neg r1", "the description gives this form of `neg` no encoding")
    ]


@pytest.mark.parametrize("target", ENCODED)
def test_the_terms_of_a_layout_accept_what_its_decoder_does(target):
    code, random, accepted = code_of(target), Random(1), 0
    for layout in random.choices(code.layouts, k=300):
        image = layout.bits | random.getrandbits(8 * layout.size) & random.getrandbits(8 * layout.size) & ~layout.mask
        values = layout.with_address({IMAGE: image}, 0x1000)
        operands = layout.decode(image, 0x1000)
        assert all(holds(each, values) for each in layout.conditions) == (operands is not None)
        if operands is not None:
            accepted += 1
            assert layout in code.tree.candidates(image)
    assert accepted > 100
