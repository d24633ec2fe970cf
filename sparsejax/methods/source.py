"""A digest of a user's own code, by which a sweep knows that a stored result is out of date.

It covers the bytecode of a class, and of all the user's functions, classes and constants that it
reaches by name, so it works in a notebook as well. Installed libraries count by name only.
"""

import dataclasses
import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from sparsejax.methods.importing import is_users_file, is_users_module

_SCALARS = (type(None), bool, int, float, complex, str, bytes)


def code_digest(value: Any, *, files: bool = False) -> str:
    """A SHA-256 of `value` and of the user's code that it reaches, equal in every process.

    Args:
        value: A class, a function, an estimator, or any container of these.
        files: Also cover the whole text of each file that the code lies in, except the running
            script, which usually holds the sweep's grid as well.
    """
    # A method that was installed as a package is still the user's.
    own = value.__module__.partition(".")[0] if isinstance(value, type) else None
    walk = _Walk(None if own == "sparsejax" else own)
    description = walk.describe(value)
    texts = sorted(path.read_bytes() for path in walk.files if files and path.is_file())
    return hashlib.sha256(repr((description, texts)).encode()).hexdigest()


@functools.cache
def class_digest(cls: type, *, files: bool = False) -> str:
    """`code_digest` of a class when it was first asked for, since JAX keeps what it then traced."""
    return code_digest(cls, files=files)


class _Walk:
    """One traversal, which describes each object once and notes the user's files on its way."""

    def __init__(self, package: str | None) -> None:
        self.package = package
        self.files: set[Path] = set()
        self.seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Any:
        if isinstance(value, _SCALARS):
            return repr(value)
        if isinstance(value, tuple):
            return [self.describe(item) for item in value]
        if id(value) in self.seen:
            return self.seen[id(value)][0]
        # Holding the object keeps its id from being used again.
        self.seen[id(value)] = len(self.seen), value
        return self._first_description(value)

    def _first_description(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        if isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
            digest = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
            return str(value.dtype), value.shape, digest
        if isinstance(value, set | frozenset):
            return sorted(map(stable_repr, value))
        if isinstance(value, types.FunctionType):
            return self._function(value)
        return self.describe(self._parts(value))

    def _parts(self, value: Any) -> Any:
        """What decides the behaviour of an object that is no module, class or function."""
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, Mapping):
            return tuple(value.items())
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property | functools.cached_property):
            return value.fget if isinstance(value, property) else value.func
        if hasattr(value, "__wrapped__"):
            return value.__wrapped__
        if dataclasses.is_dataclass(value):
            return type(value), *(getattr(value, f.name) for f in dataclasses.fields(value))
        if hasattr(value, "get_params"):
            package = type(value).__module__.partition(".")[0]
            version = getattr(sys.modules.get(package), "__version__", None)
            # Our own releases keep their results, and say so by a method's revision if not.
            version = None if package == "sparsejax" else version
            return type(value), version, value.get_params(deep=False)
        if self._is_users(type(value).__module__):
            return type(value), getattr(value, "__dict__", None)
        return stable_repr(value)

    def _module(self, module: types.ModuleType) -> Any:
        if not self._is_users(module.__name__):
            return module.__name__
        return self.describe(tuple(i for i in vars(module).items() if not i[0].startswith("__")))

    def _class(self, cls: type) -> Any:
        if not self._is_users(cls.__module__):
            return cls.__module__.partition(".")[0], cls.__qualname__
        members = tuple(
            (name, member)
            for name, member in vars(cls).items()
            if callable(member) or not name.startswith(("__", "_abc_"))
        )
        return self.describe((cls.__name__, cls.__bases__, members))

    def _function(self, function: types.FunctionType) -> Any:
        closure = []
        for cell in function.__closure__ or ():
            try:
                closure.append(cell.cell_contents)
            except ValueError:  # The variable has no value yet.
                closure.append(None)
        if not self._is_users(function.__globals__.get("__name__")):
            if hasattr(function, "__wrapped__"):
                return self.describe(function.__wrapped__)
            # A library's closure, such as an optax optimiser, holds the user's choices.
            return function.__name__, self.describe(tuple(closure))
        used = tuple(self._globals_used(function.__code__, function.__globals__))
        defaults = (function.__defaults__, function.__kwdefaults__)
        return self.describe((function.__code__, defaults, tuple(closure), used))

    def _globals_used(self, code: types.CodeType, scope: dict[str, Any]) -> Iterator[Any]:
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                yield scope[step.argval]
            elif step.opname == "IMPORT_NAME" and step.argval:
                spec = importlib.util.find_spec(step.argval.partition(".")[0])
                if spec and spec.has_location and is_users_file(str(spec.origin)):
                    yield importlib.import_module(step.argval)
        for inner in filter(inspect.iscode, code.co_consts):
            yield from self._globals_used(inner, scope)

    def _is_users(self, module: str | None) -> bool:
        """Whether the module is the user's, in which case its file is noted."""
        if not module or not (is_users_module(module) or module.partition(".")[0] == self.package):
            return False
        if module != "__main__" and (file := getattr(sys.modules.get(module), "__file__", None)):
            self.files.add(Path(file))
        return True


def stable_repr(value: Any) -> str:
    """`repr` without memory addresses, which differ between processes."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
