"""How a fitted `Model` is packed into an archive and unpacked again. See docs/formats.md."""

import dataclasses
import json
import platform
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from sparsejax.archive import Archive, CannotLoadError, TooNewError, as_tuples
from sparsejax.errors import InputError, InputWarning
from sparsejax.methods.base import Method, Model, parameter_shapes
from sparsejax.methods.parameters import unwrap_constants
from sparsejax.methods.registry import METHODS, default_settings, is_builtin, resolve
from sparsejax.methods.source import class_digest, code_digest
from sparsejax.methods.training import Layout

FORMAT = 3
"""The newest format of a model. Models and detectors share one sequence of numbers."""

MethodClass = type[Method] | str | None
"""The class of a user's own method, or its address such as `net.py:Net`; None for a built-in."""

_PARAMETER = "parameters."
_OWN = "own:"
"""What precedes the class name of a user's method, so that it is never taken for a built-in."""


def pack_model(model: Model, kind: str = "model", fields: dict[str, Any] | None = None) -> Archive:
    """The part of a file that every model has, in the oldest format that holds it.

    Args:
        model: A `Model`, or an instance of a subclass.
        kind: The name under which the subclass is stored.
        fields: The subclass's own fields as plain values, which go to `header[kind]`.

    Raises:
        InputError: If a setting or a parameter could not be loaded again.
    """
    method, nested = model.method, not _is_flat(model.parameters)
    header: dict[str, Any] = {
        "method": _stored_name(type(method)),
        "settings": _stored_settings(method),
        "layout": dataclasses.asdict(model.layout),
        "class_names": model.class_names,
        kind: fields or {},
    }
    arrays = {"tally": np.asarray(model.tally)}
    for name, leaf in _arrays_by_path(model.parameters) if nested else model.parameters.items():
        if not isinstance(leaf.dtype, np.dtype) or leaf.dtype.kind not in "biufc":
            raise InputError(
                f"cannot save {method.name}: its parameter {name} is of type {leaf.dtype}: return"
                " it from learn as an ordinary number type, such as float32"
            )
        arrays[_PARAMETER + name] = np.asarray(leaf)
    if is_builtin(type(method)) and not nested:
        return Archive(kind, 1, header, arrays)
    header |= {"nested": nested, "code": _code_record(type(method))}
    archive = Archive(kind, 3, header, arrays)
    _check_round_trip(archive, model)
    return archive


def unpack_model(archive: Archive, method: MethodClass = None) -> Model:
    """The plain model that `pack_model` packed."""
    archive.check_format(FORMAT)
    return check_scoring(Model(**model_fields(archive, method)))


def model_fields(archive: Archive, method: MethodClass = None) -> dict[str, Any]:
    """The fields of `Model`, from which a subclass can be built."""
    header = archive.header
    layout = Layout(**header["layout"])
    if len(header["class_names"]) != layout.classes:
        raise ValueError("the class names do not match the layout")
    built = _build_method(_stored_class(header, method), header["settings"])
    parameters = {
        name.removeprefix(_PARAMETER): jnp.asarray(array)
        for name, array in archive.arrays.items()
        if name.startswith(_PARAMETER)
    }
    return {
        "method": built,
        "parameters": _nest(parameters, built, layout) if header.get("nested") else parameters,
        "tally": jnp.asarray(archive.arrays["tally"]),
        "layout": layout,
        "class_names": header["class_names"],
    }


def check_scoring(model: Model) -> Model:
    """Trace the scoring, so that a missing or misshapen array shows now, not in mid-recording."""
    shape = (1, model.layout.channels, model.layout.samples)
    try:
        jax.eval_shape(model.scores_and_status, jax.ShapeDtypeStruct(shape, jnp.float32))
    except Exception as error:
        if is_builtin(type(model.method)):
            raise
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:120]}"
        raise _mismatch(type(model.method), f"cannot score with its arrays ({cause})") from error
    return model


def method_class(method: MethodClass) -> type[Method] | None:
    """Import the class that the user supplied. Call it first, so its errors are not the file's."""
    if method is None:
        return None
    found = resolve(method)
    return found if isinstance(found, type) else type(found)


def _stored_name(cls: type[Method]) -> str:
    address = f"{cls.__module__}:{cls.__qualname__}"
    return next((name for name in METHODS if METHODS[name] == address), _OWN + cls.__name__)


