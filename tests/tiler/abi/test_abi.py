"""C and C-- call each other, on the shipped machines and under conventions that none of them has."""

import lzma
import random
import re
from dataclasses import replace

import pytest

import rtlgen
from tests.support.abi_tester import DOUBLE, QUAD, boundary_cases, disagreements, random_cases, widest
from tests.support.command import ROOT
from tests.support.descriptions import SHIPPED, machine, manual_example, whole_text
from tests.support.running import TARGETS, backend, run_text
from tiler.target import file_format


@pytest.mark.parametrize("target", TARGETS)
def test_every_width_around_the_last_register(target, long):
    cases = list(boundary_cases(target, widest(target)))
    for level in (0, 1, 2) if long else (0,):
        assert disagreements(cases, target, level, random.Random(target)) == []


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("target", TARGETS)
def test_random_signatures(target, level, long):
    for seed in range(10 if long else 1):
        rng = random.Random(f"{target} {level} {seed}")
        cases = list(random_cases(60 if long else 18, widest(target), rng))
        assert disagreements(cases, target, level, rng) == [], f"seed {seed}"


def with_calling(target, settings):
    """A shipped back end with other `calling` blocks, which need no new tiles."""
    text = re.sub(r"(?m)^  calling \w+:\n(    .*\n)+", "", whole_text(SHIPPED / f"{target}.rtl"))
    return replace(backend(target), conventions=machine(settings, text).conventions)


def stored(built, folder):
    (folder / "other.backend").write_bytes(file_format.encode(built))
    return folder / "other.backend"


def test_the_tester_finds_the_pairs_that_format_1_misplaced(tmp_path):
    old = lzma.decompress((ROOT / "tests/tiler/target/format_1/x86_64.backend.xz").read_bytes())
    target = stored(file_format.decode(old), tmp_path)
    cases = [case for case in boundary_cases(target, [QUAD]) if case[1].result is QUAD and DOUBLE not in case[1].types]
    assert "c_calls_cmm unsigned __int128 (long, long, long, long, long, unsigned" in "".join(
        disagreements(cases, target, 0, random.Random(0))
    )


def test_windows_x64_against_gcc(tmp_path):
    target, rng = stored(with_calling("x86_64", manual_example("Windows x64")), tmp_path), random.Random(0)
    cases = [*random_cases(30, [], rng), *rng.sample(list(boundary_cases(target, [])), 40)]
    assert disagreements(cases, target, 2, rng, "ms") == []


def test_an_address_is_returned_in_two_registers(tmp_path):
    """C takes a structure of two words from both."""
    text = """export pointer;
    foreign "C" pointer() { foreign "C" return ("address" 0x1234); }"""
    c = """#include <stdio.h>
    struct both { long a, b; } pointer(void);
    int main(void) { struct both r = pointer(); printf("%lx %lx", r.a, r.b); }"""
    settings = """
        conventions:
          calling C:
            results:
              when "address":
                copy $rdx
              registers $rax
            preserved $rbx, $rbp, $r[12..15]
    """
    assert run_text(text, stored(with_calling("x86_64", settings), tmp_path), c=c).stdout == b"1234 1234"


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("target", ["arm", "ppc"])
def test_floats_and_pairs_are_split_in_either_byte_order(target, level):
    settings = """
        conventions:
          calling C:
            arguments:
              split $r[3..4]
            results:
              when "address":
                registers $r4
              registers $r3
    """
    text = r"""
    import printf, strcpy; export main, real, pair;
    section "data" { f: bits8[] "%g %d \0"; g: bits8[] "%llx %d \0"; room: bits8[16]; }
    foreign "C" real(bits32 n, "float" bits64 x) { foreign "C" printf(f, "float" x, n); foreign "C" return (); }
    foreign "C" pair(bits32 n, bits64 x) {
      bits32 copied;
      "address" copied = foreign "C" strcpy(room, g);
      foreign "C" printf(copied, x, n);
      foreign "C" return ();
    }
    foreign "C" main() {
      foreign "C" real(1, "float" 0.1::bits64);
      foreign "C" pair(2, 0x123456789a::bits64);
      foreign "C" return (0);
    }"""
    assert (
        rtlgen.run_text(text, with_calling(target, settings), level=level, simulate=True).output
        == b"0.1 1 123456789a 2 "
    )
