"""Saved models: one versioned .npz of plain arrays and a JSON header. See docs/formats.md."""

import dataclasses
import importlib.resources
import json
import math
import os
import pkgutil
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import jax
import jax.numpy as jnp
import numpy as np

import sparsejax
from sparsejax.data.limits import ARRAY_BYTES, check_size
from sparsejax.errors import InputError
from sparsejax.files import atomic_path
from sparsejax.methods.base import Method, Model
from sparsejax.methods.registry import METHODS
from sparsejax.methods.registry import resolve as method_class
from sparsejax.methods.training import Layout

FORMAT = 2
"""The newest format. A file takes the oldest that holds it, so a plain model stays in format 1."""

BUILTIN = "builtin"

# By name, as with methods: a kind's package is imported only when a file asks for it.
_KINDS = {
    "model": "sparsejax.methods.base:Model",
    "detector": "sparsejax.detection.detector:Detector",
}
_PARAMETER = "parameters."
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ArithmeticError)
_NONSENSE = (ValueError, TypeError, LookupError, AttributeError)


class _TooNewError(InputError):
    """The file may be sound, but a later sparsejax wrote it."""


def save(path: str | os.PathLike[str], model: Model) -> None:
    """Write a fitted model or a detector to `path`, atomically and with no pickle.

    Every setting is stored, defaults included, so the file scores alike in later versions.
    """
    kind = _name_in(_KINDS, model)
    if kind is None:
        raise InputError(
            f"cannot save a {type(model).__name__}: call save(path, model) with the result of"
            " fit or train_detector"
        )
    name = _name_in(METHODS, model.method)
    if name is None:
        raise InputError(
            f"{type(model.method).__name__} could not be loaded again: add it to"
            " sparsejax.methods.registry.METHODS first"
        )
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder: name a file, such as {Path(path, 'model.npz')}")
    added = dataclasses.fields(model)[len(dataclasses.fields(Model)) :]
    later = [field for field in added if field.default is not dataclasses.MISSING]
    newest = any(getattr(model, field.name) != field.default for field in later)
    header = {
        "format": FORMAT if newest else 1,
        "written_by": f"sparsejax {sparsejax.__version__}",
        "kind": kind,
        "method": name,
        "settings": model.method.settings(),
        "layout": dataclasses.asdict(model.layout),
        "class_names": model.class_names,
        kind: {f.name: getattr(model, f.name) for f in added if newest or f not in later},
    }
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays: dict[str, Any] = {_PARAMETER + k: np.asarray(v) for k, v in model.parameters.items()}
    arrays |= {"header": np.frombuffer(text.encode(), np.uint8), "tally": np.asarray(model.tally)}
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read what `save` or `sparsejax train` wrote: a `Model`, or its subclass `Detector`.

    The name `builtin` gives the detector that comes with sparsejax.
    """
    with open_model(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive)
        except _TooNewError as error:
            raise InputError(f"{path}: {error}: upgrade sparsejax") from None
        except (*_DAMAGE, *_NONSENSE) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise InputError(
                f"{path} is damaged or is not a sparsejax model"
                f" ({cause.partition(chr(10))[0][:120]}): copy or train it again"
            ) from error


def open_model(path: str | os.PathLike[str]) -> IO[bytes]:
    """The file that `load_model` reads."""
    if Path(path).is_file():
        return Path(path).open("rb")
    if os.fspath(path) == BUILTIN:
        return importlib.resources.files("sparsejax").joinpath("detection/builtin.npz").open("rb")
    raise InputError(
        f"{path}: no such model file: make one with `sparsejax train` or save, or name {BUILTIN}"
    )


def _read(archive: zipfile.ZipFile) -> Model:
    members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
    check_size("it", sum(info.file_size for info in members.values()), ARRAY_BYTES, "too large")

    def array(name: str) -> np.ndarray:
        with archive.open(members[name]) as member:
            return _read_array(member)

    header = json.loads(array("header").tobytes())
    if header["format"] > FORMAT:
        raise _TooNewError(f"has format {header['format']}, and this version reads up to {FORMAT}")
    if header["format"] not in (1, FORMAT):
        raise ValueError(f"unknown format {header['format']}")
    for key, known in (("kind", _KINDS), ("method", METHODS)):
        if header[key] not in known:
            raise _TooNewError(f"holds the {key} {header[key]!r}, which this version lacks")
    names = [name for name in members if name.startswith(_PARAMETER)]
    model = pkgutil.resolve_name(_KINDS[header["kind"]])(
        method=_method(header["method"], _frozen(header["settings"])),
        parameters={name.removeprefix(_PARAMETER): jnp.asarray(array(name)) for name in names},
        tally=jnp.asarray(array("tally")),
        layout=Layout(**_frozen(header["layout"])),
        class_names=tuple(header["class_names"]),
        **_frozen(header[header["kind"]]),
    )
    if len(model.class_names) != model.layout.classes:
        raise ValueError("the class names do not match the layout")
    # Tracing finds a missing or misshapen array now, and not in the middle of a recording.
    # A detector with a baseline has checked its own, which is quicker.
    if getattr(model, "absolute", True):
        shape = (1, model.layout.channels, model.layout.samples)
        jax.eval_shape(model.scores_and_status, jax.ShapeDtypeStruct(shape, jnp.float32))
    return model


def _read_array(member: IO[bytes]) -> np.ndarray:
    """Unlike `np.load`, allocate only what the member holds, and read on to its checksum."""
    if np.lib.format.read_magic(member) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.kind not in "biufc":
        raise ValueError("an array holds something other than numbers")
    content = member.read()
    if len(content) != math.prod(shape) * dtype.itemsize:
        raise ValueError("an array is not as long as it claims")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran else "C")


def _method(name: str, settings: dict[str, Any]) -> Method:
    kind = method_class(name)
    expected = {field.name for field in dataclasses.fields(kind)}
    if unknown := sorted(settings.keys() - expected):
        raise _TooNewError(f"holds the setting {unknown[0]!r}, which this version lacks")
    return kind(**{setting: settings[setting] for setting in expected})


def _name_in(table: dict[str, str], value: object) -> str | None:
    address = f"{type(value).__module__}:{type(value).__qualname__}"
    return next((name for name, entry in table.items() if entry == address), None)


def _frozen(value: Any) -> Any:
    """JSON's lists as tuples, which static fields need."""
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
