"""Sheykhivand et al. 2020: one CBWRLSU dictionary of 4097 by 6000 for each Bonn set.

python -m experiments.sheykhivand2020 --data=bonn

The nine scenarios share the five dictionaries of a fold, so they come from one five-class run.
"""

import numpy as np

from experiments.baselines import SVM, Network
from experiments.study import Run, Study, Table, beside, main
from sparsejax.methods.cbwrlsu import CBWRLSU

ALL_SETS = "A-B-C-D-E"
HARDEST = "AB-CD"
SCENARIOS = ("A-E", "B-E", "B-D-E", "C-E", "D-E", "AB-E", "CD-E", HARDEST, "ABCD-E")
FIGURES = ("accuracy", "sensitivity", "specificity")
ATOMS, SPARSITY = 6000, 10

PUBLISHED = dict.fromkeys(SCENARIOS, (100.0, 100.0, 100.0)) | {HARDEST: (95.0, 95.45, 95.0)}
# The paper plots its sweeps; these are the points that its text gives.
BY_SPARSITY = dict.fromkeys((1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)) | {SPARSITY: 95}
BY_ATOMS = dict.fromkeys((100, 1000, 3000, 4097, 5000, 6000, 8000, 10000, 12000)) | {
    4097: 82,
    ATOMS: 95,
}
NOISE_LEVELS = (-20, -12, -8, -4, 0, 4, 12, 20)
BASELINE_TASKS = ("A-E", "B-D-E", HARDEST)
BASELINES = {
    "SVM, raw samples": (SVM(raw=True), (89.7, 92.2, 81.9)),
    "Network, raw samples": (Network(raw=True), (94.3, 94, 88.4)),
    "SVM, time features": (SVM(raw=False), (95.4, 94.1, 91.9)),
    "Network, time features": (Network(raw=False), (98.7, 96, 93.2)),
}


def merge(run: Run, sets: str, task: str) -> Run:
    """Turn a run with one class to each of `sets` into a run of `task`.

    A merged class scores what the best of its sets does.
    """
    letters = sets.split("-")
    classes = [[letters.index(letter) for letter in name] for name in task.split("-")]
    labels = np.select([np.isin(run.labels, own) for own in classes], range(len(classes)), -1)
    scores = np.stack([run.scores[:, own].max(axis=1) for own in classes], axis=1)
    return Run(labels[labels >= 0], scores[labels >= 0], run.seconds)


def scenarios(study: Study) -> Table:
    run, rows = study.run(_method(study), ALL_SETS), []
    for task in SCENARIOS:
        ours = [merge(run, ALL_SETS, task).figure(name) for name in FIGURES]
        rows.append([task, *map(beside, ours, PUBLISHED[task])])
    return Table("The nine scenarios, in % (Table 2)", ["Task", *FIGURES], rows)


def sparsity(study: Study) -> Table:
    counts = study.some(BY_SPARSITY, SPARSITY)
    runs = [study.run(_method(study, sparsity=k), HARDEST, sweep=True) for k in counts]
    cells = [beside(run.figure(), BY_SPARSITY[k]) for k, run in zip(counts, runs, strict=True)]
    title = f"{HARDEST} by sparsity, {study.swept} (Figure 9)"
    return Table(title, ["Sparsity", *map(str, counts)], [["Accuracy, %", *cells]])


def sizes(study: Study) -> Table:
    counts = study.some(BY_ATOMS)
    runs = [study.run(_method(study, atoms=m), HARDEST, sweep=True) for m in counts]
    cells = [beside(run.figure(), BY_ATOMS[m]) for m, run in zip(counts, runs, strict=True)]
    title = f"{HARDEST} by dictionary size, {study.swept} (Figure 10)"
    return Table(title, ["Atoms", *map(str, counts)], [["Accuracy, %", *cells]])


def noise(study: Study) -> Table:
    levels = study.some(NOISE_LEVELS)
    runs = [study.run(_method(study), ALL_SETS, snr_db=level, sweep=True) for level in levels]
    rows = [
        [task, *(beside(merge(run, ALL_SETS, task).figure()) for run in runs)] for task in SCENARIOS
    ]
    title = f"Accuracy in % under white noise, {study.swept} (Figure 11: over 80 from -4 dB up)"
    return Table(title, ["Task", *(f"{level} dB" for level in levels)], rows)


def baselines(study: Study) -> Table:
    tasks, run = study.some(BASELINE_TASKS), study.run(_method(study), ALL_SETS)
    own = [beside(merge(run, ALL_SETS, task).figure(), PUBLISHED[task][0]) for task in tasks]
    rows = [["CBWRLSU, raw samples", *own]]
    for name, (method, published) in study.some(BASELINES.items(), *list(BASELINES.items())[1:3]):
        ours = [study.run(method, task).figure() for task in tasks]
        rows.append([name, *map(beside, ours, published)])
    return Table("Accuracy in % beside other classifiers (Table 6)", ["Method", *tasks], rows)


def _method(study: Study, atoms: int = ATOMS, sparsity: int = SPARSITY) -> CBWRLSU:
    return CBWRLSU(atoms=min(atoms, 100) if study.quick else atoms, sparsity=sparsity)


TABLES = {table.__name__: table for table in (scenarios, sparsity, sizes, noise, baselines)}

if __name__ == "__main__":
    main(TABLES)
