"""The sixth stage: a score for each contrast vector, from its sparse code over learned atoms.

The kernel, the atoms and the code are those of `SpectralSRC`. Each atom also has a vote, near 2 if
the training windows around it are seizures and near 0 if not. A window scores its code times the
votes, less 1: so about 1 for a seizure, and -1 for background or for what is unlike any atom.
"""

import functools
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding import Status
from sparsejax.detection.pipeline.contrast import SHARES
from sparsejax.detection.pipeline.workers import CPU_SIZES, batch_sizes
from sparsejax.errors import SolverWarning
from sparsejax.methods.base import Parameters
from sparsejax.methods.spectral_src import SpectralSRC, summarise
from sparsejax.runtime.chunks import map_padded
from sparsejax.runtime.strategy import for_this_machine

Classifier = Callable[[Float[np.ndarray, "rows size"]], tuple[np.ndarray, np.ndarray]]
"""Contrast vectors to a score and a `Status` for each."""

# The features are logarithms, so this floor on their spread holds in any unit.
_LEAST_SPREAD = 1e-2
# Keeps the Gram matrix of near-copies positive definite in float32.
_LEAST_RIDGE = 1e-2
_CUT_SHORT = {
    Status.STEP_LIMIT: "stopped at the solver's step limit",
    Status.CAPACITY_LIMIT: "needed more atoms than a code holds",
}


@functools.partial(jax.jit, static_argnames="slots")
def learn(
    method: SpectralSRC,
    vectors: Float[Array, "rows size"],
    labels: Int[Array, " rows"],
    mask: Bool[Array, " rows"],
    slots: tuple[int, ...],
) -> Parameters:
    """Summarise each class of the masked rows by k-means, and fit the votes by ridge regression."""
    centre = vectors.mean(axis=0, where=mask[:, None])
    spread = jnp.maximum(vectors.std(axis=0, where=mask[:, None]), _LEAST_SPREAD)
    scale = jnp.asarray(np.sqrt(SHARES / SHARES.sum() / 2), vectors.dtype) / spread
    rows = (vectors - centre[None]) * scale[None]
    summaries = [summarise(rows, mask & (labels == n), size) for n, size in enumerate(slots)]
    atoms, used = (jnp.concatenate(parts) for parts in zip(*summaries, strict=True))

    # Without its constraints the code would be (K + ridge)^-1 k, which is close enough to fit to.
    eye = jnp.eye(len(atoms), dtype=atoms.dtype)
    ridge = jnp.maximum(method.ridge, _LEAST_RIDGE).astype(atoms.dtype)
    root = jnp.linalg.cholesky(method.gram(atoms, used) + ridge * eye)
    near = jnp.where(used[:, None] & mask[None], method.kernel(atoms, rows), 0)
    whitened = jax.scipy.linalg.solve_triangular(root, near, lower=True)
    product = functools.partial(jnp.matmul, precision="highest")
    targets = product(whitened, 2 * labels.astype(atoms.dtype))
    fitted = jax.scipy.linalg.solve(product(whitened, whitened.T) + eye, targets, assume_a="pos")
    votes = product(root, fitted)
    return {"centre": centre, "scale": scale, "atoms": atoms, "used": used, "votes": votes}


@jax.jit
def score(
    method: SpectralSRC,
    parameters: Parameters,
    gram: Float[Array, "atoms atoms"],
    vectors: Float[Array, "rows size"],
    wanted: Bool[Array, " rows"],
) -> tuple[Float[Array, " rows"], Int[Array, " rows"]]:
    """The score and `Status` of each vector. One that is not wanted costs nothing, and gets -1."""
    rows = (vectors - parameters["centre"][None]) * parameters["scale"][None]
    near = method.kernel(rows, parameters["atoms"])
    code = method.code(gram, jnp.where(wanted[:, None] & parameters["used"][None], near, 0))
    votes = jnp.where(parameters["used"], parameters["votes"], 0)
    return (code.values * votes[code.indices]).sum(axis=-1) - 1, code.status


@jax.jit
def gram_of(method: SpectralSRC, parameters: Parameters) -> Float[Array, "atoms atoms"]:
    return method.gram(parameters["atoms"], parameters["used"])


def fits(parameters: Parameters) -> bool:
    """Whether these are the arrays that `learn` gives."""
    atoms, size = np.shape(parameters.get("used", ())), (len(SHARES),)
    wanted = {"centre": size, "scale": size, "atoms": atoms + size, "used": atoms, "votes": atoms}
    return len(atoms) == 1 and wanted == {name: array.shape for name, array in parameters.items()}


def make_classifier(method: SpectralSRC, parameters: Parameters) -> Classifier:
    """A classifier for any number of vectors, which computes the atoms' Gram matrix once."""
    gram = gram_of(method, parameters)

    def classify(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A live signal brings a window or two, which should not be padded to a large batch.
        rows = (CPU_SIZES if len(vectors) <= CPU_SIZES.vectors else batch_sizes()).vectors
        with for_this_machine(gram):
            return map_padded(
                lambda chunk: score(method, parameters, gram, *chunk),
                (vectors, np.ones(len(vectors), bool)),
                rows,
            )

    return classify


def solver_warnings(tally: ArrayLike) -> list[str]:
    """A line for each way in which sparse codes failed, with advice that a user can take.

    The solver's own advice names its capacity and step limit, which no method has as a setting.
    """
    counts, advice = np.asarray(tally), "train with a higher penalty, through --set=penalty=VALUE"
    return [
        f"{counts[status]} of {counts.sum()} sparse codes {what}, so their scores are approximate:"
        f" if these are many, {advice}"
        for status, what in _CUT_SHORT.items()
        if counts[status]
    ] + [
        f"{counts[status]} of {counts.sum()} sparse codes {status.message}"
        for status in Status
        if status != Status.OK and status not in _CUT_SHORT and counts[status]
    ]


def warn_of_solver(tally: ArrayLike, doing: str) -> None:
    """Raise each of `solver_warnings` as a `SolverWarning`."""
    for line in solver_warnings(tally):
        warnings.warn(f"{doing}: {line}", SolverWarning, stacklevel=3)
