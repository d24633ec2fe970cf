"""Importing what a user names as `module:Class` or `file.py:Class`, and showing its errors.

This module imports neither JAX nor NumPy, since the command line uses it to word any failure.
"""

import functools
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparsejax.errors import InputError

_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_SPARSEJAX = Path(__file__).resolve().parents[1]

_named_modules: dict[str, str] = {}
"""For each module that an address has named, the part of that address before the colon."""


def import_address(address: str) -> Any:
    """The object at `module:name` or `file.py:name`. An error in that code is raised unchanged."""
    place, _, path = address.rpartition(":")
    if not place or not all(part.isidentifier() for part in path.split(".")):
        raise InputError(f"cannot read the method {address!r}: write module:Class or file.py:Class")
    found: Any = _import_file(place) if place.endswith(".py") else _import_module(place)
    for part in path.split("."):
        if not hasattr(found, part):
            own = [
                name
                for name, value in vars(found).items()
                if isinstance(value, type) and value.__module__ == getattr(found, "__name__", None)
            ]
            choices = f": choose from {', '.join(own)}" if own else ""
            raise InputError(f"{place} defines no {path}{choices}")
        found = getattr(found, part)
    return found


def address_of(cls: type) -> str | None:
    """The address that imports a class again; None for one from a script, notebook or function."""
    if cls.__module__ == "__main__" or "<locals>" in cls.__qualname__:
        return None
    return f"{_named_modules.get(cls.__module__, cls.__module__)}:{cls.__qualname__}"


def is_ours(cls: type) -> bool:
    """Whether a class is defined in sparsejax."""
    return cls.__module__.startswith("sparsejax.")


def is_users_module(name: str | None) -> bool:
    """Whether a module is the user's own: neither Python's, nor an installed one, nor sparsejax."""
    module = sys.modules.get(name or "")
    if name == "__main__" or module is None:
        return name is not None
    file = getattr(module, "__file__", None)
    return file is not None and is_users_file(file)


@functools.cache
def is_users_file(file: str) -> bool:
    """Whether a source file lies outside Python, its installed packages and sparsejax."""
    path = Path(file).resolve()
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not (installed or any(map(path.is_relative_to, [*_LIBRARIES, _SPARSEJAX])))


def users_traceback(
    error: BaseException, is_users: Callable[[str], bool] = _named_modules.__contains__
) -> str | None:
    """The traceback from where it enters the user's code; None if it never does.

    `is_users` knows that code by its module's name. By default it is what an address has named.
    """
    trace = error.__traceback__
    while trace is not None:
        name = trace.tb_frame.f_globals.get("__name__")
        if name is not None and is_users(name):
            return "".join(traceback.format_exception(type(error), error, trace)).rstrip()
        trace = trace.tb_next
    return None


def _import_module(name: str) -> types.ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name} is neither a module nor a file that ends in .py")
    # The installed command, unlike `python`, does not search the working folder.
    if importlib.util.find_spec(name.partition(".")[0]) is None:
        search_also(Path.cwd())
    _named_modules.setdefault(name, name)
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"there is no module {name}: install it, or name its file as path/to/file.py:Class"
        ) from None


def _import_file(file: str) -> types.ModuleType:
    """Run a file as a module of its own, once for each version of its text."""
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"{file}: no such file: name a method as path/to/file.py:Class")
    source = path.read_bytes()
    # The digest keeps a file such as json.py from replacing the module of that name.
    name = f"{path.stem.replace('.', '_')}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    _named_modules[name] = file
    if name not in sys.modules:
        search_also(path.parent)
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        try:
            # Not by the import system, whose bytecode cache can miss an edit within one second.
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def search_also(folder: Path) -> None:
    """Let a user's file import its neighbours, though never in place of an installed module."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
