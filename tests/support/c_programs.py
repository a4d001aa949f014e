"""Building C with `rtlgen cc`, and running the result."""

import subprocess

from rtlgen.driver.toolchain import launcher
from tests.support.command import rtlgen
from tests.support.running import backend


def cc(target, *words, **options):
    """Always under --verify. Nothing may be said on standard error."""
    result = rtlgen("cc", "--target", target, "--verify", *words, **options)
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return result.stdout


def output_of(executable, target, **options):
    command = [*launcher(backend(target)), executable]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout
