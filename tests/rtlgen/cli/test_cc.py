"""`rtlgen cc`, as makefiles and people call it."""

import lzma
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from rtlgen.cli.gcc_flags import Source, parse_flags
from rtlgen.driver.front_ends import compile_source
from tests.support.c_programs import cc, output_of
from tests.support.command import ROOT, RTLGEN, rtlgen
from tests.support.running import backend
from tiler.pipeline import Compilation
from tiler.support.diagnostics import InputError

MAIN = '#include <stdio.h>\n#include "twice.h"\nint main(void) { printf("%d\\n", twice(NUMBER)); }\n'


@pytest.fixture
def project(tmp_path):
    (tmp_path / "include").mkdir()
    (tmp_path / "include/twice.h").write_text("int twice(int);\n")
    (tmp_path / "twice.c").write_text("int twice(int x) { return 2 * x; }\n")
    (tmp_path / "main.c").write_text(MAIN)
    return tmp_path


def test_flags_are_sorted_and_libraries_keep_their_place(tmp_path):
    (tmp_path / "more").write_text("-D 'A=1 2' -lz")
    words = f"-O3 -c -S a.c -l m -x c b -x none -o out -Wl,-s @{tmp_path / 'more'} c.o -Wa,-q -flto -pthread -Og"
    flags = parse_flags(words.split())
    assert (flags.product, flags.output, flags.level, flags.assembler) == ("assembly", "out", 1, ["-Wa,-q"])
    assert flags.clang == ["-O3", "-D", "A=1 2", "-pthread", "-Og"]
    assert flags.linker == [Source("a.c", ""), "-lm", Source("b", "c"), "-Wl,-s", "-lz", Source("c.o", ""), "-pthread"]


def test_objects_archives_and_dependencies(project):
    cc("arm", "-O2", "-c", "twice.c", cwd=project)
    subprocess.run(["ar", "rc", "libtwice.a", "twice.o"], cwd=project, check=True)
    cc("arm", "-c", "-MMD", "-Iinclude", "-DNUMBER=21", "-std=c99", "-Wall", "main.c", "-o", "m.o", cwd=project)
    cc("arm", "m.o", "-L.", "-ltwice", cwd=project)
    assert output_of(project / "a.out", "arm") == "42\n"
    assert (project / "m.d").read_text() == "m.o: main.c include/twice.h\n"


def test_a_linker_drops_the_sections_of_unused_functions_and_variables(tmp_path):
    (tmp_path / "a.c").write_text("""
        extern int absent, printf(const char *, ...);
        int *unused_variable = &absent, used = 41;
        double unused(int x) { return absent * 1.5 + x; }
        int main(int count, char **words) { printf("%d\\n", used + count); }""")
    cc("ppc", "-O2", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "a.c", cwd=tmp_path)
    assert output_of(tmp_path / "a.out", "ppc") == "42\n"


def test_preprocessing_sees_the_target():
    assert cc("arm", "-E", "-P", "-", stdin="__SIZEOF_POINTER__ __arm__").split() == ["4", "1"]


def test_a_root_in_the_description_does_not_hide_the_usual_headers(tmp_path):
    (tmp_path / "empty.c").write_text("")
    searched = rtlgen("cc", "--target", "mips", "-E", "-Wp,-v", tmp_path / "empty.c").stderr.split()
    assert searched[searched.index("End") - 1] == "/usr/include"


