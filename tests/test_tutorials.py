"""The tutorials work as written.

A block after "Add to `FILE`:" is appended to that file, and one after "Rewrite `FILE`:" replaces it. In a console block
each `$` line is run, and must print what follows it, where `...` stands for any text.
"""

import os
import re
import subprocess

from tests.support.command import ROOT, RTLGEN

BLOCK = re.compile(r"(?:(Add\s+to|Rewrite)\s+`([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def pattern(shown):
    """A line that is only `...` may also stand for no lines."""
    return ".*".join(map(re.escape, re.split(r"^\.\.\.\n|\.\.\.", shown, flags=re.MULTILINE)))


def follow(page, folder):
    """Returns all that the commands printed."""
    transcript = ""
    variables = os.environ | {"PATH": f"{RTLGEN.parent}{os.pathsep}{os.environ['PATH']}", "PYTHONUNBUFFERED": "1"}
    blocks = BLOCK.findall((ROOT / "docs" / page).read_text())
    assert blocks
    for verb, file, language, text in blocks:
        if file:
            with open(folder / file, "w" if verb == "Rewrite" else "a") as growing:
                growing.write(text + "\n")
            continue
        assert language == "console", f"the test cannot tell what to do with:\n{text}"
        for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            result = subprocess.run(f"exec 2>&1; {command}", shell=True, cwd=folder, env=variables, capture_output=True)
            printed = result.stdout.decode()
            assert re.fullmatch(pattern(shown), printed, re.DOTALL), f"$ {command}\n{printed}"
            assert result.returncode == ("error:" in shown), f"$ {command}\n{printed}"
            transcript += printed
    return transcript


def test_a_new_machine(tmp_path):
    assert "3628800 362880" in follow("tutorial.md", tmp_path)


def test_a_new_instruction_saves_what_the_page_says(tmp_path):
    before, after = map(int, re.findall(r"(\d+) instructions, cost", follow("custom-instruction.md", tmp_path)))
    assert before - after == 16**3


def test_the_api_example():
    (code,) = (
        text for *_, language, text in BLOCK.findall((ROOT / "docs/command.md").read_text()) if language == "python"
    )
    exec(code, {})
