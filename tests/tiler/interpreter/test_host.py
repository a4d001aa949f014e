"""The C routines that interpreted programs can call."""

import pytest

from fuzz.harness import interpret_text

FORMATS = [
    ("%d|%5d|%-5d|%05d|%+d|%.3d|%.0d|", "-1, 42, 42, -42, 7, 7, 0", "-1|   42|42   |-0042|+7|007||"),
    ("%u %x %#X %#o %hhd %%", "-1, 255, 255, 8, 255", "4294967295 ff 0XFF 010 -1 %"),
    ("%lld %d", "-5000000000::bits64, 1", "-5000000000 1"),
    ("%*d|%*d|%c|%.2s|%7s", "3, 1, -3, 1, 65, name, name", "  1|1  |A|ca|    cat"),
    ("%.2f %g %08.1f %e", "2.5::bits64, 1e10::bits64, -1.25::bits64, %minf64", "2.50 1e+10 -00001.2 -inf"),
]


@pytest.mark.parametrize(("template", "arguments", "expected"), FORMATS)
def test_printf(template, arguments, expected):
    text = f"""import printf; export main;
        section "rodata" {{ template: bits8[] "{template}\\0"; name: bits8[] "cat\\0"; }}
        foreign "C" main() {{ foreign "C" jump printf(template, {arguments}); }}"""
    outcome = interpret_text(text)
    assert (outcome.output.decode(), outcome.status) == (expected, len(expected))


@pytest.mark.parametrize("word", [16, 32, 64])
def test_arguments_input_heap_and_exit(word):
    text = """import getchar, malloc, puts, atoi, exit; export main;
        foreign "C" main(word argc, word argv) {
            word line, end, c;
            line = foreign "C" malloc(16);
            end = line;
        next:
            c = foreign "C" getchar();
            if c != -1 { bits8[end], end = %lobits8(c + argc), end + 1; goto next; }
            bits8[end] = '\\0';
            foreign "C" puts(line);
            c = foreign "C" atoi(word[argv + word_bytes]);
            foreign "C" exit(c) never returns;
        }"""
    outcome = interpret_text(text, word=word, arguments=[b"program", b"42"], stdin=b"abc")
    assert (outcome.output, outcome.status) == (b"cde\n", 42)


def test_the_heap_reuses_what_is_freed_and_says_when_it_is_full():
    text = """import malloc, calloc, free; export main;
        foreign "C" main() {
            word first, second, huge;
            first = foreign "C" malloc(30000);
            huge = foreign "C" malloc(30000);
            word[first] = 7;
            foreign "C" free(first);
            second = foreign "C" calloc(100, 300);
            return (huge + word[second] + second - first + 1);
        }"""
    assert interpret_text(text, word=16).status == 1


@pytest.mark.parametrize("word", [16, 32, 64])
def test_a_long_is_a_word(word):
    text = """import printf; export main; section "rodata" { template: bits8[] "%ld %lx %w32d\\0"; }
        foreign "C" main() { foreign "C" jump printf(template, -3, 255, -70000::bits32); }"""
    assert interpret_text(text, word=word).output == b"-3 ff -70000"
