"""Every method at its defaults: published, random-split and grouped-split accuracy side by side.

python -m experiments.results --data=bonn

Each figure is a mean and a standard deviation over --seed and the two seeds after it.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from experiments import li2019, peng2019, sheykhivand2020, wang2011
from experiments.study import Run, Study, Table, main
from sparsejax.methods.registry import METHODS, make_method

TASKS = ("A-E", "B-E", "C-E", "D-E", "ABCD-E", "AB-CD-E", "A-B-C-D-E")
SEEDS = 3

_PENG = peng2019.PUBLISHED["accuracy"]
PUBLISHED: dict[str, dict[str, float]] = {
    "dlwh": {task: figures[0][-1] for task, figures in _PENG.items()},
    "src": {task: figures[1][-1] for task, figures in _PENG.items()},
    "cbwrlsu": {task: figures[0] for task, figures in sheykhivand2020.PUBLISHED.items()},
    "gabor_bayes": {"A-E": wang2011.BY_NOISE[0][0]},
    "texture_svm": dict(zip(li2019.CASES, li2019.ACCURACY, strict=True)),
}


def splits(study: Study) -> Table:
    rows = []
    for task in study.some(TASKS):
        for name in study.some(METHODS, "gabor_bayes"):
            published = PUBLISHED.get(name, {}).get(task)
            ours = [
                _over_seeds(study, functools.partial(run_task, name=name, task=task, split=split))
                for split in ("random", "grouped")
            ]
            rows.append([task, f"`{name}`", "" if published is None else f"{published:g}", *ours])
    header = ["Task", "Method", "Published", "Random split", "Grouped split"]
    return Table(f"Accuracy in %, mean ± SD of {SEEDS} seeds", header, rows)


def shuffled(study: Study) -> Table:
    rows = []
    for name in study.some(METHODS, "gabor_bayes"):
        run = functools.partial(Study.run, method=make_method(name), task="A-E", shuffled=True)
        rows.append([f"`{name}`", _over_seeds(study, run)])
    return Table("A-E with shuffled labels, where chance is 50%", ["Method", "Accuracy, %"], rows)


def run_task(study: Study, name: str, task: str, split: str) -> Run:
    """One method at its defaults. As in its paper, CBWRLSU's tasks share five dictionaries."""
    if name != "cbwrlsu":
        return study.run(make_method(name), task, split=split)
    sets = sheykhivand2020.ALL_SETS
    return sheykhivand2020.merge(study.run(make_method(name), sets, split=split), sets, task)


def _over_seeds(study: Study, run: Callable[[Study], Run]) -> str:
    studies = [dataclasses.replace(study, seed=study.seed + step) for step in range(SEEDS)]
    figures = [100 * run(one).figure() for one in studies]
    return f"{np.mean(figures):.1f} ± {np.std(figures, ddof=1):.1f}"


TABLES = {table.__name__: table for table in (splits, shuffled)}

if __name__ == "__main__":
    main(TABLES)
