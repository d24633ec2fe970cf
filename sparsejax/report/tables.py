"""CSV and JSON that other programs read safely."""

import csv
import json
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sparsejax.files import atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a table atomically, row by row.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers are written
    as they are, so pass them as numbers; None and NaN leave the cell empty.
    """
    with (
        atomic_path(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def write_json(path: str | os.PathLike[str], value: Any) -> None:
    """Write strict JSON atomically: NaN becomes null, and an infinity the text "inf" or "-inf"."""
    with atomic_path(path) as draft:
        Path(draft).write_text(json.dumps(strict_json(value), indent=1, allow_nan=False) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        risky = value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else value
    return None if value != value else value


def strict_json(value: Any) -> Any:
    """`value` as it would be read back from the file that `write_json` writes."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if hasattr(value, "tolist"):
        return strict_json(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
