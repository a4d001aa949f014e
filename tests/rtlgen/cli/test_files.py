"""The names and encodings of the files that the command reads, and the files that it must not write over."""

import pytest

from tests.support.command import ROOT, rtlgen

HELLO = ROOT / "examples/hello.cmm"
SMALL = ROOT / "tests/support/small.rtl"
SYNTH = ["synth", SMALL, "--ir-size", 1, "--isa-size", 1, "--jobs", 1]


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((["compile", HELLO], name) for name in ("a.cmm", "a.C--", "a.RTL", "a.c", "a.h", "a.rules")),
        (["compile", HELLO, "-S"], "a.cmm"),
        (["compile", HELLO, "-c"], "a.rtl"),
        (["build", SMALL], "a.rtl"),
        (["report", SMALL], "a.cmm"),
        (SYNTH, "a.rtl"),
    ],
)
def test_no_output_replaces_a_source_file(tmp_path, words, name):
    (tmp_path / name).write_text("precious")
    (tmp_path / "link").symlink_to(name)
    for output in (name, "link"):
        result = rtlgen(*words, "-o", output, cwd=tmp_path)
        assert (result.returncode, "would overwrite" in result.stderr) == (1, True)
    assert (tmp_path / name).read_text() == "precious"


@pytest.mark.parametrize("words", [["compile", HELLO, "--target", "own.rtl"], ["report", "own.rtl"]])
def test_no_output_replaces_an_included_file(tmp_path, words):
    (tmp_path / "own.rtl").write_text('include "part"')
    (tmp_path / "part").write_text(SMALL.read_text())
    assert "would overwrite an input" in rtlgen(*words, "-o", "part", cwd=tmp_path).stderr


def test_synth_may_replace_a_rule_library(tmp_path):
    (tmp_path / "a.rules").write_text("old")
    assert rtlgen(*SYNTH, "-o", "a.rules", cwd=tmp_path).returncode == 0
    assert (tmp_path / "a.rules").read_text().startswith("rtlgen-rules")


def test_a_suffix_may_be_in_any_case(tmp_path):
    (tmp_path / "MAIN.CMM").write_text('import f; export main; foreign "C" main() { foreign "C" jump f(); }')
    (tmp_path / "F.C").write_text("int g(void), h(void); int f(void) { int class = g(); return class + h(); }")
    (tmp_path / "G.C--").write_text('export g; foreign "C" g() { foreign "C" return (40); }')
    (tmp_path / "H.Cmm").write_text('export h; foreign "C" h() { foreign "C" return (2); }')
    rtlgen("compile", "H.Cmm", "-o", "H.O", cwd=tmp_path)
    result = rtlgen("run", "MAIN.CMM", "F.C", "G.C--", "H.O", cwd=tmp_path)
    assert (result.stderr, result.returncode) == ("", 42)
    (tmp_path / "EMPTY.RTL").touch()
    assert "the description needs" in rtlgen("explain", "EMPTY.RTL", cwd=tmp_path).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_back_end_survives_an_editor(tmp_path, encoding):
    rtlgen("build", SMALL, "-o", "saved", cwd=tmp_path)
    text = (tmp_path / "saved").read_text()
    (tmp_path / "saved").write_text(f"\n{text}\n", encoding, newline="\r\n")
    assert "proof: proved" in rtlgen("explain", "saved", "move", cwd=tmp_path).stdout


def test_a_cache_that_cannot_be_written_is_one_warning(tmp_path):
    (tmp_path / "file").touch()
    result = rtlgen("explain", SMALL, "move", RTLGEN_CACHE=str(tmp_path / "file/cache"))
    assert (result.returncode, "proof: proved" in result.stdout) == (0, True)
    (warning,) = result.stderr.splitlines()
    assert warning.startswith(f"rtlgen: warning: cannot write to the cache {tmp_path}/file/cache")
    assert "RTLGEN_CACHE" in warning


def test_a_missing_tile_is_reported_in_the_users_own_words(tmp_path):
    (tmp_path / "my machines").symlink_to(SMALL.parent)
    text = "less(word x, word y) { return (x - y); }"
    result = rtlgen("compile", "-", "-O0", "--target", "my machines/small.rtl", stdin=text, cwd=tmp_path)
    assert "error: less needs the tile sub, " in result.stderr
    assert "`rtlgen explain 'my machines/small.rtl' sub` says why" in result.stderr


def test_an_invisible_character_is_named():
    assert "but found `\\x1b`" in rtlgen("compile", "-", stdin="\x1b[32mconst a = 1;").stderr
