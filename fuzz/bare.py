"""Give random machines encodings, and run a C program on each as a bare one, against this computer's build of it.

python -m fuzz.bare tests/rtlgen/bare/library.c --count 20
"""

import argparse
import re
import subprocess
import sys
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from fuzz.descriptions import description

_RTLGEN = Path(sys.executable).with_name("rtlgen")
_TEMPLATE = re.compile(r' +(?:\w+ )?"(.*?)" is ')
_EXCUSES = re.compile(r"target to lend|is full|the back end for \w+ lacks")
"""What a machine may be told: that clang has no triple for it, that it is too small, or that it lacks a tile."""


def with_encodings(text):
    """An instruction is a byte of opcode, and then a token for each operand."""
    kinds = {name: kind for names, kind in re.findall(r"operand (.*) : (.*)", text) for name in names.split(", ")}
    tokens, lines, numbers, owner = {"OP": "8", "mode_OP": "8"}, [], count(1), ""
    for line in text.splitlines():
        owner = owner if line.startswith(" ") else "mode_" * line.startswith("mode")
        if found := _TEMPLATE.match(line):
            number = "2 * (if holds == 'eq' then 0 else if holds == 'lt' then 1 else 2) + " * ("test(" in line)
            parts = [f"{owner}OP == {number}{next(numbers)}"]
            for name in filter(kinds.__contains__, dict.fromkeys(re.findall(r"\{(\w+)\}", found[1]))):
                is_short = re.fullmatch(r"(un)?signed \d+ bits.*", kinds[name])
                width = "8" if "register" in kinds[name] else "16" if is_short else "word"
                tokens[owner + name.upper()] = "signed " * kinds[name].startswith("signed") + width
                extension = ("zx" if is_short[1] else "sx") if is_short else ""
                parts.append(f"{owner}{name.upper()} == {extension}({name})")
            line += f"  encoded {' && '.join(parts)}"
        lines += [line, *["  longest_instruction 16"] * (line == "conventions:")]
    declarations = [f"token {name} : {width} bits" for name, width in tokens.items()]
    return "\n".join([*lines[:2], *declarations, *lines[2:], ""])


def _outcome(*command):
    return subprocess.run(command, input="some input\n", capture_output=True, text=True, errors="replace", check=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("program", help="C that prints the same whatever the word")
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--show", action="store_true", help="only print the descriptions")
    options, failures = parser.parse_args(), 0
    with TemporaryDirectory() as folder:
        subprocess.run(["cc", "-w", options.program, "-lm", "-o", f"{folder}/host"], check=True)
        host = _outcome(f"{folder}/host")
        for seed in range(options.first, options.first + options.count):
            (path := Path(folder, f"machine{seed}.rtl")).write_text(with_encodings(description(seed)))
            if options.show:
                print(path.read_text())
                continue
            ran = _outcome(_RTLGEN, "run", options.program, "--target", path, "--limit", "1G")
            if (ran.returncode, ran.stdout) == (host.returncode, host.stdout):
                print(f"machine {seed} ran rightly", flush=True)
            elif excuse := re.search(f".*({_EXCUSES.pattern}).*", ran.stderr):
                print(f"machine {seed} was told: {excuse[0]}", flush=True)
            else:
                failures += 1
                print(f"machine {seed} FAILED:\n{ran.stdout}{ran.stderr}", flush=True)
    return failures > 0


if __name__ == "__main__":
    sys.exit(main())
