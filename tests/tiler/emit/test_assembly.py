"""Symbols, sections and data, on the real assemblers and linkers."""

import re
import subprocess

import pytest

from tests.support.printing_programs import PRELUDE, shown
from tests.support.running import TARGETS, backend, compile_text

AWKWARD = "eax EAX al st r3 R3 r31 sp lr pc ip fp sl f1 d0 s0 q0 cr0 ctr lt a0 zero ra rip lsl"
AWKWARD += " a@b x@plt y@l z@ha a$b $a $d @x"


def link(target, folder, *texts):
    """Assemble and link units with no warning from any tool."""
    toolchain = backend(target).conventions.toolchain
    paths = [folder / f"unit{index}.s" for index in range(len(texts))]
    for path, text in zip(paths, texts):
        path.write_text(compile_text(text, target, 2))
    built = subprocess.run([*toolchain.link, "-o", folder / "program", *paths], capture_output=True, text=True)
    assert (built.returncode, built.stderr) == (0, "")
    return folder / "program"


def run(target, program):
    result = subprocess.run([*backend(target).conventions.toolchain.run, program], capture_output=True, timeout=60)
    assert result.returncode == 0
    return [int(line) for line in result.stdout.split()]


def readelf(program, option):
    return subprocess.run(["readelf", "-W", option, program], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("as_code", [True, False], ids=["code", "data"])
@pytest.mark.parametrize("target", TARGETS)
def test_linker_names_that_look_like_registers_or_relocations(target, as_code, tmp_path):
    names = AWKWARD.split()
    if as_code:
        definitions = "".join(f"{name}() {{ return ({index}); }}" for index, name in enumerate(names))
        uses = "".join(f"r = {name}(); show(r); r = word[to_{name}](); show(r);" for name in names)
    else:
        cells = "".join(f"{name}: word {{ {index} }};" for index, name in enumerate(names))
        definitions = f'section "data" {{ align 8; {cells} }}'
        uses = "".join(f"show(word[{name}]); show(word[word[to_{name}]]);" for name in names)
    pointers = f'section "data" {{ align 8; {"".join(f"to_{name}: word {{ {name} }};" for name in names)} }}'
    home = f"export {', '.join(names)}, at_home; import show; {definitions} {pointers}"
    away = f"{PRELUDE} import {', '.join(names)}, at_home; export show; {pointers}"
    program = link(
        target,
        tmp_path,
        f"{home} at_home() {{ word r; {uses} return (); }}",
        f'{away} foreign "C" main() {{ word r; {uses} at_home(); return (0); }}',
    )
    assert run(target, program) == [index for index in range(len(names)) for _ in range(2)] * 2
    assert set(names) <= set(readelf(program, "--syms").split())


@pytest.mark.parametrize("target", TARGETS)
def test_sections_of_any_name_hold_code_or_data(target, tmp_path):
    text = """
    section "text" { odd: bits8[] { 1::bits8, 2::bits8, 3::bits8 }; after_data() { return (4); } }
    section "data" { bits8; in_data() { return (5); } align 8; cell: word { 6 }; }
    section "bss" { align 8; zero: word { 0 }; bits8[] "\\0"; }
    section "my.code" { alone() { return (8); } }
    section "my-data" { align 8; mine: word { 9 }; }
    section "both" { align 8; shared: word { 10 }; beside() { return (11); } }
    section "labs" { align 8; namesake: word { -12 }; }
    section "init_array" { word { early }; }
    export after_data, in_data, alone, beside;
    foreign "C" early() { show(0); return (); }
    foreign "C" main() {
      word r;
      if bits8[odd + 2] == 3::bits8 { show(3); }
      r = after_data(); show(r); r = in_data(); show(r); show(word[cell]); show(word[zero] + 7);
      r = alone(); show(r); show(word[mine]); show(word[shared]); r = beside(); show(r);
      r = foreign "C" labs(word[namesake]); show(r);
      word[cell], word[zero], word[mine], word[shared] = 0, 0, 0, 0;
      return (0);
    }"""
    program = link(target, tmp_path, PRELUDE + text)
    assert run(target, program) == [0, *range(3, 13)]
    sections = readelf(program, "--sections")
    assert re.search(r" my\.code .* AX ", sections)
    assert re.search(r" my-data .* WA ", sections)
    # The C library of MIPS asks for a stack that is executable.
    assert target == "mips" or re.search(r"GNU_STACK .* RW ", readelf(program, "--segments"))
    assert re.search(r" [1-9]\d* FUNC +GLOBAL .* alone\n", readelf(program, "--syms"))


@pytest.mark.parametrize("target", TARGETS)
def test_units_share_global_variables_and_rename_exports(target, tmp_path):
    first = 'word count; bits8 small; export bump as "one", bump as "two"; bump() { count = count + 1; return (); }'
    second = 'word count; bits8 small; import one, two; foreign "C" main() { one(); two(); show(count); return (0); }'
    assert run(target, link(target, tmp_path, first, PRELUDE + second)) == [2]


@pytest.mark.parametrize("target", TARGETS)
def test_data_has_no_padding_and_keeps_every_byte(target):
    every_byte = "".join(f"\\{code:03o}" for code in range(256))
    text = f"""
    section "data" {{
      align 8; start: bits8 {{ 1::bits8 }}; bits16 {{ 0x8002::bits16 }}; bits64 {{ -3::bits64 }}; word {{ end - 4 }};
      bytes: bits8[] "{every_byte}";
      end: word {{ end - bytes }};
    }}
    foreign "C" main() {{
      word i;
      if bits16[start + 1 aligned 1] == 0x8002::bits16 {{ if bits64[start + 3 aligned 1] == -3::bits64 {{ show(1); }} }}
      show(end - word[start + 11 aligned 1]); show(word[end aligned 1]);
      i = 0;
    next:
      if %zx64(bits8[bytes + i]) == %zx64(i) {{ i = i + 1; goto next; }}
      show(i);
      return (0);
    }}"""
    assert shown(text, target, 2) == [1, 4, 256, 256]


@pytest.mark.parametrize("target", TARGETS)
def test_addresses_in_the_c_library_need_no_change_to_code_when_loaded(target, tmp_path):
    text = r"""
    import environ;
    section "rodata" { align 8; constant: word { labs }; }
    section "text" { align 8; in_text: word { environ + 8 }; }
    apply(word f, word x) { word r; r = foreign "C" f(x); return (r); }
    foreign "C" main(bits32 count, word arguments) {
      word r;
      r = apply(labs, -1); show(r);
      r = apply(word[constant], -2); show(r);
      show(word[constant] - labs + 3);
      show(word[in_text] - (environ + 4));
      if word[environ] == arguments + 2 * word_bytes { show(5); }
      switch r { case 0: { show(0); } case 1: { show(1); } case 2: { show(6); }
                 case 3: { show(3); } case 4: { show(4); } }
      return (0);
    }"""
    program = link(target, tmp_path, PRELUDE + text)
    assert run(target, program) == [1, 2, 3, 4, 5, 6]
    assert "TEXTREL" not in readelf(program, "--dynamic")


@pytest.mark.parametrize("target", TARGETS)
def test_padding_in_data_does_not_depend_on_what_precedes_it_in_the_section(target):
    text = """
    section "rodata" { align 4; first: bits32 { 1::bits32 }; align 8; second: bits32 { 2::bits32 }; }
    export half;
    half("float" bits32 x) { return ("float" %fmul(x, 0.5::bits32, %round_nearest)); }
    foreign "C" main() { show(second - first); if bits32[first] < bits32[second] { show(1); } return (0); }"""
    assert shown(text, target, 2) == [8, 1]
