"""Arrays in memory as a `Dataset`. Every other loader ends here."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import natural_order
from sparsejax.data.groups import correlation_groups
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError


def unmasked(values: Any) -> np.ndarray:
    """`values` as an array, in which a masked sample is NaN rather than the number beneath."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack(values)
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)


def is_frame(thing: object) -> bool:
    """Whether `thing` is a data frame, of pandas or of a library like it."""
    return hasattr(thing, "columns") and hasattr(thing, "to_numpy")


def is_turned(shape: Sequence[int], channels: int | None) -> bool:
    """Whether the last two axes are `[samples, channels]`, by a count of names or else by size."""
    rows, columns = shape[-2:]
    return rows > columns if channels is None else rows != channels == columns


def check_samples(values: Any, where: object, axes: Sequence[str]) -> np.ndarray:
    """`values` as finite float32; `axes` names their axes, for saying where one is not."""
    array = unmasked(values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{where}: holds {array.dtype} values: give real numbers")
    if array.size == 0 or array.shape[-1] < 2:
        raise InputError(f"{where}: has shape {array.shape}, too few samples for a signal")
    with np.errstate(over="ignore"):
        samples = array.astype(np.float32, copy=False)
    if not (finite := np.isfinite(samples)).all():
        first = np.unravel_index(np.argmin(finite), array.shape)
        sized = zip(axes, first, array.shape, strict=True)
        place = ", ".join(f"{axis} {index + 1}" for axis, index, size in sized if size > 1)
        cause = f"{array[first]} is not a finite float32".replace("nan", "NaN")
        raise InputError(f"{where}, {place}: {cause}: correct or remove it")
    return samples


def from_arrays(
    signals: Any,
    labels: Any = None,
    *,
    rate: float | None,
    groups: Any = None,
    subjects: Any = None,
    names: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    source: str = "arrays",
    notes: Sequence[str] = (),
) -> Dataset:
    """A `Dataset` with one class for each distinct label.

    Args:
        signals: `[signals, samples]` or `[signals, channels, samples]`, or a mapping from each
            class's name to such an array.
        labels: A number or name for each signal. Classes are sorted, with seizures last.
        groups: Equal for related signals. By default the subjects, else `correlation_groups`.
    """
    if isinstance(signals, Mapping):
        labels = [name for name, rows in signals.items() for _ in rows]
        signals = [row for rows in signals.values() for row in rows]
    if labels is None:
        raise InputError(f"{source}: the signals have no classes: pass labels=, one per signal")
    try:
        array = unmasked(signals)
    except ValueError:
        raise InputError(f"{source}: the signals differ in length: cut them to one") from None
    if array.ndim not in (2, 3):
        raise InputError(
            f"{source}: the signals have shape {array.shape}:"
            " give [signals, samples] or [signals, channels, samples]"
        )
    if array.ndim == 3 and is_turned(array.shape, len(channels) if channels else None):
        turned = bool(channels) or array.shape[1] >= 2 * array.shape[2]
        order = "samples, channels" if turned else "channels, samples"
        notes = [*notes, f"the array of shape {array.shape} was taken as [signals, {order}]"]
        array = np.ascontiguousarray(array.swapaxes(1, 2)) if turned else array
    axes = ("signal", "channel", "sample") if array.ndim == 3 else ("signal", "sample")
    array = check_samples(array, source, axes)
    if rate is None:
        raise InputError(f"{source}: states no sampling rate: give it in hertz with --rate (rate=)")

    texts = _column(labels, "labels", len(array), source)
    classes = sorted(set(texts), key=lambda name: (is_seizure(name), natural_order(name)))
    number = {name: index for index, name in enumerate(classes)}
    numbers = np.array([number[text] for text in texts], np.int32)
    people = None if subjects is None else _column(subjects, "subjects", len(array), source)
    related = people if groups is None else _column(groups, "groups", len(array), source)
    return Dataset(
        signals=array,
        labels=numbers,
        rate=limits.check_rate(rate),
        class_names=tuple(classes),
        groups=correlation_groups(array) if related is None else _numbered(related),
        subjects=people,
        subclasses=numbers,
        names=tuple(names or map(str, range(len(array)))),
        channels=_channel_names(array, channels, source),
        source=source,
        notes=tuple(notes),
    )


def _column(values: Any, what: str, rows: int, source: str) -> tuple[str, ...]:
    column = np.asarray(values)
    if column.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"{source}: {rows} signals, but {what} of shape {column.shape}: give one per signal"
        )
    items = column.reshape(-1).tolist()
    for row, item in enumerate(items):
        if item is None or item != item:
            raise InputError(f"{source}, signal {row + 1}: is missing from {what}: fill it in")
    return tuple(str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in items)


def _numbered(texts: Sequence[str]) -> np.ndarray:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int32)


def _channel_names(array: np.ndarray, names: Sequence[str] | None, source: str) -> tuple[str, ...]:
    if array.ndim == 2:
        return ()
    limits.check_channels(source, array.shape[1])
    if names and len(names) != array.shape[1]:
        raise InputError(f"{source}: has {array.shape[1]} channels, but {len(names)} names")
    return tuple(names or (str(number + 1) for number in range(array.shape[1])))
