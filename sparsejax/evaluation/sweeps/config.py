"""What a sweep covers, and the file that says so."""

import dataclasses
import itertools
import json
import math
import numbers
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparsejax.errors import InputError, check_choice, check_count, check_number
from sparsejax.evaluation.folds import SPLITS
from sparsejax.methods.registry import default_settings

FORMAT = 1
MOST_CELLS = 100_000


@dataclasses.dataclass(frozen=True)
class SweepConfig:
    """A grid: every method and setting, on every task, split, noise level and seed.

    A single value may stand for a list of one.

    Attributes:
        methods: For each method's name, the values of each setting to try: a list, or a range
            `{"from": 0.001, "to": 1, "count": 10, "scale": "log"}`.
        data: As for `load`, and likewise `rate`, `channels`, `window`, `per_class`,
            `annotations` and `intracranial`.
        snr_db: Levels of added white noise; infinity adds none.
        nested: Also choose the settings inside each training fold, by `inner_folds` folds.
    """

    methods: Mapping[str, Mapping[str, Any]]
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
        check_choice("value of intracranial", self.intracranial, (True, False, None))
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
        """Read a TOML or JSON file. Relative paths in it may start from the file's folder."""
        file = Path(path)
        try:
            content = file.read_bytes()
            text = content.decode(json.detect_encoding(content))
            fields = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}: give a sweep's config file") from None
        except ValueError as error:
            raise InputError(f"{file} is not TOML or JSON in UTF-8: {error}") from None
        try:
            if (version := fields.pop("format", FORMAT)) != FORMAT:
                raise InputError(f"format {version!r} is not {FORMAT}: upgrade sparsejax")
            for name in fields:
                check_choice("key", name, [field.name for field in dataclasses.fields(cls)])
            config = cls(fields.pop("methods", {}), **fields)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        beside: dict[str, Any] = {
            name: str(file.parent / given)
            for name, given in (("data", config.data), ("annotations", config.annotations))
            if given and given not in ("simulated", "bonn") and (file.parent / given).exists()
        }
        return dataclasses.replace(config, **beside)

    def points(self, method: str) -> list[dict[str, Any]]:
        """Every combination of the values given for a method's settings."""
        grid = self.methods[method]
        return [
            dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())
        ]

    def swept(self, method: str) -> list[str]:
        """The settings of a method that take more than one value."""
        return [setting for setting, values in self.methods[method].items() if len(values) > 1]


def _grids(methods: Any) -> dict[str, dict[str, list[Any]]]:
    if not isinstance(methods, Mapping):
        methods = {name: {} for name in _texts("methods", methods)}
    if not methods:
        raise InputError("there are no methods: add a table such as [methods.src]")
    grids = {}
    for name, grid in methods.items():
        known = default_settings(name)
        if not isinstance(grid, Mapping):
            raise InputError(f"methods.{name} must be a table of settings, not {grid!r}")
        for setting in grid:
            if setting not in known and setting in SweepConfig.__dataclass_fields__:
                raise InputError(f"{setting} is not a setting of {name}: put it above [methods.*]")
            check_choice(f"{name} setting", setting, known)
        grids[name] = {k: _values(f"{name}.{k}", values) for k, values in grid.items()}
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
