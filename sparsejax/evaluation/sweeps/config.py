"""What a sweep covers, and the file that says so."""

import dataclasses
import itertools
import json
import math
import numbers
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from sparsejax.data.options import READ_OPTIONS, ReadOptions
from sparsejax.errors import InputError, check_choice, check_count, check_number
from sparsejax.evaluation.folds import SPLITS
from sparsejax.methods.identity import method_address
from sparsejax.methods.importing import search_also
from sparsejax.methods.registry import MethodLike, default_settings, resolve

FORMAT = 1
MOST_CELLS = 100_000
"""A larger grid is far likelier a mistyped range than a plan, and its list alone takes minutes."""

_LOADING = ("rate", "channels", "window", "per_class", "annotations", "intracranial")


@dataclasses.dataclass(frozen=True)
class SweepConfig:
    """A grid: every method and setting, on every task, split, noise level and seed.

    A single value may stand for a list of one.

    Attributes:
        methods: For each method, the values of each setting to try: one value, a list, or a range
            `{"from": 0.001, "to": 1, "count": 10, "scale": "log"}`. A method is a built-in name,
            an address such as `net.py:Net`, a `Method` or its class, or a scikit-learn classifier.
            A plain list of methods keeps their default settings.
        data: `simulated` (the default), `bonn` or a path, as for `load`.
        tasks: The classes to tell apart, such as `A-E`. By default the data's own.
        splits: Any of `random`, `grouped` (the default) and `subject`.
        snr_db: Levels of added white noise, in decibels. The default, infinity, adds none.
        seeds: Whole numbers that each decide the folds, the noise and the fits. By default 0.
        folds: The number of folds. By default 10, or one per subject for that split.
        nested: Whether also to choose the settings inside each training fold. False by default.
        inner_folds: The number of folds for that choice; 3 by default.
        rate: Samples per second, for files that do not say.
        channels: The channels to read. By default all EEG channels.
        window: The seconds in each window that signals are cut into, as for `load`.
        per_class: The most signals to keep of each class. By default as for `load`.
        annotations: A file of seizure times, to use in place of those near the recordings.
        intracranial: True if the electrodes are intracranial. By default inferred from the labels.
        reading: Further options of `sparsejax.data.ReadOptions` by name, such as `seizure_start`.
            In a config file they stand at the top level.

    Raises:
        InputError: If a method or setting is unknown, or the grid has over 100,000 cells.

    Example:
        >>> SweepConfig({"src": {"penalty": [0.01, 0.1]}}, seeds=[0, 1]).points("src")
        [{'penalty': 0.01}, {'penalty': 0.1}]
    """

    methods: Mapping[MethodLike, Mapping[str, Any]]
    data: str = "simulated"
    tasks: Sequence[str] = ()
    splits: Sequence[str] = ("grouped",)
    snr_db: Sequence[float] = (math.inf,)
    seeds: Sequence[int] = (0,)
    folds: int | None = None
    nested: bool = False
    inner_folds: int = 3
    rate: float | None = None
    channels: Sequence[str] | None = None
    window: float | None = None
    per_class: int | None = None
    annotations: str | None = None
    intracranial: bool | None = None
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        lists = {
            "methods": _grids(self.methods),
            "tasks": _texts("tasks", self.tasks),
            "splits": _values("splits", self.splits),
            "snr_db": [_decibels(level) for level in _values("snr_db", self.snr_db)],
            "seeds": _values("seeds", self.seeds),
            "channels": _texts("channels", self.channels or ()) or None,
        }
        for name, value in lists.items():
            object.__setattr__(self, name, value)
        for name in ("data", "annotations"):
            if isinstance(getattr(self, name), os.PathLike):
                object.__setattr__(self, name, os.fspath(getattr(self, name)))
        if not isinstance(self.annotations, str | None):
            raise InputError(f"annotations must be one path as text, not {self.annotations!r}")
        if not isinstance(self.data, str):
            raise InputError(f"data must be simulated, bonn or one path as text, not {self.data!r}")
        for split in self.splits:
            check_choice("split", split, SPLITS)
        for seed in self.seeds:
            check_count("a seed", seed, least=0)
            if seed >= 2**32:
                raise InputError(f"the seed {seed} is too large: keep seeds under 2**32")
        check_choice("value of nested", self.nested, (True, False))
        if not isinstance(self.reading, Mapping):
            raise InputError(f"reading must be a table of options, not {self.reading!r}")
        for name in self.reading:
            check_choice("reading option", name, READ_OPTIONS)
        ReadOptions(**{"intracranial": self.intracranial, **self.reading})
        check_count("inner_folds", self.inner_folds, least=2)
        if self.folds is not None:
            check_count("folds", self.folds, least=2)
        if self.per_class is not None:
            check_count("per_class", self.per_class)
        for name in ("rate", "window"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), positive=True)
        axes = (self.tasks or [""], self.splits, self.snr_db, self.seeds)
        points = sum(math.prod(map(len, grid.values())) for grid in self.methods.values())
        if (cells := points * math.prod(map(len, axes))) > MOST_CELLS:
            raise InputError(f"the grid has {cells:,} cells: cut it to at most {MOST_CELLS:,}")

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a config file. A method that it names by address is imported.

        Args:
            path: A TOML or JSON file whose keys are the fields of this class and of `reading`, or
                a sweep's `results.json`. Relative paths in it may start from its own folder.

        Returns:
            The config.

        Raises:
            InputError: If the file is missing or malformed, or has an unknown key.
        """
        file = Path(path)
        try:
            content = file.read_bytes()
            text = content.decode(json.detect_encoding(content))
            fields = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}: give a sweep's config file") from None
        except ValueError as error:
            bare = re.search(rb"^\[methods\.[^\"'\]]*:", content, re.MULTILINE)
            hint = ': put an address in quotes, as [methods."net.py:Net"]' if bare else ""
            raise InputError(f"{file} is not TOML or JSON in UTF-8: {error}{hint}") from None
        try:
            if (version := fields.pop("format", FORMAT)) != FORMAT:
                raise InputError(f"format {version!r} is not {FORMAT}: upgrade sparsejax")
            if "paired_tests" in fields:
                raise InputError("holds a comparison: give it to `sparsejax compare --config`")
            fields = fields.get("settings", {}) if "rows" in fields else fields
            own = [field.name for field in dataclasses.fields(cls)]
            for name in fields:
                check_choice("key", name, dict.fromkeys([*own, *READ_OPTIONS]))
            methods = _beside(file.parent, fields.pop("methods", {}))
            reading = {name: fields.pop(name) for name in list(fields) if name not in own}
            config = override(cls(methods, **fields), reading)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        beside: dict[str, Any] = {
            name: str(file.parent / given)
            for name, given in (("data", config.data), ("annotations", config.annotations))
            if given and given not in ("simulated", "bonn") and (file.parent / given).exists()
        }
        return dataclasses.replace(config, **beside)

    def points(self, method: MethodLike) -> list[dict[str, Any]]:
        """List every combination of the values given for a method's settings.

        Args:
            method: A key of `methods`, or the name that it has in the results.

        Returns:
            The settings of each point of its grid, by name.
        """
        grid = self._grid(method)
        return [
            dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())
        ]

    def swept(self, method: MethodLike) -> list[str]:
        """List the settings of a method that take more than one value.

        Args:
            method: A key of `methods`, or the name that it has in the results.

        Returns:
            The names of those settings.
        """
        return [setting for setting, values in self._grid(method).items() if len(values) > 1]

    def _grid(self, method: MethodLike) -> Mapping[str, Any]:
        if method not in self.methods:
            method = {name: key for key, name in method_names(self).items()}[method]
        return self.methods[method]


Config = TypeVar("Config", bound=SweepConfig)


def override(config: Config, changes: Mapping[str, Any]) -> Config:
    """The config with some fields or reading options replaced."""
    own = {k: v for k, v in changes.items() if k in SweepConfig.__dataclass_fields__}
    reading = {k: v for k, v in changes.items() if k not in own}
    kept = {k: v for k, v in config.reading.items() if k not in own}
    return dataclasses.replace(config, **own, reading=kept | reading)


def load_options(config: SweepConfig) -> dict[str, Any]:
    """The keyword arguments of `load` that the config gives."""
    return {name: getattr(config, name) for name in _LOADING} | dict(config.reading)


def method_names(config: SweepConfig) -> dict[MethodLike, str]:
    """For each key of `config.methods`, its name in the results. Namesakes are numbered."""
    names: dict[MethodLike, str] = {}
    for key in config.methods:
        name = resolve(key).name
        numbered = (name if count == 1 else f"{name}-{count}" for count in itertools.count(1))
        names[key] = next(free for free in numbered if free not in names.values())
    return names


def as_plain_values(config: SweepConfig) -> dict[str, Any]:
    """The config as `results.json` holds it. A class is written as its address, if it has one."""
    fields = {field.name: getattr(config, field.name) for field in dataclasses.fields(config)}
    methods: dict[str, Any] = {}
    for key, name in method_names(config).items():
        address = method_address(resolve(key)) if isinstance(key, type) else None
        address = key if isinstance(key, str) else address
        methods[address if address and address not in methods else name] = config.methods[key]
    return fields | {"methods": methods}


def _beside(folder: Path, methods: Any) -> Any:
    """The methods of a config file, whose own files are sought first in the config's folder."""

    def locate(name: Any) -> Any:
        place, _, attribute = name.rpartition(":") if isinstance(name, str) else ("", "", "")
        if place.endswith(".py") and (folder / place).is_file():
            return f"{folder / place}:{attribute}"
        top = place.partition(".")[0]
        if top and ((folder / f"{top}.py").is_file() or (folder / top).is_dir()):
            search_also(folder.absolute())
        return name

    if isinstance(methods, Mapping):
        return {locate(name): grid for name, grid in methods.items()}
    return [locate(name) for name in methods] if isinstance(methods, list) else locate(methods)


