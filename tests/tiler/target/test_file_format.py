from dataclasses import fields
from pathlib import Path

import pytest

from rtlgen.build_options import BuildOptions, find_description
from rtlgen.driver.backends import built
from tests.support.running import TARGETS
from tiler.target import file_format


def test_the_records_are_those_of_this_version():
    """Users keep built back ends. To change a record, raise the version and keep reading the old one."""
    records = [
        " ".join([f"{name}:", *(each.name for each in fields(record))])
        for name, record in sorted(file_format._RECORDS.items())
    ]
    assert records == Path(__file__).with_name(f"format_{file_format.VERSION}.txt").read_text().splitlines()


@pytest.mark.parametrize("target", TARGETS)
def test_a_decoded_back_end_encodes_to_the_same_bytes(target):
    backend, data = built(BuildOptions(find_description(target)))
    assert file_format.encode(backend) == data
