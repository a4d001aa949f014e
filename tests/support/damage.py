"""Small random changes to inputs, for the tests that fuzz."""

import re

import pytest

ROUNDS = [60, pytest.param(1500, marks=pytest.mark.long)]


def mutated(text, random, words):
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(pieces))
        pieces[at : at + random.randint(0, 2)] = [random.choice(random.choice((words, pieces)))] * random.randint(0, 1)
    return "".join(pieces)


def damaged(original, random):
    data = bytearray(original[: random.randrange(len(original))] if random.random() < 0.05 else original)
    for _ in range(random.randint(1, 6) * bool(data)):
        data[random.randrange(len(data))] = random.choice((0, 1, 2, 8, 255, random.getrandbits(8)))
    return bytes(data)