def _grids(methods: Any) -> dict[MethodLike, dict[str, list[Any]]]:
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        for method in listed:
            resolve(method)
        methods = {method: {} for method in listed}
    if not methods:
        raise InputError("there are no methods: add a table such as [methods.src]")
    grids = {}
    for key, grid in methods.items():
        name, known = resolve(key).name, default_settings(key)
        if not isinstance(grid, Mapping):
            raise InputError(f"methods.{name} must be a table of settings, not {grid!r}")
        for setting in grid:
            if setting not in known and setting in (
                *SweepConfig.__dataclass_fields__,
                *READ_OPTIONS,
            ):
                raise InputError(f"{setting} is not a setting of {name}: put it above [methods.*]")
            check_choice(f"{name} setting", setting, known)
        grids[key] = {k: _values(f"{name}.{k}", values) for k, values in grid.items()}
    return grids


def _values(name: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        given = _range(name, given)
    given = given.tolist() if hasattr(given, "tolist") else given
    listed = given if isinstance(given, list | tuple | range) else [given]
    if not listed:
        raise InputError(f"{name} is an empty list: give at least one value")
    return list(dict.fromkeys(_plain(name, value) for value in listed))


def _plain(name: str, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return tuple(_plain(name, item) for item in value)
    if value is not None and not isinstance(value, str | int | float):
        raise InputError(f"{name} holds {value!r}: give numbers, text or lists of them")
    return value


def _range(name: str, given: Mapping[str, Any]) -> list[Any]:
    start, stop, count = (given.get(part) for part in ("from", "to", "count"))
    ends = [end for end in (start, stop) if isinstance(end, int | float) and math.isfinite(end)]
    if len(ends) < 2 or set(given) - {"from", "to", "count", "scale"}:
        example = '{from = 0.01, to = 1.0, count = 5, scale = "log"}'
        raise InputError(f"{name} is not a range: write one like {example}")
    check_count(f"the count of {name}", count)
    scale = given.get("scale", "linear")
    check_choice("scale", scale, ("linear", "log"))
    if scale == "log" and min(ends) <= 0:
        raise InputError(f"{name} is a log range, so both ends must be above 0")
    space: Any = np.geomspace if scale == "log" else np.linspace
    values = space(*ends, min(given["count"], MOST_CELLS + 1))
    if all(isinstance(end, int) for end in ends):
        return [round(value) for value in values]
    # Six digits read well, and keep a cell's key the same under any maths library.
    return [float(f"{value:.6g}") for value in values]


def _texts(name: str, given: Any) -> list[str]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(text, str) for text in listed):
        raise InputError(f"{name} must be a list of names in quotes, not {given!r}")
    return listed


def _decibels(level: Any) -> float:
    if level in (None, "none", "inf"):
        return math.inf
    if not isinstance(level, numbers.Real) or not float(level) > -math.inf:
        raise InputError(f"snr_db must hold decibels, or inf for no noise, not {level!r}")
    return float(level)
