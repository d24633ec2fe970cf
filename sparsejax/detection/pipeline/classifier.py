"""The fifth stage: a score for each contrast vector, from its sparse code over learned atoms.

The kernel, the atoms and the code are those of `SpectralSRC`. Each atom also has a vote, near 2 if
the training windows around it are seizures and near 0 if not. A window scores its code times the
votes, less 1: so about 1 for a seizure, and -1 for background or for what is unlike any atom.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sparsejax.detection.pipeline.contrast import SHARES
from sparsejax.methods.base import Parameters
from sparsejax.methods.spectral_src import SpectralSRC, summarise
from sparsejax.runtime.strategy import for_this_machine

Classifier = Callable[[Float[np.ndarray, "rows size"]], tuple[np.ndarray, np.ndarray]]
"""Contrast vectors to a score and a `Status` for each."""

_ROWS = 16
_LEAST_SPREAD = 1e-2
_LEAST_RIDGE = 1e-2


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
    """A classifier for any number of vectors, with one compilation and one Gram matrix."""
    gram = gram_of(method, parameters)

    def classify(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        padded = np.pad(vectors, ((0, -len(vectors) % _ROWS), (0, 0)))
        wanted = np.arange(len(padded)) < len(vectors)
        with for_this_machine(gram):
            parts = [
                score(method, parameters, gram, padded[at : at + _ROWS], wanted[at : at + _ROWS])
                for at in range(0, len(padded), _ROWS)
            ]
        scores, statuses = (np.concatenate(p)[: len(vectors)] for p in zip(*parts, strict=True))
        return scores, statuses

    return classify
