"""The `rtlgen` command. Exit 0 is success, 1 a fault in the input and 2 a mistake on the command line."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from tiler.support.diagnostics import InputError

# Each is a module beside this one, imported only when it is the one asked for.
_COMMANDS = {
    "build": "generate and prove a back end from a description",
    "cc": "compile C, with the flags of gcc",
    "compile": "compile C-- or LLVM IR to assembly, an object file or an executable",
    "as": "assemble a file in a description's own syntax, to an ELF object",
    "ld": "link objects into an executable or a memory image",
    "dis": "disassemble an object, an executable or raw bytes",
    "run": "compile, link and run a program, or simulate it",
    "prove": "compile a program, and prove that each pass has kept its meaning",
    "check": "test a description against an assembler and an emulated processor",
    "explain": "show how a tile was found, or which instruction an RTL is",
    "synth": "synthesize a library of rules from a description",
    "report": "write an HTML page about a back end, and a program after every pass",
}

_EXAMPLES = """\
  rtlgen cc -O2 hello.c -o hello               compile C for this computer
  rtlgen run hello.cmm                         compile for this computer, and run
  rtlgen build my.rtl                          make a back end from a description
  rtlgen explain my.rtl mul                    see how it multiplies, or why it cannot
  rtlgen run hello.cmm --target my.rtl --simulate
  rtlgen compile --help                        more about one command"""

_INTERNAL_FAULT = 70
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # The process is ours.
        # Terms are never freed, so looking for garbage among them is wasted time, above all on the way out.
        gc.set_threshold(2_000_000, 50, 1000)
        atexit.register(gc.freeze)
    try:
        arguments = _parse(list(sys.argv[1:] if words is None else words))
        status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except InputError as failure:
        print(failure, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except Exception as failure:
        if os.environ.get("RTLGEN_TRACEBACK"):
            raise
        print(f"rtlgen: internal error: {failure}\nPlease report it; RTLGEN_TRACEBACK=1 shows more.", file=sys.stderr)
        return _INTERNAL_FAULT


class _ShowVersion(argparse.Action):
    """Looks the version up only when asked, since that takes longer than a small compilation."""

    def __call__(self, parser: argparse.ArgumentParser, *ignored: object, **also_ignored: object) -> None:
        from importlib.metadata import version

        print("rtlgen", version("rtlgen"))
        parser.exit()


def _add_examples(parser: argparse.ArgumentParser, examples: str) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = f"examples:\n{examples}"


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="rtlgen", description="Generate compiler back ends, and compile C and C-- with them."
    )
    _add_examples(parser, _EXAMPLES)
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    parser.set_defaults(usage_error=parser.error)
    passed_on: list[str] = []
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:
            module = import_module(f"rtlgen.cli.{name}")
            module.add_arguments(command)
            if hasattr(module, "EXAMPLES"):
                _add_examples(command, module.EXAMPLES)
            if hasattr(module, "split_words"):
                words[1:], passed_on = module.split_words(words[1:])
            command.set_defaults(run=module.run, usage_error=command.error)
    arguments, rest = parser.parse_known_args(words, argparse.Namespace(passed_on=passed_on))
    # argparse takes a list of files only in one piece, and people write flags among them.
    if rest and (not hasattr(arguments, "files") or any(word.startswith("-") and word != "-" for word in rest)):
        advice = "; the program's own arguments go after `--`" if words[0] == "run" else ""
        arguments.usage_error(f"unrecognized arguments: {' '.join(rest)}{advice}")
    if rest:
        arguments.files += rest
    return arguments
