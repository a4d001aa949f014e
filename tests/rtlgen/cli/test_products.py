"""What `compile` makes, for which machine, and from what."""

import os
import subprocess
from importlib.metadata import version
from types import SimpleNamespace

import pytest

from rtlgen.driver.commands import installed
from rtlgen.driver.host import host_target
from rtlgen.driver.toolchain import launcher
from tests.support.command import ROOT, rtlgen
from tests.support.running import TARGETS, backend
from tiler.support.diagnostics import InputError

HELLO = ROOT / "examples/hello.cmm"
MAIN = 'import f; export main; foreign "C" main() { word x; x = f(); foreign "C" return (x); }'
LIBRARY = "export f; f() { return (42); }"


@pytest.mark.parametrize("target", TARGETS)
def test_objects_and_executables(tmp_path, target):
    (tmp_path / "library.cmm").write_text(LIBRARY)
    assert rtlgen("compile", "-c", "library.cmm", "--target", target, cwd=tmp_path).returncode == 0
    linked = rtlgen("compile", "-", "--target", target, "library.o", "-o", "program", stdin=MAIN, cwd=tmp_path)
    assert (linked.stderr, linked.returncode) == ("", 0)
    assert subprocess.call([*launcher(backend(target)), tmp_path / "program"]) == 42
    assert sorted(each.name for each in tmp_path.iterdir()) == ["library.cmm", "library.o", "program"]


@pytest.mark.parametrize(("words", "is_binary"), [(["x.s"], False), (["x", "-S"], False), (["x.o"], True)])
def test_the_name_or_a_flag_chooses_the_product(tmp_path, words, is_binary):
    rtlgen("compile", HELLO, "-o", *words, cwd=tmp_path)
    assert (tmp_path / words[0]).read_bytes().startswith(b"\x7fELF") == is_binary


def test_the_default_target_runs_here_without_an_emulator(tmp_path):
    rtlgen("compile", HELLO, "-o", tmp_path / "hello")
    assert subprocess.check_output([tmp_path / "hello"]) == b"Hello, world!\n"


@pytest.mark.parametrize("target", TARGETS)
def test_each_machine_is_the_default_on_its_own_processor(target, monkeypatch):
    processor = backend(target).conventions.toolchain.native_on[0]
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(machine=processor))
    assert host_target() == target


def test_an_unknown_processor_asks_for_a_target(monkeypatch):
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(machine="pdp11"))
    with pytest.raises(InputError, match="this pdp11 computer; name a target"):
        host_target()


def test_a_failed_link_leaves_the_old_executable(tmp_path):
    (tmp_path / "program").write_text("precious")
    result = rtlgen("compile", "-", "-o", "program", stdin=MAIN, cwd=tmp_path)
    assert (result.returncode, (tmp_path / "program").read_text()) == (1, "precious")
    assert "undefined reference to `f'" in result.stderr


def test_errors_in_every_input_are_reported(tmp_path):
    (tmp_path / "bad.cmm").write_text("const a = b;")
    result = rtlgen("run", "bad.cmm", "-", stdin="\nconst c = d;", cwd=tmp_path)
    assert [line.split(": ")[0] for line in result.stderr.splitlines()[::3]] == ["bad.cmm:1:11", "<stdin>:2:11"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([HELLO, HELLO], "only one file can become assembly"),
        (["-c", "-"], "name the object file with -o"),
        (["-c", "-S", HELLO], "not allowed with"),
        ([HELLO, "--fast"], "unrecognized arguments: --fast"),
    ],
)
def test_faults_in_the_call(words, message):
    result = rtlgen("compile", *words)
    assert result.returncode == 2
    assert message in result.stderr


def test_version_and_help():
    assert rtlgen("--version").stdout == f"rtlgen {version('rtlgen')}\n"
    for words in ([], ["compile"], ["run"]):
        assert "\nexamples:\n  rtlgen " in rtlgen(*words, "--help").stdout


def test_a_missing_extra_names_the_install_command(tmp_path):
    (tmp_path / "unicorn.py").write_text("raise ImportError")
    result = rtlgen("check", TARGETS[0], PYTHONPATH=str(tmp_path))
    assert result.returncode == 1
    assert "pip install 'rtlgen[check]'" in result.stderr


def test_an_old_unicorn_is_named_as_the_fault(tmp_path):
    (tmp_path / "unicorn.py").write_text("class Uc: pass")
    result = rtlgen("check", TARGETS[0], PYTHONPATH=str(tmp_path))
    assert (result.returncode, "Unicorn 2.1.2 or later" in result.stderr) == (1, True)


@pytest.mark.parametrize(("processor", "library"), [("x86_64", "libc6-dev"), ("aarch64", "libc6-dev-amd64-cross")])
def test_the_c_library_to_install_depends_on_the_host(monkeypatch, processor, library):
    machine = backend("x86_64")
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(machine=processor))
    with pytest.raises(InputError, match=f"install gcc-x86-64-linux-gnu {library} qemu-user"):
        installed(machine, ("no such tool",), "link")
