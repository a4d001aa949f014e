"""The routines for floats that stand in for those of a toolchain that has an FPU."""

import ctypes
import re
import subprocess
from random import Random

import pytest

from fuzz.programs import failures
from tests.support.command import ROOT
from tiler.rtl import floats
from tiler.rtl.evaluate import evaluate
from tiler.rtl.operators import OPERATORS
from tiler.rtl.terms import leaves, mask
from tiler.target.libgcc import float_routines, operation_of

_TYPES = {32: ctypes.c_uint32, 64: ctypes.c_uint64}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("soft") / "soft.so"
    exported = "-Dvisibility(kind)=used"
    subprocess.run(["cc", "-shared", "-fPIC", exported, "-o", path, ROOT / "rtlgen/driver/soft_float.c"], check=True)
    return ctypes.CDLL(str(path))


def sample(random, width):
    """Near the ends of the range or near one, and with few bits or all of them, so that ties are common."""
    size, top = floats.FRACTION_BITS[width], mask(floats.exponent_bits(width))
    exponent = random.choice([0, 0, 1, top - 1, top, top // 2, top // 2 + random.randrange(-size - 3, 66)])
    sparse = 1 << random.randrange(size) | 1 << random.randrange(size)
    fraction = random.choice([0, 1, mask(size), sparse, random.getrandbits(size)])
    bits = random.getrandbits(1) << width - 1 | exponent << size | fraction
    return random.choice([bits] * 5 + [random.getrandbits(width) >> random.randrange(width)])


@pytest.mark.parametrize("routine", float_routines(32), ids=lambda each: each.symbol)
def test_a_routine_agrees_with_exact_arithmetic(routine, library):
    random, operation = Random(0), operation_of(routine)
    operands = sorted(leaves(operation, "variable"), key=str)
    function = library[f"rtlgen_{routine.symbol}"]
    function.argtypes = [_TYPES[each.width] for each in operands]
    function.restype = _TYPES[operation.width] if operation is routine.meaning else ctypes.c_int
    for _ in range(400):
        values = {each: sample(random, each.width) for each in operands}
        if operation.op == "f2i" and not abs(floats.to_float(*values.values(), operands[0].width)) < 2 ** (
            operation.width - 1
        ):
            continue
        found, wanted = function(*values.values()), evaluate(operation, values.get)
        if operation is not routine.meaning:
            signs = {"feq": [0], "flt": [-1], "fle": [-1, 0], "fgt": [1], "fge": [0, 1]}
            found = found in signs.get(operation.op, [-1, 1])
        elif OPERATORS[operation.op].result.isupper() and floats.is_nan(wanted, operation.width):
            found, wanted = floats.is_nan(found, operation.width), True
        assert found == wanted, [hex(each) for each in values.values()]


@pytest.mark.long
def test_a_machine_without_the_fpu_that_its_toolchain_has(tmp_path):
    text = (ROOT / "descriptions/m68k.rtl").read_text()
    text = re.sub(r"(?s)instructions float:.*?(?=conventions:)", "", text)
    text = re.sub(r"(?m)^ +(float_registers|rounding|arguments \$f|results \$f).*\n|, \$fp\[2\.\.7\]", "", text)
    (tmp_path / "integers.rtl").write_text(text)
    assert list(failures(range(6), tmp_path / "integers.rtl", 0)) == []
