"""Methods from settings that were typed on a command line or in a config file."""

import ast
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any

from sparsejax.errors import InputError, check_choice
from sparsejax.methods.base import Method
from sparsejax.methods.registry import make_method, method_class

_WORDS = {"none": None, "true": True, "false": False}


def configure(names: Sequence[str], assignments: Iterable[str] = ()) -> list[Method]:
    """The named methods, with assignments such as `dlwh.atoms=60,src.penalty=0.05`.

    A setting without a method, such as `penalty=0.05`, goes to every method that has it.
    """
    known = {name: default_settings(name) for name in names}
    changes: dict[str, dict[str, Any]] = {name: {} for name in names}
    listed = ", ".join(known)
    for assignment in (a for text in assignments for a in re.split(r",(?=[\s\w.]+=)", text)):
        target, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"cannot read the setting {assignment!r}: write method.setting=value")
        owner, _, setting = target.rpartition(".")
        if owner and owner not in known:
            raise InputError(f"{target} is for a method that is not run: choose from {listed}")
        owners = [owner] if owner else list(known)
        check_choice(
            f"{owner} setting".strip(), setting, dict.fromkeys(s for o in owners for s in known[o])
        )
        for name in owners:
            if setting in known[name]:
                changes[name][setting] = _parse(value)
    return [build_method(name, settings) for name, settings in changes.items()]


def default_settings(name: str) -> dict[str, Any]:
    """Each setting of the named method, with its default."""
    return {field.name: field.default for field in dataclasses.fields(method_class(name))}


def build_method(name: str, settings: dict[str, Any]) -> Method:
    """Like `make_method`, for values from text: lists become tuples, and "none" becomes None."""
    defaults = default_settings(name)
    try:
        return make_method(name, **{k: _fit(k, v, defaults.get(k)) for k, v in settings.items()})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _parse(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _fit(setting: str, value: Any, default: Any) -> Any:
    if isinstance(value, str):
        value = _WORDS.get(value.lower(), value)
    if isinstance(value, list | tuple):
        return tuple(_fit(setting, item, None) for item in value)
    if isinstance(default, bool) and value not in (True, False):
        raise InputError(f"{setting} must be true or false, not {value!r}")
    if isinstance(default, float) and isinstance(value, bool):
        raise InputError(f"{setting} must be a number, not {str(value).lower()}")
    if isinstance(default, tuple) and value is not None:
        return (value,)
    return float(value) if isinstance(default, float) and type(value) is int else value
