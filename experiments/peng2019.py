"""Peng et al. 2019 on the Bonn sets: DLWH beside SRC.

python -m experiments.peng2019 --data=bonn

The paper's "dictionary size" is read as the length of a segment.
"""

from collections.abc import Sequence

from experiments.study import Study, Table, beside, main
from sparsejax.methods.dlwh import DLWH
from sparsejax.methods.src import SRC

TASKS = ("A-E", "B-E", "C-E", "D-E")
LENGTHS = (173, 256, 512, 1024, 2048, 4096)
METHODS = (DLWH, SRC)

# Table 3: for each task, DLWH's figures at the six lengths, then SRC's.
PUBLISHED: dict[str, dict[str, Sequence[Sequence[float]]]] = {
    "accuracy": {
        "A-E": ((88, 90.5, 94.5, 97.5, 99.5, 100), (76, 66.5, 84.5, 97, 98.5, 100)),
        "B-E": ((90.5, 93, 97.5, 97.5, 98.5, 97.5), (78.5, 72, 82.5, 93, 96.5, 95)),
        "C-E": ((92.5, 93.5, 96.5, 97.5, 97.5, 99), (81, 76, 86, 91.5, 96.5, 98)),
        "D-E": ((91.5, 94, 97.5, 97.5, 98, 99.5), (85, 77, 86.5, 91.5, 96, 98.5)),
    },
    "sensitivity": {
        "A-E": ((93, 93, 94, 95, 98, 100), (93, 86, 92, 97, 98, 100)),
        "B-E": ((94, 96, 100, 100, 100, 100), (92, 93, 93, 99, 99, 100)),
        "C-E": ((87, 89, 93, 95, 97, 98), (76, 73, 73, 83, 93, 96)),
        "D-E": ((88, 88, 95, 95, 97, 99), (79, 69, 73, 84, 92, 97)),
    },
    "specificity": {
        "A-E": ((83, 88, 95, 100, 99, 100), (59, 47, 77, 97, 99, 100)),
        "B-E": ((87, 90, 95, 95, 97, 95), (65, 51, 72, 87, 94, 90)),
        "C-E": ((98, 98, 100, 100, 100, 100), (86, 79, 99, 100, 100, 100)),
        "D-E": ((95, 100, 100, 100, 99, 100), (91, 85, 100, 99, 100, 100)),
    },
    "auc": {
        "A-E": ((94.73, 96.44, 98.7, 99.45, 99.94, 100), (90.56, 78.13, 94.7, 99.04, 99.99, 100)),
        "B-E": ((97.44, 99.05, 99.73, 99.94, 99.96, 100), (92.49, 87.14, 95.74, 99.65, 99.89, 100)),
        "C-E": (
            (97.73, 98.72, 99.64, 99.93, 99.99, 99.98),
            (92.34, 83.45, 97.71, 99.65, 99.98, 99.96),
        ),
        "D-E": (
            (97.57, 99.19, 99.85, 99.93, 99.93, 99.96),
            (85.69, 85.69, 98.62, 99.54, 99.94, 99.97),
        ),
    },
}
THREE_CLASSES = (97.6, None)
SECONDS = (19.671, 465.8)


def accuracy(study: Study) -> Table:
    return _by_length(study, ["accuracy"], "Accuracy in % by segment length (Table 3)")


def details(study: Study) -> Table:
    figures = ["sensitivity", "specificity", "auc"]
    return _by_length(study, figures, "The other figures in % by segment length (Table 3)")


def matched(study: Study) -> Table:
    lengths, tasks, rows = study.some(LENGTHS), study.some(TASKS), []
    penalty = DLWH().penalty
    coders = {
        "DLWH": lambda length: DLWH(length=length),
        "SRC": lambda length: SRC(length=length),
        "SRC at DLWH's penalty": lambda length: SRC(length=length, penalty=penalty, max_error=0.0),
    }
    for name, make in coders.items():
        runs = [[study.run(make(length), task) for task in tasks] for length in lengths]
        rows.append([name, *(beside(sum(r.figure() for r in row) / len(row)) for row in runs)])
    title = f"Is DLWH's lead the penalty's? Accuracy in %, mean of {', '.join(tasks)}"
    return Table(title, ["Method", *map(str, lengths)], rows)


def three_classes(study: Study) -> Table:
    length = study.some(LENGTHS)[-1]
    rows = [
        [kind.__name__, beside(study.run(kind(length=length), "A-D-E").figure(), published)]
        for kind, published in zip(METHODS, THREE_CLASSES, strict=True)
    ]
    return Table(f"A-D-E at {length} samples, in % (Table 9)", ["Method", "Accuracy"], rows)


def timing(study: Study) -> Table:
    length = study.some(LENGTHS)[-1]
    rows = [
        [kind.__name__, f"{study.run(kind(length=length), 'A-E').seconds:.2f} ({published:g})"]
        for kind, published in zip(METHODS, SECONDS, strict=True)
    ]
    title = f"Fitting and scoring all folds of A-E at {length} samples, less compiling (section 6)"
    return Table(title, ["Method", "Seconds"], rows)


def _by_length(study: Study, figures: list[str], title: str) -> Table:
    lengths, rows = study.some(LENGTHS), []
    for task in study.some(TASKS):
        for index, kind in enumerate(METHODS):
            runs = [study.run(kind(length=length), task) for length in lengths]
            for name in figures:
                ours = [run.figure(name) for run in runs]
                cells = map(beside, ours, PUBLISHED[name][task][index])
                rows.append([task, kind.__name__, *[name] * (len(figures) > 1), *cells])
    header = ["Task", "Method", *["Figure"] * (len(figures) > 1), *map(str, lengths)]
    return Table(title, header, rows)


TABLES = {table.__name__: table for table in (accuracy, details, matched, three_classes, timing)}

if __name__ == "__main__":
    main(TABLES)
