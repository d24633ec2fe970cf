"""Reading a comparison's `results.json`, to run it again and to say what has changed since."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparsejax.archive import as_tuples
from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError
from sparsejax.evaluation import Comparison
from sparsejax.methods.base import Method
from sparsejax.methods.identity import plain_value, source_digest
from sparsejax.methods.registry import default_settings, make_method, resolve
from sparsejax.report.results import FORMAT, describe_run
from sparsejax.report.tables import strict_json

_DATA_FACTS = ("signals", "samples", "rate", "channels", "classes", "groups", "subjects")
_SHUFFLED = " with shuffled labels"


class StoredComparison:
    """What an earlier `compare` or `write_comparison` recorded.

    Attributes:
        flags: The flags of `compare` that ask for the same run, but for its methods and folder.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path, "results.json") if Path(path).is_dir() else Path(path)
        try:
            self._record = json.loads(self._path.read_bytes())
            newer, swept = self._record["format"] > FORMAT, "best" in self._record
            self.flags = {} if newer or swept else self._flags()
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}: give a results.json") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{self._path} is not a results.json that compare wrote: a grid of settings goes to"
                " `sparsejax sweep --config`"
            ) from None
        if newer:
            raise InputError(f"{self._path} has a newer format: upgrade sparsejax")
        if swept:
            raise InputError(f"{self._path} holds a sweep: give it to `sparsejax sweep --config`")

    @property
    def folder(self) -> Path:
        """The folder that holds the record."""
        return self._path.parent

    def addresses(self) -> list[str]:
        """The addresses of the user's own methods, which `methods` would import."""
        found = (self._address(row) for row in self._first_panel())
        return list(dict.fromkeys(address for address in found if ":" in address))

    def methods(self, wanted: list[str] | None = None) -> list[Method]:
        """The recorded methods, or those `wanted`, each with the settings that it had then."""
        rows = self._first_panel()
        if wanted is None:
            return [self._method(row, self._address(row)) for row in rows]
        methods = []
        for name in dict.fromkeys(wanted):
            own = [row for row in rows if row["method"] == resolve(name).name]
            methods += [self._method(row, name) for row in own] or [make_method(name)]
        return methods

    def differences(self, datasets: list[Dataset], methods: list[Method]) -> list[str]:
        """One line for each way in which the data, code, versions or devices have changed."""
        then, now = self._record, describe_run(datasets, methods, {})
        lines = list(_data_differences(then["data"], strict_json(now["data"])))
        sources = {(row["method"], row.get("source")) for row in then["rows"]}
        lines += [
            f"the code of {method.name} has changed"
            for method in methods
            if any(name == method.name and source for name, source in sources)
            and (method.name, source_digest(method)) not in sources
        ]
        lines += [
            f"{name} was {version}, and is {now['versions'][name]}"
            for name, version in then["versions"].items()
            if now["versions"].get(name, version) != version
        ]
        if then["devices"] != now["devices"]:
            was, is_now = (f"{len(x['devices'])} × {x['devices'][0]}" for x in (then, now))
            lines.append(f"the devices were {was}, and are {is_now}")
        return lines

    def verdict(self, comparison: Comparison) -> list[str]:
        """Whether the new figures are the recorded ones."""
        recorded = {_row_key(row): row for row in self._record["rows"]}
        pairs = [(recorded.get(_row_key(row)), row) for row in strict_json(comparison.rows())]
        lines = [
            f"{new['label']} on {new['task']}, {new['split']} split: accuracy was"
            f" {old['accuracy']:.1%} and is {new['accuracy']:.1%}; AUC was {old['auc']:.4f} and is"
            f" {new['auc']:.4f}"
            for old, new in pairs
            if old and (old["confusion"], old["auc"]) != (new["confusion"], new["auc"])
        ]
        same = sum(old is not None for old, _ in pairs) - len(lines)
        unmatched = len(pairs) - same - len(lines)
        head = f"{same} of {len(pairs)} results have the recorded confusion matrix and AUC"
        return [head + f"; {unmatched} had no record with their settings" * (unmatched > 0), *lines]

    def _flags(self) -> dict[str, Any]:
        """The recorded flags. Results written from Python have none, but their rows say enough."""
        rows, data = self._record["rows"], self._record["data"]
        flags = dict(self._record["settings"])
        if not {"data", "task", "split", "folds"} <= flags.keys():
            counts = {len(row["folds"]) for row in rows}
            flags = {
                "data": data[0]["source"].removesuffix(_SHUFFLED),
                "shuffle_labels": data[0]["source"].endswith(_SHUFFLED),
                "task": [one["task"] for one in data],
                "split": list(dict.fromkeys(row["split"] for row in rows)),
                "folds": counts.pop() if len(counts) == 1 else None,
                "seed": self._record["seed"],
            } | flags
        if not self._first_panel() or not self._record["versions"] or not self._record["devices"]:
            raise ValueError
        for name in ("data", "annotations"):
            if flags.get(name) not in (None, "simulated", "bonn"):
                flags[name] = self._located(flags[name])
        own = ("methods", "set", "out", "config", "cache")
        return {name: value for name, value in flags.items() if name not in own}

    def _first_panel(self) -> list[dict[str, Any]]:
        rows = self._record["rows"]
        return [r for r in rows if (r["task"], r["split"]) == (rows[0]["task"], rows[0]["split"])]

    def _located(self, path: str) -> str:
        """A relative path as it is, or else from the folder that `--out` probably started from."""
        places = (Path(path), *(folder / path for folder in self._path.absolute().parents[:2]))
        found = next((place for place in places if place.exists()), places[0])
        return path if found is places[0] else str(found)

    def _address(self, row: dict[str, Any]) -> str:
        if (address := row.get("address", row["method"])) is None:
            raise InputError(
                f"{row['method']} was defined in a script or notebook: put it in a file, and list"
                " the methods with --methods=file.py:Class,..."
            )
        place, _, name = address.rpartition(":")
        return f"{self._located(place)}:{name}" if place.endswith(".py") else address

    def _method(self, row: dict[str, Any], name: str) -> Method:
        """Settings at their defaults are left alone, since a function was only named there."""
        defaults = default_settings(name)
        changed = {
            setting: float(value) if value in ("inf", "-inf") else as_tuples(value)
            for setting, value in row["settings"].items()
            if setting not in defaults or value != strict_json(plain_value(defaults[setting]))
        }
        for setting, value in changed.items():
            default = defaults.get(setting)
            described = isinstance(plain_value(default), str) and not isinstance(default, str)
            if described and isinstance(value, str) and value != "passthrough":
                raise InputError(
                    f"{row['method']} had {setting}={value}, which a record can only name: make"
                    " that its default again"
                )
        return make_method(name, **changed)


def _row_key(row: dict[str, Any]) -> str:
    return json.dumps([row["method"], row["task"], row["split"], row.get("label") or row["method"]])


def _data_differences(then: list[dict[str, Any]], now: list[dict[str, Any]]) -> Iterator[str]:
    recorded = {one["task"]: one for one in then}
    for new in now:
        if (old := recorded.get(new["task"])) is None:
            yield f"task {new['task']} is not in the record"
        elif old["digest"] != new["digest"]:
            facts = [
                f"{k} {old.get(k)} then, {new[k]} now" for k in _DATA_FACTS if old.get(k) != new[k]
            ]
            detail = "; ".join(facts) or "the same sizes, with other samples, labels or groups"
            yield f"the data of task {new['task']} differs: {detail}"
