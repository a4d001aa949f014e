"""Compiling with a back end that has an unproved tile."""

from dataclasses import replace

import pytest

from rtlgen import compile_text
from tests.support.command import rtlgen
from tests.support.running import TARGETS, backend
from tiler.target import file_format

PROGRAM = """export main;
twice(bits32 x) { return (x + x); }
foreign "C" main(bits32 x) { x = twice(x); foreign "C" return (x + x); }"""


@pytest.fixture
def doubtful():
    sound = backend(TARGETS[0])
    return replace(sound, tiles=sound.tiles | {"add": replace(sound.tiles["add"], proved=False)})


@pytest.mark.parametrize(("command", "status"), [(["compile"], 0), (["run", "--simulate"], 4)])
def test_the_command_warns_once_and_goes_on(doubtful, tmp_path, command, status):
    (tmp_path / "doubtful.backend").write_bytes(file_format.encode(doubtful))
    result = rtlgen(*command, "-", "--target", tmp_path / "doubtful.backend", stdin=PROGRAM)
    (warning,) = result.stderr.splitlines()
    assert result.returncode == status
    assert "warning" in warning
    assert warning.endswith("unproved tiles, so code that uses them may be wrong: add")


def test_the_api_warns(doubtful):
    with pytest.warns(UserWarning, match="unproved tiles"):
        assert compile_text(PROGRAM, doubtful) == compile_text(PROGRAM, backend(TARGETS[0]))
