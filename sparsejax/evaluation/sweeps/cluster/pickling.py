"""Pickling a user's methods by value, so that workers need none of the user's files."""

import contextlib
import dataclasses
import io
import sys
import types
from typing import Any

import cloudpickle
import equinox as eqx

from sparsejax.methods.importing import is_users_module


def dumps_with_code(value: Any) -> bytes:
    """A pickle that holds the code of all that is defined outside installed packages."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack, io.BytesIO() as file:
        for name, module in list(sys.modules.items()):
            own = isinstance(module, types.ModuleType) and module.__name__ == name
            if own and name not in registered and is_users_module(name):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file).dump(value)
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle, mended for equinox modules.

    It rebuilds a class by filling in an empty one. equinox has by then registered that class as
    a pytree without fields, so every instance would silently lose its contents under `jit`.
    """

    def reducer_override(self, obj: Any) -> Any:
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or not (isinstance(obj, type) and issubclass(obj, eqx.Module)):
            return reduced
        static = {f.name: f.metadata.get("static", False) for f in dataclasses.fields(obj)}
        outline = (obj.__name__, obj.__bases__, obj.__module__, static, "__init__" in vars(obj))
        return _empty_module_class, outline, *reduced[2:]


def _empty_module_class(
    name: str, bases: tuple[type, ...], module: str, static: dict[str, bool], has_init: bool
) -> type:
    """A class with the right fields, into which cloudpickle then puts the methods and defaults."""
    namespace: dict[str, Any] = {
        field: eqx.field(static=flag, kw_only=True) for field, flag in static.items()
    }
    namespace |= {"__module__": module, "__annotations__": dict.fromkeys(static, Any)}
    if has_init:
        namespace["__init__"] = lambda self: None
    return types.new_class(name, bases, exec_body=lambda body: body.update(namespace))
