import pytest

from rtlgen.check.encodings import check_encodings
from rtlgen.check.subject import link_command
from rtlgen.description.load import load_machine
from tests.support.descriptions import SHIPPED, whole_text
from tests.support.encodings import ENCODED, code_of


def toolchain(target):
    return link_command(load_machine(SHIPPED / f"{target}.rtl"))


@pytest.mark.parametrize("target", ENCODED)
def test_every_form_is_encoded_as_the_toolchain_does_it(target):
    code = code_of(target)
    report = check_encodings(code, toolchain(target))
    assert [str(each) for each in report.faults] == []
    assert report.forms == sum(len(code.catalogue.variants(each)) for each in code.encodings.instructions)


@pytest.mark.parametrize(
    ("old", "new", "text", "message"),
    [
        ("sum(40, rb, ra)", "sum(40, ra, rb)", "`sub ", "but the toolchain makes"),
        ("relocation 10 is", "relocation 9 is", "`b symbol_", "can relocate `symbol_"),
        ("(4, lo), (6, ha)", "(6, lo), (4, ha)", "`l", "but the toolchain makes"),
        ('"sc"  ', '"scc" ', "`scc`", "is refused by the toolchain"),
    ],
)
def test_a_wrong_encoding_is_caught(old, new, text, message):
    description = whole_text(SHIPPED / "ppc.rtl")
    assert old in description
    faults = check_encodings(code_of(description.replace(old, new)), toolchain("ppc")).faults
    assert any(each.message.startswith(text) and message in each.message for each in faults), faults
