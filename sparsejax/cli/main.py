"""The `sparsejax` command: find the subcommand, parse its flags, and word any failure."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from absl import flags

import sparsejax
from sparsejax.errors import InputError, check_choice

# Each is a module of this room with define_flags(values) and run(values), which may return an exit
# code. They import the library inside run, so that --help never waits for JAX.
COMMANDS = {
    "compare": "cross-validate methods side by side",
    "sweep": "run compare over a grid, resumably",
    "info": "say what a file or folder holds",
    "download": "fetch Bonn or chosen CHB-MIT subjects",
    "train": "fit a seizure detector on annotated recordings",
    "detect": "find seizures in recordings",
    "score": "score detections by the SzCORE rules",
}
_HELP = {"-h", "-help", "--help", "--helpshort", "--helpfull"}


def main() -> NoReturn:
    """The installed entry point."""
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(arguments)
    except (InputError, flags.Error) as error:
        return _fail(str(error), 2)
    except BrokenPipeError:
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _dispatch(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0] in {*_HELP, "help"}:
        print(f"{sparsejax.__doc__}\n\nusage: sparsejax COMMAND [--flag=value ...]\n")
        print("\n".join(f"  {name:<10}{job}" for name, job in COMMANDS.items()))
        print("\n`sparsejax COMMAND --help` lists a command's flags.")
        return 0
    name, *rest = arguments
    if name == "--version":
        print(f"sparsejax {sparsejax.__version__}")
        return 0
    check_choice("command", name, COMMANDS)
    command = importlib.import_module(f"sparsejax.cli.{name}")
    values = flags.FlagValues()
    command.define_flags(values)
    if _HELP.intersection(rest):
        print(f"{command.__doc__}\n\nusage: sparsejax {name} [--flag=value ...]")
        print(values.get_help(include_special_flags=False).replace(f"\n{command.__name__}:", ""))
        return 0
    try:
        _, *stray = values([name, *rest])
    except flags.UnrecognizedFlagError as error:
        close = difflib.get_close_matches(error.flagname, list(values), n=1)
        remedy = f"did you mean --{close[0]}?" if close else f"see `sparsejax {name} --help`"
        raise InputError(f"{name} has no flag --{error.flagname}: {remedy}") from None
    if stray:
        raise InputError(f"unexpected argument {stray[0]!r}: write flags as --name=value")
    return command.run(values) or 0


def _show_warning(message: Warning | str, *details: Any, **named: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(message: str, code: int) -> int:
    print(f"sparsejax: {' '.join(message.splitlines())}", file=sys.stderr)
    return code
