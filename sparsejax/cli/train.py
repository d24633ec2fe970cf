"""Fit a seizure detector on annotated recordings. Those without annotations add background."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import define_shared_flags, find_data
from sparsejax.detection import defaults
from sparsejax.errors import InputError
from sparsejax.methods.registry import METHODS

if TYPE_CHECKING:
    from sparsejax.detection import Detector

_SETTINGS = (
    *("channels", "rate", "window", "hop", "smoothing", "merge_gap"),
    *("false_alarms", "sensitivity", "examples", "folds", "hours", "absolute"),
)
_MOST_ROWS = 8


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    define_shared_flags(values)
    flags.DEFINE_string("annotations", None, "A file to use in place of those in --data.", **own)
    flags.DEFINE_string(
        "method",
        "spectral_src",
        f"One of {', '.join(METHODS)}, or your own as module:Class or file.py:Class.",
        **own,
    )
    flags.DEFINE_multi_string("set", [], "The method's settings, such as atoms=512", **own)
    flags.DEFINE_list("channels", None, "The only ones to judge; by default any.", **own)
    flags.DEFINE_float("rate", None, "Hertz to resample to; by default 64.", **own)
    flags.DEFINE_float("window", defaults.WINDOW, "Seconds in a window.", **own)
    flags.DEFINE_float("hop", None, "Seconds between windows; by default half a window.", **own)
    flags.DEFINE_float(
        "smoothing", defaults.SMOOTHING, "Seconds in the running median of scores.", **own
    )
    flags.DEFINE_float(
        "merge_gap", defaults.MERGE_GAP, "Join detections up to so many seconds apart.", **own
    )
    flags.DEFINE_integer(
        "examples", defaults.EXAMPLES, "Real windows of each class to learn from.", **own
    )
    flags.DEFINE_integer(
        "folds", defaults.FOLDS, "The most parts left out to choose the threshold.", **own
    )
    flags.DEFINE_float(
        "hours", defaults.HOURS, "The most background to count false alarms on.", **own
    )
    flags.DEFINE_boolean(
        "absolute", False, "Judge windows in microvolts, and not against a baseline.", **own
    )
    flags.DEFINE_integer("seed", 0, "Decides the examples and the fit.", 0, 2**32 - 1, **own)
    flags.DEFINE_string("out", "model.npz", "The model file to write.", **own)


def run(values: flags.FlagValues) -> None:
    import jax

    from sparsejax.detection import train_detector
    from sparsejax.detection.summary import detector_facts, detector_lines
    from sparsejax.evaluation.comparison import align
    from sparsejax.evaluation.settings import configure
    from sparsejax.report.results import check_folder
    from sparsejax.saving import save

    out = Path(values.out)
    if out.is_dir() or (out.exists() and out.suffix != ".npz"):
        raise InputError(f"{out} exists and is no model file: give a name such as --out=model.npz")
    check_folder(out.parent)
    (method,) = configure([values.method], values.set)
    recordings = find_data(values, range(4), annotations=values.annotations)
    settings: dict[str, Any] = {name: values[name].value for name in _SETTINGS}
    key = jax.random.key(values.seed)
    detector = train_detector(recordings, method, key=key, progress=True, **settings)
    save(out, detector)

    print(f"Trained {method.name} on {detector.trained_on}.")
    print(*detector_lines(detector_facts(detector), detector.layout.rate)[:2], sep="\n")
    print(
        f"\nWith {detector.left_out} left out in turn, on {detector.background_hours:.2f} h of"
        " background (the choice makes these optimistic):"
    )
    print(
        align(
            [
                ["", "threshold", "seizures found", "false alarms per day", "95% upper bound"],
                *_rows(detector),
            ]
        )
    )
    print(f"\nwrote {out}, with the threshold marked *")


def _rows(detector: "Detector") -> list[list[str]]:
    """The chosen point, and a few more at which the share of seizures found changes."""
    from sparsejax.detection.training.thresholds import upper_bound

    chosen = next(point for point in detector.trade_off if point.threshold == detector.threshold)
    points = [point for point in detector.trade_off if point.sensitivity >= chosen.sensitivity / 2]
    points = sorted({point.sensitivity: point for point in reversed(points)}.values(), reverse=True)
    return [
        [
            *("*" * (p == chosen), f"{p.threshold:.3g}", f"{p.sensitivity:.0%}"),
            f"{p.false_alarms:.1f}",
            f"{upper_bound(p.false_alarms, detector.background_hours):.1f}",
        ]
        for p in sorted({chosen, *points[:: -(-len(points) // _MOST_ROWS)]}, reverse=True)
    ]
