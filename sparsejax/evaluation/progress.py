"""Progress on standard error: a bar for a person, and plain lines for a log."""

import sys
from types import TracebackType
from typing import Self

from tqdm import tqdm


class Progress:
    """Counts finished fits."""

    def __init__(self, total: int, shown: bool) -> None:
        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._logged = shown and not live
        self._total, self._done = total, 0
        self._bar = tqdm(total=total, unit="fit", leave=False, disable=not (shown and live))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._bar.close()

    def doing(self, activity: str) -> None:
        self._bar.set_description(activity)

    def advance(self, fits: int) -> None:
        self._done += fits
        self._bar.update(fits)

    def finished(self, what: str) -> None:
        if self._logged:
            print(f"[{self._done}/{self._total} fits] {what}", file=sys.stderr, flush=True)
