"""The look that all plots share. No global matplotlib state is touched, and pyplot is not used."""

import io
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook even where pyplot has never been imported."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    """A figure of that many inches, and its axes as `Figure.subplots` gives them."""
    figure = _Figure(figsize=(width, height), dpi=110, layout="constrained")
    axes = figure.subplots(*grid, **options)
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize=9)
        one.set_axisbelow(True)
    return figure, axes


def use_log_x(axes: Any, low: float, high: float) -> None:
    """A logarithmic horizontal axis, with enough plain numbers for data from `low` to `high`."""
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def plain(text: str, limit: int = 40) -> str:
    """A user's text as a label: shortened, printable, and never read as mathematics."""
    short = text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"
    return "".join(c if c.isprintable() else " " for c in short).replace("$", r"\$")
