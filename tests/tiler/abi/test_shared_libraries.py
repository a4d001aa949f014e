"""Position independence and thread-local variables, against gcc's code and the platform's own linker and loader."""

import subprocess

import pytest

from rtlgen.driver.front_ends import compile_source
from rtlgen.driver.toolchain import is_native, launcher
from tests.support.c_programs import cc
from tests.support.command import rtlgen
from tests.support.running import TARGETS, backend
from tiler.pipeline import Compilation
from tiler.support.diagnostics import InputError

# Names of two letters look like registers, and so go by an alias.
LIBRARY = r"""
extern __thread int theirs;
extern int imported, absent(void) __attribute__((weak));
__thread long long t1 = 5;
static __thread char zeros[40000];
int exported = 1, g1 = 2;
__attribute__((weak)) int replaced(void) { return 0; }
int count(int n) { return zeros[n + 30000] += (int)++t1 + theirs++; }
void *own_address(void) { return own_address; }
int mix(int n, long long wide, double x) {
    switch (n) {
    case 0: return exported + g1;
    case 1: return imported++;
    case 2: return absent ? absent() : replaced();
    case 3: return (int)(wide / (n + imported));
    case 4: return (int)(x * 2.5);
    default: return "literal"[n];
    }
}
"""
CMM = r"""
import "weak" absent, present;
import imported;
export escape, table;
bits32 calls;
section "data" { align 4; table: bits32[] { 3::bits32, 4::bits32 }; }
away(word k, bits32 n) { cut to k(n + bits32[imported]); }
foreign "C" escape(bits32 n) {
    calls = calls + 1::bits32;
    if absent != 0 { foreign "C" return (0::bits32); }
    n = foreign "C" present(n);
    away(k, n + bits32[table + 4]) also cuts to k never returns;
continuation k(n):
    foreign "C" return (n + calls);
}
"""
MAIN = r"""
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#if __riscv /* Its linker takes gcc's local-exec access of an exported variable for a text relocation. */
__attribute__((tls_model("initial-exec")))
#endif
__thread int theirs = 10;
extern __thread long long t1;
extern int exported, g1, table[2], count(int), mix(int, long long, double), escape(int);
void *own_address(void);
int imported = 6;
int present(int n) { return 2 * n; }
#ifndef STATIC
int replaced(void) { return 9; }
#endif
static void *thread(void *name) {
    t1 += 1;
    int first = count(1), second = count(1);
    printf("%s %d %d %d %d\n", (char *)name, first, second, (int)t1, theirs);
    return 0;
}
int main(int count, char **words) {
    pthread_t other;
    thread("main");
    pthread_create(&other, 0, thread, "other");
    pthread_join(other, 0);
    exported = 20, g1 = 30, table[1] = 100;
    for (int n = 0; n < 6; n++) printf("%d ", mix(n, 10000000000, 4));
    printf("%d %d\n", escape(1), own_address() == own_address);
#ifndef STATIC
    printf("%d\n", ((int (*)(void))dlsym(dlopen(words[1], RTLD_NOW), "plugged"))());
#endif
}
"""
PLUGIN = "static __thread int n = 3; extern __thread long long t1; int plugged(void) { return n++ + t1; }"
PRINTED = "main 17 36 8 12\nother 17 36 8 12\n50 6 {} 1000000000 10 97 110 1\n"
STRICT = ("-Wl,-z,text", "-Wl,--fatal-warnings")


def gcc(target, folder, *words):
    """Debian's plain command, which makes a PIE."""
    command = [backend(target).conventions.toolchain.link[0], *STRICT, *words]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")


def output(target, folder, *words):
    machine = backend(target)
    root = "/usr/" + machine.conventions.toolchain.link[0].removesuffix("-gcc")
    command = [] if is_native(machine) else [launcher(machine)[0], "-L", root]
    if is_native(machine) and target == "x86":
        command = [f"{root}/lib/ld-linux.so.2", "--library-path", f"{root}/lib"]
    return subprocess.check_output([*command, "./a.out", *words], cwd=folder, text=True, timeout=60)


@pytest.fixture
def folder(tmp_path):
    for name, text in {"library.c": LIBRARY, "more.cmm": CMM, "main.c": MAIN, "plugin.c": PLUGIN}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("target", TARGETS)
def test_shared_libraries_and_executables(target, folder):
    if not backend(target).conventions.thread_storage:
        pytest.skip("the library has a thread-local variable")
    cc(target, "-O2", "-fPIC", "-c", "library.c", "more.cmm", "plugin.c", cwd=folder)
    gcc(target, folder, "-shared", "library.o", "more.o", "-o", "libours.so")
    gcc(target, folder, "-shared", "plugin.o", "-o", "plugin.so")
    cc(target, "-c", "main.c", cwd=folder)
    for main in ("main.c", "main.o"):
        gcc(target, folder, main, "./libours.so")
        assert output(target, folder, "./plugin.so") == PRINTED.format(9) + "11\n"
    gcc(target, folder, "-static", "-DSTATIC", "main.c", "library.o", "more.o")
    assert output(target, folder) == PRINTED.format(0)


@pytest.mark.parametrize("target", ["x86", "arm", "ppc"])
def test_data_are_reached_from_far_into_a_procedure(target, tmp_path):
    steps = "bits32[cells + 32000] = bits32[cells + 32000] + 1;" * 200
    source = f"""import printf; export main;
        section "data" {{ align 4; cells: bits32[8001]; text: bits8[] "%d\\n\\0"; }}
        foreign "C" main() {{ {steps} foreign "C" printf(text, bits32[cells + 32000]); foreign "C" return (0); }}"""
    result = rtlgen("compile", "-", "--target", target, "-O0", "-fPIE", "-o", tmp_path / "far.o", stdin=source)
    assert (result.returncode, result.stderr) == (0, "")
    gcc(target, tmp_path, "far.o")
    assert output(target, tmp_path) == "200\n"


def test_only_weak_may_follow_import():
    with pytest.raises(InputError, match='expected "weak" here'):
        compile_source(Compilation(backend("arm")), 'import "strong" f;', "test.cmm")


def test_a_simulated_weak_import_is_null_unless_a_unit_exports_it(tmp_path):
    (tmp_path / "other.cmm").write_text('export present; foreign "C" present() { foreign "C" return (7); }')
    source = """import "weak" absent, present; export main;
        foreign "C" main() { bits32 n; n = foreign "C" present(); foreign "C" return (n + absent); }"""
    result = rtlgen("run", "-", tmp_path / "other.cmm", "--target", "ppc", "-fPIC", "--simulate", stdin=source)
    assert (result.returncode, result.stderr) == (7, "")
