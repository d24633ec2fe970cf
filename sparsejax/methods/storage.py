"""How a fitted `Model` is packed into an archive and unpacked again. See docs/formats.md."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sparsejax.archive import Archive, TooNewError
from sparsejax.errors import InputError
from sparsejax.methods.base import Method, Model
from sparsejax.methods.registry import METHODS, method_class
from sparsejax.methods.training import Layout

FORMAT = 3
"""The newest format of a model. Models and detectors share one sequence of numbers."""

MethodClass = type[Method] | str | None
"""The class of a user's own method, or its address such as `net.py:Net`; None for a built-in."""

_PARAMETER = "parameters."


def pack_model(model: Model, kind: str = "model", fields: dict[str, Any] | None = None) -> Archive:
    """The part of a file that every model has, in the oldest format that holds it.

    Args:
        model: A `Model`, or an instance of a subclass.
        kind: The name under which the subclass is stored.
        fields: The subclass's own fields as plain values, which go to `header[kind]`.
    """
    address = f"{type(model.method).__module__}:{type(model.method).__qualname__}"
    name = next((name for name, entry in METHODS.items() if entry == address), None)
    if name is None:
        raise InputError(f"{type(model.method).__name__} is not in METHODS")
    header = {
        "method": name,
        "settings": model.method.settings(),
        "layout": dataclasses.asdict(model.layout),
        "class_names": model.class_names,
        kind: fields or {},
    }
    arrays = {_PARAMETER + key: np.asarray(value) for key, value in model.parameters.items()}
    return Archive(kind, 1, header, arrays | {"tally": np.asarray(model.tally)})


def unpack_model(archive: Archive, method: MethodClass = None) -> Model:
    """The plain model that `pack_model` packed."""
    archive.check_format(FORMAT)
    return check_scoring(Model(**model_fields(archive, method)))


def model_fields(archive: Archive, method: MethodClass = None) -> dict[str, Any]:
    """The fields of `Model`, from which a subclass can be built."""
    header = archive.header
    if header["method"] not in METHODS:
        raise TooNewError(f"holds the method {header['method']!r}, which this version lacks")
    layout = Layout(**header["layout"])
    if len(header["class_names"]) != layout.classes:
        raise ValueError("the class names do not match the layout")
    return {
        "method": _method(header["method"], header["settings"]),
        "parameters": {
            name.removeprefix(_PARAMETER): jnp.asarray(array)
            for name, array in archive.arrays.items()
            if name.startswith(_PARAMETER)
        },
        "tally": jnp.asarray(archive.arrays["tally"]),
        "layout": layout,
        "class_names": header["class_names"],
    }


def check_scoring(model: Model) -> Model:
    """Trace the scoring, so that a missing or misshapen array shows now, not in mid-recording."""
    shape = (1, model.layout.channels, model.layout.samples)
    jax.eval_shape(model.scores_and_status, jax.ShapeDtypeStruct(shape, jnp.float32))
    return model


def _method(name: str, settings: dict[str, Any]) -> Method:
    kind = method_class(name)
    expected = {field.name for field in dataclasses.fields(kind)}
    if unknown := sorted(settings.keys() - expected):
        raise TooNewError(f"holds the setting {unknown[0]!r}, which this version lacks")
    return kind(**{setting: settings[setting] for setting in expected})


def __getattr__(name: str) -> Any:
    """The old names, until their users have moved to `saving` and `detection.storage`."""
    if name not in ("save", "load_model", "open_model", "BUILTIN"):
        raise AttributeError(name)
    from sparsejax.methods import _old_storage

    return getattr(_old_storage, name)
