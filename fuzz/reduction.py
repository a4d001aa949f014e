"""Shrinking a random program while it still shows a fault."""

import re

_APPLICATION = re.compile(r"%\w+\(")


def reduced(text, still_fails):
    """`still_fails` must also reject a text that is no longer a valid and well-defined program."""
    while True:
        before = text
        for candidates in (_without_lines, _without_operators):
            place = len(text)
            while found := next(((at, each) for at, each in candidates(text, place) if still_fails(each)), None):
                place, text = found
        if text == before:
            return text


def _without_lines(text, before):
    """From the end back: the text without a statement or procedure, with the offset where that was."""
    lines = text.splitlines(keepends=True)
    offset = len(text)
    for index in reversed(range(len(lines))):
        offset -= len(lines[index])
        if offset < before and not lines[index].endswith("//\n") and not lines[index].lstrip().startswith("}"):
            yield offset, "".join(lines[:index] + lines[_statement_end(lines, index) :])


def _statement_end(lines, start):
    end = start + 1
    while lines[end - 1].endswith("{\n"):
        indent = re.match(" *", lines[start])[0]
        end = next(index for index in range(end, len(lines)) if lines[index].startswith(indent + "}")) + 1
    return end


def _without_operators(text, before):
    """From the start on, so that large expressions go first. Places count from the end, which stays put."""
    for match in _APPLICATION.finditer(text, max(0, len(text) - before)):
        operands, end = _operands(text, match.end())
        for operand in sorted(operands, key=len):
            shorter = text[: match.start()] + operand + text[end:]
            yield len(shorter) - match.start(), shorter


def _operands(text, start):
    operands, depth = [], 0
    for index in range(start, len(text)):
        if depth == 0 and text[index] in ",)":
            operands.append(text[start:index].strip())
            start = index + 1
            if text[index] == ")":
                break
        depth += (text[index] in "([") - (text[index] in ")]")
    return operands, start
