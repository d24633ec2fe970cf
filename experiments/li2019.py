"""Li et al. 2019: block textures of time-frequency images, KECA and an SVM.

python -m experiments.li2019 --data=bonn
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from experiments.study import Arrays, Study, Table, beside, main, outcome_of
from sparsejax.evaluation.driver import Trial
from sparsejax.methods.base import Model
from sparsejax.methods.texture_svm import TextureSVM

CASES = ("A-E", "B-E", "C-E", "D-E", "ABCD-E", "AB-CDE", "A-D-E", "AB-CD-E")

# The published figures, in the order of CASES.
ACCURACY = (100, 100, 100, 100, 99.6, 99.8, 99.33, 99.6)
SENSITIVITY = (100, 100, 100, 100, 98, 99.67, 99, 99.33)
SPECIFICITY = (100,) * 8
COMPONENTS = (10, 15, 24, 27, 23, 28, 30, 27)
BY_BLOCKS = {
    1: (99.5, 100, 99.5, 99, 99.2, 99, 99, 98.8),
    2: ACCURACY,
    3: (98.5, 99.5, 99, 99, 98.6, 99, 98, 98.2),
    4: (100, 100, 99.5, 98.5, 98.4, 99.2, 98.67, 98.8),
}
BY_IMAGES = {
    "phase": (98.5, 99.5, 100, 99, 98.8, 97.8, 97.33, 96.8),
    "amplitude": (97.5, 96.5, 99.5, 98.5, 98.4, 95.8, 96.67, 97.4),
    "both": ACCURACY,
}
BY_SELECTION = {"ranking": (None,) * 8, "keca": (None,) * 8, "both": ACCURACY}  # only plotted


def cases(study: Study) -> Table:
    rows = []
    published = {"accuracy": ACCURACY, "sensitivity": SENSITIVITY, "specificity": SPECIFICITY}
    for case, task in enumerate(study.some(CASES)):
        run = study.run(TextureSVM(), task)
        rows.append([task, *(beside(run.figure(k), v[case]) for k, v in published.items())])
    return Table("The eight cases, in % (Table 3)", ["Task", *published], rows)


def blocks(study: Study) -> Table:
    return _vary(study, "blocks", BY_BLOCKS, "time blocks (Table 2)")


def images(study: Study) -> Table:
    return _vary(study, "images", BY_IMAGES, "images (Table 4)")


def hops(study: Study) -> Table:
    """The paper gives no hop, and the phase image's texture depends on it."""
    published = dict.fromkeys((32, 8, 2), BY_IMAGES["phase"])
    return _vary(study, "hop", published, "hop, from phase alone (Table 4)", images="phase")


def selection(study: Study) -> Table:
    return _vary(study, "selection", BY_SELECTION, "feature selection (Figure 10)")


def classifiers(study: Study) -> Table:
    rows = []
    for case, task in enumerate(study.some(CASES)):
        facts = ["li_classifiers", TextureSVM().settings(), task]
        cell = study.remember(facts, functools.partial(_other_classifiers, study, task))
        svm = beside(study.run(TextureSVM(), task).figure(), ACCURACY[case])
        others = [beside(cell[name].mean()) for name in ("LDA", "KNN", "tree")]
        rows.append([task, svm, *others, f"{np.median(cell['used']):g} ({COMPONENTS[case]})"])
    title = "Accuracy in % by classifier, on the components that each fold chose (Figure 11)"
    return Table(title, ["Task", "SVM", "LDA", "KNN", "Tree", "Median components"], rows)


def _vary(
    study: Study,
    setting: str,
    published: Mapping[Any, Sequence[float | None]],
    what: str,
    **fixed: Any,
) -> Table:
    tasks, rows = study.some(CASES), []
    for value in study.some(published, getattr(TextureSVM(), setting)):
        method = TextureSVM(**{setting: value}, **fixed)
        accuracies = [study.run(method, task, sweep=True).figure() for task in tasks]
        rows.append([str(value), *map(beside, accuracies, published[value])])
    return Table(f"Accuracy in % by {what}, {study.swept}", [setting, *tasks], rows)


def _other_classifiers(study: Study, task: str) -> Arrays:
    """Whether each held-out signal is classed rightly, and how many components each fold used."""
    method, plan = TextureSVM(), study.plan(task)
    features = _features(method, plan.data.signals[:, None], plan.data.rate)
    models = outcome_of(Trial(method, plan, models=len(plan.partitions))).models
    peers = {
        "LDA": LinearDiscriminantAnalysis(),
        "KNN": KNeighborsClassifier(2),
        "tree": DecisionTreeClassifier(max_leaf_nodes=7, random_state=study.seed),  # six splits
    }
    columns: dict[str, list] = {name: [] for name in [*peers, "used"]}
    for model, (train, test, _) in zip(models, plan.partitions, strict=True):
        points = np.asarray(_embed(model, features))[:, np.asarray(model.parameters["svm_used"])]
        columns["used"].append(points.shape[1])
        for name, peer in peers.items():
            predicted = peer.fit(points[train], plan.data.labels[train]).predict(points[test])
            columns[name].extend(predicted == plan.data.labels[test])
    return {name: np.array(column) for name, column in columns.items()}


_features = jax.jit(TextureSVM.features, static_argnums=2)


@jax.jit
def _embed(model: Model, features: dict[str, jax.Array]) -> jax.Array:
    assert isinstance(model.method, TextureSVM)
    return model.method.embed(model.parameters, features, model.layout)


TABLES = {table.__name__: table for table in (cases, blocks, images, hops, selection, classifiers)}

if __name__ == "__main__":
    main(TABLES)
