"""The `sparsejax` command: find the subcommand, parse its flags, and report any failure."""

import contextlib
import difflib
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import sparsejax
from sparsejax.cli import cache, signals
from sparsejax.errors import InputError, check_choice
from sparsejax.methods.importing import users_traceback

# Each is a module here with define_flags(values) and run(values), which may return an exit
# code. They import the library inside run, so that --help never waits for JAX.
COMMANDS = {
    "compare": "cross-validate methods side by side",
    "sweep": "run compare over a grid, resumably",
    "info": "say what a file, folder or saved model holds",
    "download": "fetch Bonn, or subjects of CHB-MIT or Siena",
    "train": "fit a seizure detector on annotated recordings",
    "detect": "find seizures in recordings",
    "adapt": "teach a detector one patient's seizures and false alarms",
    "score": "score detections by the SzCORE rules",
    "evaluate": "cross-validate detectors by events on continuous recordings",
    "decompose": "split a recording into Gabor atoms or learned waveforms",
    "check": "test and time the solvers and methods on this machine's device",
}
_COMPILING = {"compare", "sweep", "train", "detect", "adapt", "evaluate", "decompose"}
_HELP = {"-h", "-help", "--help", "--helpshort", "--helpfull"}


def main() -> NoReturn:
    """The installed entry point."""
    signals.watch()
    # Importing and tracing make many lasting objects, which the collector would keep visiting.
    gc.set_threshold(200_000)
    try:
        code = execute(sys.argv[1:])
    finally:
        signals.leave_if_signalled()
    try:
        _flush()
    except OSError:
        # Python would try again as it exits, and complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(code)


def execute(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output may have a narrow encoding, which must not stop the work.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = _dispatch_showing_users_errors(arguments)
        _flush()
        return code
    except InputError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:
        return 141
    except OSError as error:
        return _fail(_describe(error), 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except (MemoryError, RuntimeError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        exhausted = "RESOURCE_EXHAUSTED" in cause or "out of memory" in cause.lower()
        if not (exhausted or isinstance(error, MemoryError)):
            raise
        detail = f" ({cause[:200]})" if cause else ""
        return _fail(f"out of memory{detail}: use less data or smaller settings", 1)


def _dispatch_showing_users_errors(arguments: Sequence[str]) -> int:
    """An error in the code of a user's own method is shown with its traceback, not as one line."""
    try:
        return _dispatch(arguments)
    except Exception as error:
        if isinstance(error, InputError) or not (trace := users_traceback(error)):
            raise
        print(trace, file=sys.stderr)
        return 1


def _dispatch(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0] in {*_HELP, "help"}:
        print(f"{sparsejax.__doc__}\n\nusage: sparsejax COMMAND [--flag=value ...]\n")
        print("\n".join(f"  {name:<11}{job}" for name, job in COMMANDS.items()))
        print("\n`sparsejax COMMAND --help` lists a command's flags.")
        return 0
    name, *rest = arguments
    if name == "--version":
        print(f"sparsejax {sparsejax.__version__}")
        return 0
    check_choice("command", name, COMMANDS)
    # Imported only now, so that Ctrl-C is handled from the first moment.
    from absl import flags

    command = importlib.import_module(f"sparsejax.cli.{name}")
    values = flags.FlagValues()
    command.define_flags(values)
    if name in _COMPILING:
        meaning = "Keep compiled programs between runs, in your cache folder."
        flags.DEFINE_boolean(
            "cache", True, meaning, flag_values=values, module_name=command.__name__
        )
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
    except flags.Error as error:
        raise InputError(str(error)) from None
    if stray:
        raise InputError(f"unexpected argument {stray[0]!r}: write flags as --name=value")
    with cache.keeping_programs(values.cache) if name in _COMPILING else contextlib.nullcontext():
        return command.run(values) or 0


def _flush() -> None:
    if sys.stdout is not None:
        sys.stdout.flush()


def _describe(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        where = error.filename or "the output"
        return f"{where}: {error.strerror}: free some space, or write to another disk"
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def _show_warning(message: Warning | str, *details: Any, **named: Any) -> None:
    if not cache.absorbs(str(message)):
        print(f"warning: {message}", file=sys.stderr)


def _fail(message: str, code: int) -> int:
    signals.leave_if_signalled()
    print(f"sparsejax: {' '.join(message.splitlines())}", file=sys.stderr)
    return code
