"""Methods from settings that were typed on a command line or in a config file."""

import ast
import re
from collections.abc import Iterable, Sequence
from typing import Any

from sparsejax.errors import InputError, check_choice
from sparsejax.methods.base import Method
from sparsejax.methods.estimator import EstimatorMethod
from sparsejax.methods.registry import MethodLike, default_settings, make_method, resolve

_WORDS = {"none": None, "true": True, "false": False}
_BETWEEN_ASSIGNMENTS = re.compile(r",(?=[\s\w.:/\\+-]+=)")


def configure(names: Sequence[MethodLike], assignments: Iterable[str] = ()) -> list[Method]:
    """The named methods, with assignments such as `dlwh.atoms=60,src.penalty=0.05`.

    A setting without a method, such as `penalty=0.05`, goes to every method that has it. A user's
    method answers to its address, its `name` and the name of its class.
    """
    # A name that is listed twice is one method.
    names = list({name if isinstance(name, str) else id(name): name for name in names}.values())
    found = [resolve(name) for name in names]
    known = [default_settings(method) for method in found]
    changes: list[dict[str, Any]] = [{} for _ in names]
    for assignment in (a for text in assignments for a in _BETWEEN_ASSIGNMENTS.split(text)):
        target, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"cannot read the setting {assignment!r}: write method.setting=value")
        owner, _, setting = target.rpartition(".")
        owners = [i for i, name in enumerate(names) if owner in ("", *_aliases(name, found[i]))]
        if owner and not owners:
            listed = ", ".join(method.name for method in found)
            raise InputError(f"{target} is for a method that is not run: choose from {listed}")
        check_choice(
            f"{owner} setting".strip(), setting, dict.fromkeys(s for i in owners for s in known[i])
        )
        for index in owners:
            if setting in known[index]:
                changes[index][setting] = _parse(value)
    return [build_method(*pair) for pair in zip(found, changes, strict=True)]


def build_method(name: MethodLike, settings: dict[str, Any]) -> Method:
    """Like `make_method`, for values from text: lists become tuples, and "none" becomes None."""
    found = resolve(name)
    # scikit-learn gives 1 and 1.0 different meanings, so its defaults say nothing about types.
    defaults = {} if isinstance(found, EstimatorMethod) else default_settings(found)
    try:
        values = {k: _convert(k, v, defaults.get(k)) for k, v in settings.items()}
        return make_method(found, **values)
    except InputError as error:
        raise InputError(f"{found.name}: {error}") from None


def _aliases(name: MethodLike, found: type[Method] | Method) -> list[str]:
    cls = found if isinstance(found, type) else type(found)
    typed = [name, name.rpartition(":")[2]] if isinstance(name, str) else []
    return [found.name, cls.__name__, *typed]


def _parse(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _convert(setting: str, value: Any, default: Any) -> Any:
    """A typed value as the type of the setting's default."""
    if isinstance(value, str):
        value = _WORDS.get(value.lower(), value)
    if isinstance(value, list | tuple):
        return tuple(_convert(setting, item, None) for item in value)
    if isinstance(default, bool) and value not in (True, False):
        raise InputError(f"{setting} must be true or false, not {value!r}")
    if isinstance(default, float) and isinstance(value, bool):
        raise InputError(f"{setting} must be a number, not {str(value).lower()}")
    if isinstance(default, tuple) and value is not None:
        return (value,)
    return float(value) if isinstance(default, float) and type(value) is int else value
