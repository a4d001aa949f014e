import lzma
from inspect import signature
from pathlib import Path

import pytest

import rtlgen
from rtlgen.build_options import BuildOptions, find_description
from rtlgen.driver.backends import built
from tests.support.command import ROOT
from tests.support.running import TARGETS, backend
from tiler.target import file_format

RELEASED = Path(__file__).with_name("format_1")
"""The shipped back ends, as the release that wrote format 1 built them."""


def test_the_records_are_those_of_this_version():
    """Users keep built back ends. To change a record, raise the version and keep reading the old one."""
    records = [
        " ".join([f"{name}:", *file_format.stored_fields(record)])
        for name, record in sorted(file_format._RECORDS.items())
    ]
    assert records == Path(__file__).with_name(f"format_{file_format.VERSION}.txt").read_text().splitlines()


@pytest.mark.parametrize("target", TARGETS)
def test_a_decoded_back_end_encodes_to_the_same_bytes(target):
    backend, data = built(BuildOptions(find_description(target)))
    assert file_format.encode(backend) == data


def test_every_released_field_is_still_read():
    for line in (RELEASED / "records.txt").read_text().splitlines():
        name, *released = line.replace(":", "").split()
        assert set(released) <= set(signature(file_format._READERS[name]).parameters)


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*.xz")), ids=lambda path: path.name.partition(".")[0])
def test_a_released_back_end_compiles_what_it_did(stored):
    old = file_format.decode(lzma.decompress(stored.read_bytes()))
    for name, level in (("factorial", 0), ("intervals", 2), ("exceptions", 1), ("calculator", 2)):
        text = (ROOT / f"examples/{name}.cmm").read_text()
        assert rtlgen.compile_text(text, old, level=level, verify=True)
        if name != "exceptions":  # That one needs C beside it.
            assert rtlgen.run_text(text, old, level=level) == rtlgen.run_text(text, backend(old.name), level=level)
