"""Includes, and the forms that editors save files in."""

import subprocess
import sys
from dataclasses import replace

import pytest

from rtlgen.description.load import load_laws, load_machine, source_files
from tests.support.descriptions import PRELUDE, SHIPPED
from tiler.support.diagnostics import InputError


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.rtl").write_text(text)
    return folder / f"{next(iter(files))}.rtl"


@pytest.mark.parametrize("word", [32, 64])
def test_two_words_share_one_text(tmp_path, word):
    (tmp_path / "parts").mkdir()
    write(
        tmp_path / "parts",
        shared='memory little_endian\nregisters r : word / 4 of word bits\ninclude\n  "more.rtl"  # include "no.rtl"',
        more='operand rd : register $r\ninstructions:\n  for n in 32, 64 if n <= word: "clear{n} {rd}" is rd := 0',
    )
    path = write(tmp_path, main=f'word {word} bits\ninclude "parts/shared.rtl"', no="")
    found = load_machine(path)
    assert (found.name, len(found.storage.spaces["r"].registers)) == ("main", word // 4)
    assert len(found.instructions) == word // 32
    assert [each.name for each in source_files(path)] == ["main.rtl", "shared.rtl", "more.rtl"]


def test_a_cycle_is_named(tmp_path):
    path = write(tmp_path, a=PRELUDE + 'include "b.rtl"', b='include "./a.rtl"')
    with pytest.raises(InputError, match=r"b.rtl:1:9: .*a.rtl includes .*b.rtl includes .*a.rtl"):
        load_machine(path)
    assert len(source_files(path)) == 2


@pytest.mark.parametrize(("name", "cause"), [("gone.rtl", "cannot read"), (".", "not a regular"), ("{word}", "plain")])
def test_a_bad_include_is_one_located_mistake(tmp_path, name, cause):
    path = write(tmp_path, main=f'{PRELUDE}include "{name}"\nlet x = from_there + $there')
    with pytest.raises(InputError, match=f"main.rtl:9:9: .*{cause}") as failure:
        load_machine(path)
    assert len(failure.value.diagnostics) == 1
    assert source_files(path) == [path]


def test_a_file_of_laws_holds_no_machine(tmp_path):
    with pytest.raises(InputError, match="every machine"):
        load_laws(write(tmp_path, laws="registers r : 8 of 32 bits"), 32)


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "Latin-1 comment": lambda text: (text + "# caf\xe9").encode("latin-1"),
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "trailing blanks": lambda text: text.replace("\n", " \t\n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_means_the_same(tmp_path, form):
    def meaning(path):
        found = load_machine(path)
        return [replace(each, position=None) for each in found.instructions], found.storage, found.conventions

    (tmp_path / "saved.rtl").write_bytes(FORMS[form]((SHIPPED / "arm.rtl").read_text()))
    assert meaning(tmp_path / "saved.rtl") == meaning(SHIPPED / "arm.rtl")


def test_listing_sources_imports_no_parser():
    program = (
        "import sys; from rtlgen.description.load import source_files; source_files('descriptions/arm.rtl');"
        "sys.exit('lark' in sys.modules or 'rtlgen.description.parsing.parser' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=SHIPPED.parent).returncode == 0
