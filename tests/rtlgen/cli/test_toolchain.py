"""How the command treats the tools that a description names, and the program that it runs."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path
from tempfile import mkdtemp

import pytest

from tests.support.command import ROOT, RTLGEN, rtlgen
from tests.support.running import TARGETS

HELLO = ROOT / "examples/hello.cmm"
CALLS_F = 'import f; export main; foreign "C" main() { word x; x = foreign "C" f(); foreign "C" return (x); }'
NOTHING = "export f; f() { return (); }"

STUBBORN = r"""
#include <signal.h>
#include <stdio.h>
#include <unistd.h>
int main(int count, char **arguments) {
    if (count > 1) signal(SIGTERM, SIG_IGN);
    if (count > 1 && fork() == 0) return sleep(60);
    printf("%d\n", getpid());
    fflush(stdout);
    return getchar();
}"""


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """A description whose linker is the script `tool` in the current folder."""
    path = tmp_path_factory.mktemp("machine") / "own.rtl"
    path.write_text((ROOT / "tests/support/small.rtl").read_text() + '\ntoolchain:\n  link "./tool --first"\n')
    return path


def write_tool(folder, text):
    (folder / "tool").write_text(text)
    (folder / "tool").chmod(0o755)
    (folder / "f.cmm").write_text(NOTHING)


def start(folder, *words, before=()):
    """The command, with its temporary files in `scratch` and no signal ignored."""
    (folder / "scratch").mkdir()
    variables = os.environ | {"TMPDIR": str(folder / "scratch")}
    command = ["env", "--default-signal", *before, RTLGEN, *words]
    return subprocess.Popen(command, cwd=folder, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def wait_until(condition):
    deadline = time.monotonic() + 50
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGUSR1", "SIGALRM", "SIGKILL"])
def test_a_signal_ends_the_program_and_removes_its_folder(tmp_path, name):
    (tmp_path / "main.c").write_text(STUBBORN)
    with start(tmp_path, "run", "main.c") as running:
        program = int(running.stdout.readline())
        running.send_signal(signal.Signals[name])
        wait_until(lambda: has_ended(program))
        if name != "SIGKILL":
            assert (running.wait(), os.listdir(tmp_path / "scratch")) == (128 + signal.Signals[name], [])


def test_a_program_that_ignores_the_signal_is_killed_with_its_children(tmp_path):
    (tmp_path / "main.c").write_text(STUBBORN)
    with start(tmp_path, "run", "main.c", "--", "ignore") as running:
        running.stdout.readline()
        running.terminate()
        assert running.wait(30) == 143
        assert running.communicate(timeout=30)[0] == b""  # A survivor would hold the pipe open.


def test_an_ignored_signal_stays_ignored(tmp_path):
    (tmp_path / "main.c").write_text(STUBBORN)
    with start(tmp_path, "run", "main.c", before=["nohup"]) as running:
        running.stdout.readline()
        running.send_signal(signal.SIGHUP)
        running.communicate(b"*")
        assert running.returncode == ord("*")


def test_a_signal_ends_the_linker_and_all_that_it_started(tmp_path, machine):
    write_tool(tmp_path, "#!/bin/sh\nmktemp\nsleep 100 &\necho $! > partial; mv partial child\nwait\n")
    with start(tmp_path, "compile", "f.cmm", "--target", machine, "-o", "program") as running:
        wait_until((tmp_path / "child").exists)
        running.terminate()
        assert (running.wait(), os.listdir(tmp_path / "scratch")) == (143, [])
    wait_until(lambda: has_ended(int((tmp_path / "child").read_text())))
    assert not (tmp_path / "program").exists()


@pytest.mark.parametrize("words", [["run"], ["compile", "-c"], ["compile", "-o", "program"]])
@pytest.mark.parametrize(
    ("tool", "message"),
    [("#!/bin/sh\n", "wrote no output"), ('#!/bin/sh\ntouch "$3"\n', "wrote no output"), ("\0", "cannot run ./tool")],
)
def test_a_broken_linker_is_an_error(tmp_path, machine, words, tool, message):
    write_tool(tmp_path, tool)
    result = rtlgen(*words, "f.cmm", "--target", machine, cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (1, True)


def test_the_warnings_of_the_c_compiler_and_the_linker_are_shown(tmp_path):
    (tmp_path / "f.c").write_text("#warning beware\nchar *tmpnam(char *);\nint f(void) { return !tmpnam(0); }")
    result = rtlgen("run", "-", "f.c", stdin=CALLS_F, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "")
    assert "#warning beware" in result.stderr
    assert "`tmpnam' is dangerous" in result.stderr


def test_a_command_that_was_not_shipped_is_shown_once_before_it_runs(tmp_path, machine):
    write_tool(tmp_path, '#!/bin/sh\necho running; echo made > "$3"\n')
    folder = Path(mkdtemp(dir=tmp_path))  # A name that the cache has never seen.
    shutil.copy(machine, folder)
    rtlgen("build", machine, "-o", folder / "own.backend")
    for target in (folder / "own.rtl", folder / "own.backend"):
        first, second = (rtlgen("compile", "-c", "f.cmm", "--target", target, cwd=tmp_path).stderr for _ in range(2))
        assert first == f"rtlgen: note: {target} names this command, which will now run: ./tool --first\nrunning\n"
        assert second == "running\n"


def test_check_shows_the_command_too_and_survives_an_empty_output(tmp_path):
    write_tool(tmp_path, "#!/bin/sh\ntouch cases\n")
    text = (ROOT / "descriptions/riscv64.rtl").read_text()
    (tmp_path / "own.rtl").write_text(text.replace('"riscv64-linux-gnu-gcc"', f'"{tmp_path}/tool"'))
    result = rtlgen("check", "own.rtl", cwd=tmp_path)
    assert result.stderr.startswith(f"rtlgen: note: own.rtl names this command, which will now run: {tmp_path}/tool ")
    assert (result.returncode, "cannot link even an empty program" in result.stderr) == (1, True)


@pytest.mark.parametrize("target", TARGETS)
def test_libraries_headers_and_macros_reach_the_toolchain(tmp_path, target):
    (tmp_path / "my things").mkdir()
    (tmp_path / "my things/g.h").write_text("int g(int);")
    (tmp_path / "f.c").write_text("#include <g.h>\nint f(void) { return g(N) + ONE; }")
    doubling = 'export g; foreign "C" g(word x) { foreign "C" return (2 * x); }'
    rtlgen("compile", "-", "--target", target, "-o", "g.o", stdin=doubling, cwd=tmp_path)
    subprocess.run(["ar", "rcs", "my things/libg.a", "g.o"], cwd=tmp_path, check=True)
    flags = ["-lg", "-L", "my things", "-Imy things", "-DN=(15 + 5)", "-D", "ONE"]
    result = rtlgen("run", *flags, "-", "f.c", "--target", target, stdin=CALLS_F, cwd=tmp_path)
    assert (result.stderr, result.returncode) == ("", 41)


def test_a_shared_library_is_found_when_linking_and_running(tmp_path):
    (tmp_path / "f.c").write_text("int f(void) { return 7; }")
    subprocess.run(["cc", "-shared", "-o", "libseven.so", "f.c"], cwd=tmp_path, check=True)
    assert rtlgen("run", "-", "-L.", "-l", "seven", stdin=CALLS_F, cwd=tmp_path).returncode == 7
    assert rtlgen("compile", "-", "-L.", "-lseven", "-o", "program", stdin=CALLS_F, cwd=tmp_path).returncode == 0
    assert subprocess.call(tmp_path / "program", env={"LD_LIBRARY_PATH": str(tmp_path)}) == 7


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [(["1", "a b"], 1, "hello.cmm -- 1 'a b'"), (["--verbose"], 2, "go after `--`"), (["-l", ""], 2, "empty word")],
)
def test_mistakes_in_the_words_of_run(words, status, message):
    result = rtlgen("run", HELLO, *words)
    assert (result.returncode, message in result.stderr) == (status, True)
