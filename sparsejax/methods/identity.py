"""How a method is written down in results: its settings, its address, and a digest of its code."""

from typing import Any

import jax
import numpy as np

from sparsejax.methods.base import Method
from sparsejax.methods.estimator import EstimatorMethod
from sparsejax.methods.importing import address_of
from sparsejax.methods.registry import is_builtin
from sparsejax.methods.source import class_digest, code_digest, stable_repr


def plain_settings(method: Method) -> dict[str, Any]:
    """The settings as JSON and tables can show them. A function or an array is only named."""
    return {name: plain_value(value) for name, value in method.settings().items()}


def plain_value(value: Any) -> Any:
    """A number, text or None as it is, a list as a tuple, and anything else as a short text."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bool | int | float | str | None):
        return value
    if isinstance(value, list | tuple):
        return tuple(map(plain_value, value))
    if isinstance(value, np.ndarray | jax.Array):
        return f"array{list(value.shape)} {code_digest(value)[:8]}"
    if hasattr(value, "get_params") and not isinstance(value, type):
        return type(value).__name__
    return getattr(value, "__name__", None) or " ".join(stable_repr(value).split())


def source_digest(method: Method) -> str | None:
    """What changes when the user edits a method of their own; None for a built-in one."""
    if is_builtin(type(method)):
        return None
    if isinstance(method, EstimatorMethod):
        return code_digest(method.estimator, files=True)
    objects = {k: v for k, v in method.settings().items() if not _is_plain(v)}
    return code_digest((class_digest(type(method), files=True), objects), files=True)


def method_address(method: Method | type[Method]) -> str | None:
    """The name or address that finds the method again; None if only Python code can supply it."""
    if isinstance(method, EstimatorMethod):
        return method.address
    cls = method if isinstance(method, type) else type(method)
    return cls.name if is_builtin(cls) else address_of(cls)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, bool | int | float | str | np.generic | None)
