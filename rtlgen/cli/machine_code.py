"""The flag that `as`, `ld` and `dis` share."""

import argparse

from rtlgen.build_options import shipped_names
from rtlgen.cli.console import progress
from rtlgen.driver.backends import load_backend
from rtlgen.driver.host import host_target
from rtlgen.encoding.machine_code import MachineCode
from tiler.target.backend import Backend


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--target", help=f"{', '.join(shipped_names())}, a description or a built back end (default: this computer)"
    )


def load_target(arguments: argparse.Namespace) -> Backend:
    target = host_target() if arguments.target is None else arguments.target
    with progress(f"building {target}") as show:
        return load_backend(target, show)


def load_machine_code(arguments: argparse.Namespace) -> MachineCode:
    return MachineCode.of(load_target(arguments))
