"""`save` and `load_model`, which join the `storage` modules of the layers that have one."""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from sparsejax.archive import Archive, read_archive, write_archive
from sparsejax.decomposition.dictionary import (
    KIND,
    ConvolutionalDictionary,
    pack_dictionary,
    unpack_dictionary,
)
from sparsejax.detection.detector import Detector
from sparsejax.detection.storage import model_path, pack_detector, unpack_detector
from sparsejax.errors import InputError
from sparsejax.methods.base import Model
from sparsejax.methods.importing import is_ours
from sparsejax.methods.storage import MethodClass, method_class, pack_model, unpack_model


class _Kind(NamedTuple):
    type: type
    pack: Callable[[Any], Archive]
    unpack: Callable[..., Any]


# A subclass stands before its base, since `save` takes the first that matches.
_KINDS = {
    "detector": _Kind(Detector, pack_detector, unpack_detector),
    "model": _Kind(Model, pack_model, unpack_model),
    KIND: _Kind(ConvolutionalDictionary, pack_dictionary, unpack_dictionary),
}


def save(path: str | os.PathLike[str], model: Any) -> None:
    """Write a model, a detector or a convolutional dictionary to one file, with no pickle.

    The file is replaced atomically. Every setting is stored, defaults included, so a model scores
    alike in later versions. For your own method it holds the arrays and settings, but no code.

    Args:
        path: The file to write, usually ending in `.npz`. Missing folders are made.
        model: The result of `Method.fit` or `train_detector`, or a `ConvolutionalDictionary`.

    Raises:
        InputError: If `model` is something else, or holds what could not be loaded again.
    """
    kind = next((kind for kind in _KINDS.values() if isinstance(model, kind.type)), None)
    # A user's subclass would come back without its own fields and methods.
    if kind is None or not is_ours(type(model)):
        raise InputError(
            f"cannot save a {type(model).__name__}: call save(path, model) with the result of"
            " fit or train_detector, or with a ConvolutionalDictionary"
        )
    write_archive(path, kind.pack(model))


def load_model(path: str | os.PathLike[str], method: MethodClass = None) -> Any:
    """Read what `save` or `sparsejax train` wrote. No code that the file names is imported.

    Args:
        path: The file, or the word `builtin` for the detector that comes with sparsejax.
        method: For a model of your own method, its class, or an address such as `net.py:Net`.
            By default None, which suits the built-in methods.

    Returns:
        What was saved: a `Model`, its subclass `Detector`, or a `ConvolutionalDictionary`.

    Raises:
        InputError: If the file is missing, damaged or from a later version, or if it needs a
            class that `method` does not supply.

    Example:
        >>> load_model("builtin").class_names
        ('background', 'seizure')
    """
    cls = method_class(method)
    unpackers = {name: functools.partial(kind.unpack, method=cls) for name, kind in _KINDS.items()}
    return read_archive(model_path(path), unpackers)
