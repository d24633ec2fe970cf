"""The built-in methods' names, and how any name, class or estimator becomes a method.

No method is imported until one is asked for, so that --help is quick.
"""

import dataclasses
import inspect
import pkgutil
from typing import TYPE_CHECKING, Any

from sparsejax.errors import InputError, check_choice
from sparsejax.methods.importing import import_address

if TYPE_CHECKING:
    from sparsejax.methods.base import Method

METHODS = {
    "dlwh": "sparsejax.methods.dlwh:DLWH",
    "src": "sparsejax.methods.src:SRC",
    "cbwrlsu": "sparsejax.methods.cbwrlsu:CBWRLSU",
    "gabor_bayes": "sparsejax.methods.gabor_bayes:GaborBayes",
    "texture_svm": "sparsejax.methods.texture_svm:TextureSVM",
    "spectral_src": "sparsejax.methods.spectral_src:SpectralSRC",
    "shift_src": "sparsejax.methods.shift_src:ShiftSRC",
}
"""The name of each built-in method, with the address of its class."""

MethodLike = Any
"""A built-in name, an address such as `net.py:Net`, a `Method` or its class, or an estimator."""


def make_method(name: MethodLike, **settings: Any) -> "Method":
    """Build a method from any way of naming it, with some of its settings replaced.

    Args:
        name: A name in `METHODS`; an address, `module:Class` or `file.py:Class`; a subclass or an
            instance of `Method`; or a scikit-learn classifier or pipeline.
        **settings: Values to use in place of the defaults. A pipeline's are named as for its
            `set_params`, such as `svc__C`.

    Returns:
        The method. A scikit-learn classifier is wrapped in an `EstimatorMethod`.

    Raises:
        InputError: If `name` names no method, or a setting is unknown, missing or out of range.

    Example:
        >>> make_method("src", penalty=0.05).penalty
        0.05
    """
    found = resolve(name)
    known = default_settings(found)
    for setting in settings:
        check_choice(f"{found.name} setting", setting, known)
    if not isinstance(found, type):
        return found.with_settings(**settings) if settings else found
    for setting, parameter in inspect.signature(found).parameters.items():
        if parameter.default is parameter.empty and setting in known.keys() - settings.keys():
            raise InputError(f"{found.name} needs a value for its setting {setting}")
    return found(**settings)


def resolve(name: MethodLike) -> "type[Method] | Method":
    """The class or instance of `Method` that `name` stands for."""
    from sparsejax.methods.base import Method
    from sparsejax.methods.estimator import EstimatorMethod, is_estimator

    found = name
    if isinstance(name, str):
        if name in METHODS:
            return pkgutil.resolve_name(METHODS[name])
        if ":" not in name:
            raise InputError(
                f"unknown method {name!r}: choose from {', '.join(METHODS)}, or name your own as"
                " file.py:Class or module:Class"
            )
        found = import_address(name)
    if isinstance(found, type) and issubclass(found, Method):
        if missing := sorted(found.__abstractmethods__):
            raise InputError(f"{found.__name__} is incomplete: define {', '.join(missing)}")
        return found
    if isinstance(found, Method):
        return found
    if is_estimator(found):
        address = name if isinstance(name, str) else None
        return EstimatorMethod(found() if isinstance(found, type) else found, address=address)
    raise InputError(
        f"{name!r} is not a method: give a name, a subclass or instance of sparsejax.Method, or a"
        " scikit-learn classifier"
    )


def default_settings(name: MethodLike) -> dict[str, Any]:
    """Each setting of a method with its default; `dataclasses.MISSING` for one that has none."""
    found = resolve(name)
    if not isinstance(found, type):
        return found.settings()
    return {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in dataclasses.fields(found)
        if field.init
    }


def is_builtin(cls: type) -> bool:
    """Whether `METHODS` lists this very class."""
    return f"{cls.__module__}:{cls.__qualname__}" in METHODS.values()