def _stored_settings(method: Method) -> dict[str, Any]:
    """The settings that JSON holds. Any other must have its default, which the class supplies."""
    stored, values = {}, method.settings()
    for name, default in default_settings(type(method)).items():
        value = values[name]
        if name in method.added_settings and value == default:
            continue
        if _survives_json(value):
            stored[name] = value
        elif code_digest(value) != code_digest(default):
            raise InputError(
                f"cannot save {method.name}: its setting {name} is not a number, text or a tuple"
                " of them: make that value the default, or choose it by a name"
            )
    return stored


def _survives_json(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return type(value) in (tuple, list) and all(map(_survives_json, value))
    return type(value) in (type(None), bool, int, float, str) or isinstance(value, np.number)


def _code_record(cls: type[Method]) -> dict[str, str]:
    """Bytecode is comparable only within one minor version of Python."""
    return {"python": ".".join(platform.python_version_tuple()[:2]), "digest": class_digest(cls)}


def _stored_class(header: dict[str, Any], supplied: MethodClass) -> type[Method]:
    """The class for a file: a built-in one, or the user's. The file itself imports nothing."""
    name, cls = header["method"], method_class(supplied)
    if name not in METHODS and not name.startswith(_OWN):
        raise TooNewError(f"holds the method {name!r}, which this version lacks")
    shown = name.removeprefix(_OWN)
    if cls is None and name not in METHODS:
        raise CannotLoadError(
            f"holds a model of {shown}, which is not part of sparsejax: supply its class, as"
            f" load_model(path, method={shown}) or --method=FILE.py:{shown}"
        )
    cls = cls or method_class(name)
    assert cls is not None
    if _stored_name(cls) != name:
        raise CannotLoadError(f"holds a model of {shown}, and not of {cls.__name__}")
    if "code" in header:
        then, now = header["code"], _code_record(cls)
        if then["python"] == now["python"] and then["digest"] != now["digest"]:
            message = f"the code of {shown} has changed since its model was saved: scores may too"
            warnings.warn(message, InputWarning, stacklevel=2)
    return cls


def _build_method(cls: type[Method], settings: dict[str, Any]) -> Method:
    known = default_settings(cls)
    if unknown := sorted(settings.keys() - known.keys()):
        if is_builtin(cls):
            raise TooNewError(f"holds the setting {unknown[0]!r}, which this version lacks")
        raise _mismatch(cls, f"has no setting {unknown[0]}")
    if is_builtin(cls) and (missing := sorted(known.keys() - {*settings, *cls.added_settings})):
        raise KeyError(missing[0])
    return cls(**settings)


def _is_flat(parameters: PyTree) -> bool:
    """Whether the parameters are a dict from names to arrays, which need no structure stored."""
    return type(parameters) is dict and all(
        isinstance(name, str) and eqx.is_array(value) for name, value in parameters.items()
    )


def _arrays_by_path(parameters: PyTree) -> list[tuple[str, Any]]:
    """Each array with its place, such as `['network'].layers[0].weight`."""
    leaves = jax.tree_util.tree_leaves_with_path(unwrap_constants(parameters))
    return [
        (jax.tree_util.keystr(path), leaf)
        for path, leaf in leaves
        if eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct)
    ]


def _nest(arrays: dict[str, Any], method: Method, layout: Layout) -> PyTree:
    """Put stored arrays into the structure that tracing the method's own `learn` gives."""
    shapes = parameter_shapes(method, layout)
    paths = [path for path, _ in _arrays_by_path(shapes)]
    if differing := sorted(arrays.keys() ^ set(paths)):
        raise _mismatch(type(method), f"learns other parameters, first at {differing[0]}")
    return jax.tree.unflatten(jax.tree.structure(shapes), [arrays[path] for path in paths])


def _check_round_trip(archive: Archive, model: Model) -> None:
    """Refuse a model that would not load, or would load as another."""
    name = model.method.name
    stored = dataclasses.replace(archive, header=as_tuples(json.loads(archive.header_text())))
    try:
        again = model_fields(stored, type(model.method))["parameters"]
    except (InputError, TypeError) as error:
        raise InputError(
            f"cannot save {name}: it could not be rebuilt from its settings and arrays ({error})"
        ) from error
    if code_digest(_without_arrays(again)) != code_digest(_without_arrays(model.parameters)):
        raise InputError(
            f"cannot save {name}: its parameters differ from what learn returns in more than their"
            " arrays: make that change within learn"
        )


def _without_arrays(parameters: PyTree) -> PyTree:
    return eqx.filter(unwrap_constants(parameters), eqx.is_array, inverse=True)


def _mismatch(cls: type[Method], fault: str) -> CannotLoadError:
    return CannotLoadError(
        f"the class {cls.__name__} {fault}: supply the version that the model was fitted with"
    )
