"""Runs many small procedures in one executable. Each takes a pointer to a record and changes the record."""

import subprocess
from typing import NamedTuple

from rtlgen.driver.toolchain import launcher, link
from tiler.pipeline import Compilation
from tiler.rtl.exits import C
from tiler.rtl.graph import Procedure
from tiler.rtl.operators import apply
from tiler.rtl.terms import memory, number
from tiler.rtl.unit import Unit
from tiler.support.diagnostics import Position

FIELDS, FIELD_BYTES = 13, 16

_DRIVER = """
#include <fenv.h>
#include <stdarg.h>
#include <stdio.h>

typedef void procedure(void *);
extern procedure NAMES;
extern long current_mode(void);
static procedure *const table[] = {NAMES};
static const int modes[] = {FE_TONEAREST, FE_DOWNWARD, FE_UPWARD, FE_TOWARDZERO};

char anchor[16];
long successor(long x) { return x + 1; }
long total(long count, ...) {
    va_list rest;
    double sum = 0;
    va_start(rest, count);
    while (count--) sum += va_arg(rest, double);
    va_end(rest);
    return sum;
}

int main(void) {
    static _Alignas(16) unsigned char record[SIZE];
    unsigned char job[3];
    printf("%016lx", (unsigned long)anchor);
    while (fread(job, sizeof job, 1, stdin) && fread(record, sizeof record, 1, stdin)) {
        fesetround(modes[job[2]]);
        table[job[0] << 8 | job[1]](record);
        putchar(current_mode());
        fwrite(record, sizeof record, 1, stdout);
    }
    return 0;
}
"""


# fegetround may read another unit's mode than the float bank's, or use an instruction that QEMU lacks.
_MODE_READER = """
export current_mode;
bits2 mode = "IEEE 754 rounding mode";
foreign "C" current_mode() { return ("unsigned" mode); }
"""


class Job(NamedTuple):
    procedure: int
    mode: int
    fields: dict
    """The width and bits of each field that has an input, by number."""


class Outcome(NamedTuple):
    mode: int
    record: bytes
    order: str
    anchor: int
    """The address of the C array `anchor`."""

    def field(self, index, width):
        start = index * FIELD_BYTES
        return int.from_bytes(self.record[start : start + width // 8], self.order)


def new_procedure(index):
    return Procedure(f"p{index}", C, Position("generated", index + 1, 1), prefix=f".Lp{index}_")


def field_address(record, index):
    return apply("add", record, number(index * FIELD_BYTES, record.width))


def field(record, index, width):
    return memory(field_address(record, index), width)


def unit_of(procedures):
    exports = {each.name: each.name for each in procedures}
    return Unit("generated", procedures, exports=exports, imports=["anchor", "successor", "total"])


def initial_record(job, order):
    record = bytearray(b"\xa5" * FIELDS * FIELD_BYTES)
    for index, (width, bits) in job.fields.items():
        record[index * FIELD_BYTES : index * FIELD_BYTES + width // 8] = bits.to_bytes(width // 8, order)
    return record


def run_jobs(backend, assembly, count, jobs, folder):
    """The outcome of each job, given the assembly of `count` procedures."""
    size = FIELDS * FIELD_BYTES
    order = "big" if backend.storage.big_endian else "little"
    names = ", ".join(f"p{index}" for index in range(count))
    (folder / "driver.c").write_text(_DRIVER.replace("NAMES", names).replace("SIZE", str(size)))
    (folder / "procedures.s").write_text(assembly)
    (folder / "mode.cmm").write_text(_MODE_READER)
    inputs = [folder / name for name in ("driver.c", "procedures.s", "mode.cmm")]
    link(Compilation(backend), inputs, folder / "program", folder)
    requests = b"".join(bytes([*divmod(job.procedure, 256), job.mode]) + initial_record(job, order) for job in jobs)
    output = subprocess.run(
        [*launcher(backend), folder / "program"], input=requests, stdout=subprocess.PIPE, check=True, timeout=300
    ).stdout
    starts = range(16, len(output), size + 1)
    assert len(starts) == len(jobs)
    return [Outcome(output[at], output[at + 1 : at + 1 + size], order, int(output[:16], 16)) for at in starts]