def test_a_description_without_a_c_block_borrows_a_target(tmp_path):
    (tmp_path / "pick.c").write_text("""
        #include <stdarg.h>
        struct pair { short a, b; };
        __attribute__((noinline)) int second(struct pair p) { return p.b; }
        __attribute__((noinline)) long pick(int n, ...) {
            va_list list;
            va_start(list, n);
            va_arg(list, int);
            return n + (va_arg(list, long long) >> 32);
        }
        volatile int size = sizeof(void *);
        int main(void) { return size + pick(second((struct pair){1, 30}), 2, 5LL << 32); }""")
    released = ROOT / "tests/tiler/target/format_1/arm.backend.xz"
    (tmp_path / "old.backend").write_bytes(lzma.decompress(released.read_bytes()))
    assert rtlgen("cc", "--target", "old.backend", "-dumpmachine", cwd=tmp_path).stdout == "sparcel\n"
    assert rtlgen("cc", "--target", "old.backend", "-O1", "-S", "-emit-llvm", "pick.c", cwd=tmp_path).returncode == 0
    assert rtlgen("run", "--target", "old.backend", "--simulate", "pick.ll", cwd=tmp_path).returncode == 39


def test_a_pointer_that_would_miss_a_variadic_pair_is_refused():
    machine = backend("riscv32")
    calling = machine.conventions.calling["C"]
    program = """declare void @llvm.va_start(ptr)
        define i64 @f(i32 %n, ...) {
            %list = alloca ptr
            call void @llvm.va_start(ptr %list)
            %x = va_arg ptr %list, i64
            ret i64 %x
        }"""
    assert compile_source(Compilation(machine), program, "f.ll")
    loose = replace(calling, argument_alignment=4)
    unaligned = replace(machine.conventions, calling=machine.conventions.calling | {"C": loose})
    with pytest.raises(InputError, match="needs a `va_list` setting"):
        compile_source(Compilation(replace(machine, conventions=unaligned)), program, "f.ll")


def test_a_cmake_project_builds_unchanged(project):
    (project / "CMakeLists.txt").write_text("""
        cmake_minimum_required(VERSION 3.16)
        project(twice C)
        add_library(twice STATIC twice.c)
        add_executable(main main.c)
        target_include_directories(main PRIVATE include)
        target_compile_definitions(main PRIVATE NUMBER=4)
        target_link_libraries(main twice m)""")
    options = {"cwd": project, "env": os.environ | {"CC": f"{RTLGEN} cc --target arm"}, "check": True}
    subprocess.run(["cmake", "-B", "build", "-DCMAKE_BUILD_TYPE=Release"], **options)
    subprocess.run(["cmake", "--build", "build"], **options)
    assert output_of(project / "build/main", "arm") == "8\n"


def test_pip_alone_is_enough_to_get_assembly(project):
    words = "-O2", "-S", "-Iinclude", "-DNUMBER=1", "main.c", "-o", "-"
    assert "bl printf" in cc("ppc", "-fno-pie", *words, cwd=project, PATH=str(Path(sys.executable).parent))


def test_without_clang_it_says_what_to_install(project):
    script = "import sys; sys.modules['ziglang'] = None; from rtlgen.cli.main import main; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", script, "cc", "--target", "arm", "-S", "twice.c"]
    result = subprocess.run(command, cwd=project, env=os.environ | {"PATH": ""}, capture_output=True, text=True)
    assert result.returncode == 1
    assert "apt-get install clang-22" in result.stderr


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("int f(void) { return x; }", ["-c"], "bad.c:1:22: error: use of undeclared identifier"),
        (
            'void f(void) {\n__asm__("nop"); }',
            ["-c"],
            "inline assembly is not supported, in the function f, at bad.c:2",
        ),
        ("int g(void); int main(void) { return g(); }", [], "undefined reference to `g'"),
        ("int x;", ["-c", "-o", "bad.c"], "would overwrite an input"),
        ("int x;", ["other.cpp"], "other.cpp is not C"),
        ("int x;", ["-c", "-I"], "-I needs a value"),
    ],
)
def test_a_failure_says_why_and_writes_nothing(tmp_path, text, words, message):
    (tmp_path / "bad.c").write_text(text)
    result = rtlgen("cc", "--target", "arm", "bad.c", *words, cwd=tmp_path)
    assert result.returncode == 1
    assert message in result.stderr
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("bad.c", text)]
