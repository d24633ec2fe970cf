"""The figures of docs/methods/shift-src.md.

python -m experiments.shift_src --data=bonn --recordings=chbmit-excerpts
"""

import jax
import numpy as np
from absl import flags

import sparsejax as sj
from experiments.recordings import run_script
from experiments.study import Table
from sparsejax.cli.devices import use_every_core
from sparsejax.evaluation import metrics

_DATA = flags.DEFINE_string("data", None, "`bonn`, or a folder of the five sets.")
_RECORDINGS = flags.DEFINE_string("recordings", None, "A folder of annotated recordings.")
_SEEDS = flags.DEFINE_multi_integer("seed", [101, 102, 103], "Decides the folds and the fits.")


def segments(source: str, seeds: list[int]) -> Table:
    """Grouped accuracy, and the same under shuffled labels, with the largest class's share."""
    rows = []
    for task in ("AB-CD-E", "A-B-C-D-E"):
        data = sj.load(source, task)
        runs = [*((data, seed) for seed in seeds), (data.shuffle_labels(seeds[0]), seeds[0])]
        *real, shuffled = (
            sj.cross_validate("shift_src", own, key=jax.random.key(seed), split="grouped").accuracy
            for own, seed in runs
        )
        largest = int(np.bincount(data.labels).max()) / len(data)
        figures = [*real, sum(real) / len(real), shuffled, largest]
        rows.append([task, *(f"{100 * figure:.1f}" for figure in figures)])
    header = ["Task", *(f"Seed {seed}" for seed in seeds), "Mean", "Shuffled", "Largest class"]
    return Table("Accuracy of shift_src in %, grouped split", header, rows)


def windows(source: str, seed: int) -> Table:
    """The AUC of 4 s windows with one subject left out."""
    data, rows = sj.load(source), []
    own = np.unique(data.subjects or ())[:, None] == np.array(data.subjects or ())
    for name in ("dlwh", "shift_src", "spectral_src"):
        scores = sj.cross_validate(name, data, key=jax.random.key(seed), split="subject").scores
        each = [metrics.measure(data.labels[mine], scores[mine])["auc"] for mine in own]
        figures = np.nanmean(each), np.nanmin(each), metrics.measure(data.labels, scores)["auc"]
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
    title = f"AUC of {len(data)} windows, with one of {len(own)} subjects left out"
    return Table(title, ["Method", "Mean of subjects", "Worst subject", "Pooled"], rows)


def main() -> None:
    if not (_DATA.value or _RECORDINGS.value):
        raise sj.InputError("give --data, --recordings or both")
    use_every_core()
    if _RECORDINGS.value:
        print(windows(_RECORDINGS.value, _SEEDS.value[0]), end="\n\n", flush=True)
    if _DATA.value:
        print(segments(_DATA.value, _SEEDS.value))


if __name__ == "__main__":
    run_script(main)
