import json
import subprocess

import pytest

from rtlgen.build_options import BuildOptions
from rtlgen.driver.backends import built
from tests.support.command import ROOT, RTLGEN, rtlgen
from tests.support.running import TARGETS, backend
from tiler.target import file_format

SMALL = ROOT / "tests/support/small.rtl"
PRODUCT = 'export f;\nforeign "C" f(bits32 x, bits32 y) {\n    return (x * y);\n}\n'


@pytest.mark.parametrize("target", TARGETS)
def test_shipped_machines_have_every_tile_proved(target):
    facts = json.loads(rtlgen("build", target, "--json").stdout)
    assert (facts["missing"], facts["unproved"]) == ([], [])
    assert facts["forms_proved"] == facts["forms"]
    assert facts["tiles"] == len(backend(target).tiles) > 100
    assert facts["instructions"] > 0 < facts["laws"]
    assert ("quot" in facts["library"]) == (target == "arm")


def test_missing_tiles_are_a_warning_until_a_program_needs_one(tmp_path):
    result = rtlgen("build", SMALL, "-o", tmp_path / "small")
    assert result.returncode == 0
    assert "warning: missing:" in result.stderr
    assert " sub," in result.stderr

    (tmp_path / "f.cmm").write_text(PRODUCT.replace("*", "-"))
    result = rtlgen("compile", "f.cmm", "--target", "small", "-o", "f.s", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("f.cmm:3:")
    assert "tile sub" in result.stderr
    assert not (tmp_path / "f.s").exists()


def test_a_group_of_instructions_takes_the_place_of_a_routine(tmp_path):
    (tmp_path / "f.cmm").write_text(PRODUCT)
    assert "__mulsi3" in rtlgen("compile", "f.cmm", "--target", SMALL, cwd=tmp_path).stdout
    rtlgen("build", SMALL, "--with", "multiply", "-o", tmp_path / "small")
    assert "\tmul r0, r0, r1\n" in rtlgen("compile", "f.cmm", "--target", "small", cwd=tmp_path).stdout


def test_two_cold_builds_at_once_give_the_same_bytes_and_a_sound_cache(tmp_path, long):
    def start(seed):
        environment = {"RTLGEN_CACHE": str(tmp_path / "cache"), "PYTHONHASHSEED": seed}
        command = [RTLGEN, "build", "x86" if long else SMALL, "--force", "-o", tmp_path / seed]
        return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)

    assert [each.wait() for each in [start("1"), start("2")]] == [0, 0]
    (cached,) = (tmp_path / "cache/backends").glob("*.backend")
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes() == cached.read_bytes()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated or corrupt"),
        (lambda data: data[:-9] + b"7" + data[-8:-1], "truncated or corrupt"),
        (lambda data: data.replace(b" %d " % file_format.VERSION, b" 99 ", 1), "format version 99"),
        (lambda data: data[:5], "does not start as a back end does"),
        (lambda data: b"", "does not start as a back end does"),
    ],
)
def test_a_damaged_back_end_is_refused(tmp_path, damage, message):
    (tmp_path / "small").write_bytes(damage(built(BuildOptions(SMALL))[1]))
    result = rtlgen("explain", tmp_path / "small", "move")
    assert result.returncode == 1
    assert message in result.stderr


def test_a_damaged_cache_is_rebuilt_and_an_edit_is_noticed(tmp_path, own_cache):
    description, cache = tmp_path / "small.rtl", own_cache
    description.write_text(SMALL.read_text())
    assert "nand t0, t1, t1" in rtlgen("explain", description, "com", RTLGEN_CACHE=cache).stdout
    (cached,) = (tmp_path / "cache/backends").glob("*.backend")
    sound = cached.read_bytes()
    cached.write_bytes(sound[:1000])
    assert "nand t0, t1, t1" in rtlgen("explain", description, "com", RTLGEN_CACHE=cache).stdout
    assert cached.read_bytes() == sound
    description.write_text(SMALL.read_text().replace('"nand ', '"both '))
    assert "both t0, t1, t1" in rtlgen("explain", description, "com", RTLGEN_CACHE=cache).stdout


@pytest.mark.parametrize("command", [["build"], ["synth", "--jobs", 1, "--ir-size", 1, "--isa-size", 1]])
def test_a_glob_that_leaves_nothing_out_gets_a_warning(command, own_cache):
    result = rtlgen(*command, SMALL, "--without", "nan*,nadn", RTLGEN_CACHE=own_cache)
    assert result.returncode == 0
    assert [line for line in result.stderr.splitlines() if "--without" in line] == [
        "rtlgen: warning: --without 'nadn' matches no instruction or group of small"
    ]


def test_a_false_law_stops_the_build(tmp_path):
    (tmp_path / "bad.rtl").write_text(SMALL.read_text() + "variable x : word bits\nlaw wishful: x + x = x\n")
    result = rtlgen("build", "bad.rtl", "-o", "bad", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith(f"bad.rtl:{len(SMALL.read_text().splitlines()) + 2}:")
    assert "the law wishful is false" in result.stderr
    assert not (tmp_path / "bad").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["build", "vax"], "neither a file nor a shipped machine"),
        (["build", SMALL, "--with", "vectors"], "its groups are: multiply"),
        (["build", SMALL, "-o", SMALL], "would overwrite an input"),
        (["build", ROOT / "tests"], "cannot read"),
    ],
)
def test_faults_in_the_input(words, message):
    result = rtlgen(*words)
    assert result.returncode == 1
    assert message in result.stderr
