"""Wang and Guo 2011: matching pursuit over Gabor atoms, and a Bayes classifier.

python -m experiments.wang2011 --data=bonn

As in the paper, single pieces of sets A and E are scored under repeated 90/10 splits, so pieces of
one segment lie on both sides. `sparsejax compare` scores whole segments instead. The table of
sizes uses 100 splits for each of --sweep_folds.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from experiments.study import Arrays, Study, Table, beside, main, report_trouble
from sparsejax.classifiers import fit_gaussians
from sparsejax.coding import tally
from sparsejax.data import select_task
from sparsejax.dictionaries import gabor_dictionary
from sparsejax.features import add_noise
from sparsejax.methods.gabor_bayes import GaborBayes

REPEATS = 1000
PAPER = GaborBayes(steps=1)

# Table 5: accuracy by dictionary size, for M = 1 to 10.
BY_SIZE = {
    520: (98.42, 98.91, 99.5, 99.5, 99.5, 99.51, 100, 100, 100, 100),
    715: (95.95, 98.45, 99.58, 99.71, 99.71, 100, 100, 100, 100, 100),
    806: (95.95, 98.45, 99.58, 99.71, 99.71, 100, 100, 100, 100, 100),
    1001: (94.37, 99.69, 99.74, 99.9, 100, 100, 100, 100, 100, 100),
    1495: (99.34, 99.5, 100, 100, 100, 100, 100, 100, 100, 100),
    3861: (99.5, 99.5, 99.5, 99.51, 100, 100, 100, 100, 99.96, 99.49),
    5889: (99.15, 99.5, 99.5, 100, 100, 100, 100, 100, 99.61, 99.47),
    14638: (100,) * 10,
    32305: (100,) * 10,
    115804: (99.5, 99.56, 100, 100, 100, 99.5, 99.47, 99.47, 99.47, 99.47),
}
# Table 4: accuracy, sensitivity and specificity by the noise's share of the signal's energy.
BY_NOISE = {
    0.0: (100, 100, 100),
    0.1: (99.99, 100, 99.97),
    0.2: (99.73, 99.46, 100),
    0.3: (99.41, 98.83, 100),
    0.4: (98.46, 96.91, 94.6),
}
FIGURES = ("Accuracy", "Sensitivity", "Specificity")


def headline(study: Study) -> Table:
    readings = [
        PAPER,
        dataclasses.replace(PAPER, covariance="diagonal"),
        dataclasses.replace(PAPER, covariance="diagonal", coefficient="magnitude"),
        GaborBayes(),
    ]
    rows = []
    for method in study.some(readings):
        figures = _repeated_splits(study, method, REPEATS)[0]
        settings = [str(method.steps), method.coefficient, method.covariance]
        spread = f"{100 * figures[:, 0].std():.1f}"
        rows.append([*settings, *map(beside, figures.mean(axis=0), BY_NOISE[0]), spread])
    title = f"Pieces of A and E in %, mean of {len(figures)} splits (Table 2)"
    return Table(title, ["M", "Coefficient", "Covariance", *FIGURES, "SD of accuracy"], rows)


def noise(study: Study) -> Table:
    rows = []
    for share in study.some(BY_NOISE, 0.4):
        one, three = (
            _repeated_splits(study, method, REPEATS, share)[0] for method in (PAPER, GaborBayes())
        )
        ours = map(beside, one.mean(axis=0), BY_NOISE[share])
        rows.append([f"{share:.0%}", *ours, beside(three[:, 0].mean())])
    title = f"White noise, M = 1, in %, mean of {len(one)} splits (Table 4)"
    return Table(title, ["Noise energy", *FIGURES, "Accuracy, M = 3"], rows)


def sizes(study: Study) -> Table:
    rows, counts = [], tuple(study.some(range(1, 11)))
    repeats = REPEATS * min(study.sweep_folds, study.folds) // study.folds
    for atoms, published in study.some(BY_SIZE.items()):
        method = GaborBayes(atoms=atoms, steps=counts[-1])
        figures = _repeated_splits(study, method, repeats, counts=counts)
        size = len(gabor_dictionary(method.length, atoms).atoms)
        rows.append([f"{size} ({atoms})", *map(beside, figures[..., 0].mean(axis=1), published)])
    title = f"Accuracy in % by dictionary size and M, mean of {figures.shape[1]} splits (Table 5)"
    return Table(title, ["Atoms", *map(str, counts)], rows)


def continuous(study: Study) -> Table:
    rows, counts = [], tuple(study.some((1, 2, 3, 5)))
    for share in study.some((0.0, 0.4)):
        for pursuit in ("grid", "continuous"):
            method = GaborBayes(steps=counts[-1], pursuit=pursuit)
            figures = _repeated_splits(study, method, REPEATS, share, counts)
            rows.append([pursuit, f"{share:.0%}", *map(beside, figures[..., 0].mean(axis=1))])
    title = f"Accuracy in % by the kind of pursuit and M, mean of {figures.shape[1]} splits"
    return Table(title, ["Pursuit", "Noise energy", *map(str, counts)], rows)


def _repeated_splits(
    study: Study, method: GaborBayes, repeats: int, share: float = 0.0, counts: tuple[int, ...] = ()
) -> Float[np.ndarray, "counts repeats 3"]:
    """The `FIGURES` of each split, from the first so many steps of one pursuit."""
    repeats, counts = 5 if study.quick else repeats, counts or (method.steps,)

    def compute() -> Arrays:
        data = select_task(study.sets, "A-E")
        snr_db = -10 * np.log10(share) if share else np.inf
        signals = add_noise(jax.random.key(study.seed), data.signals[:, None], snr_db)
        features = _features(method, signals, data.rate)
        points = np.asarray(features["points"]).reshape(-1, 5 * method.steps)
        labels = np.repeat(data.labels, len(points) // len(data))
        random = np.random.default_rng(study.seed)
        held_out = np.zeros((repeats, len(labels)), bool)
        for label in range(2):
            size = np.sum(labels == label)
            tenth = np.tile(np.arange(size) < size / 10, (repeats, 1))
            held_out[:, labels == label] = random.permuted(tenth, axis=1)
        rule = method.covariance == "diagonal", method.ridge
        figures = [_test(points[:, : 5 * count], labels, held_out, *rule) for count in counts]
        return {"figures": np.array(figures), "tally": np.array(tally(features["status"]))}

    cell = study.remember(["wang_pieces", method.settings(), repeats, share, counts], compute)
    report_trouble(method.name, cell["tally"])
    return cell["figures"]


_features = jax.jit(GaborBayes.features, static_argnums=2)


@functools.partial(jax.jit, static_argnames="diagonal")
def _test(
    points: Float[Array, "pieces features"],
    labels: Int[Array, " pieces"],
    held_out: Bool[Array, "repeats pieces"],
    diagonal: bool,
    ridge: float,
) -> Float[Array, "repeats 3"]:
    def split(out: Array) -> Array:
        rule = fit_gaussians(points, labels, 2, mask=~out, diagonal=diagonal, ridge=ridge)
        right = rule.log_likelihoods(points).argmax(axis=1) == labels
        kinds = (out, out & (labels == 1), out & (labels == 0))
        return jnp.stack([jnp.mean(right, where=kind) for kind in kinds])

    return jax.lax.map(split, held_out)


TABLES = {table.__name__: table for table in (headline, noise, sizes, continuous)}

if __name__ == "__main__":
    main(TABLES)
