"""Progress on standard error: a bar for a person, and plain lines for a log."""

import sys
import threading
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
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            threading.Thread(target=self._tick, daemon=True).start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._closed.set()
        self._bar.close()

    def _tick(self) -> None:
        """Keep the bar's clock running, so that a long compilation does not look like a hang."""
        while not self._closed.wait(1):
            self._bar.refresh()

    def doing(self, activity: str) -> None:
        self._bar.set_description(activity)

    def advance(self, fits: int) -> None:
        self._done += fits
        self._bar.update(fits)

    def finished(self, what: str) -> None:
        if self._logged:
            print(f"[{self._done}/{self._total} fits] {what}", file=sys.stderr, flush=True)
