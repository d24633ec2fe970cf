"""A signal described by its best Gabor atoms (Wang and Guo 2011, section 3.2)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sparsejax.coding import matching_pursuit
from sparsejax.dictionaries import GaborDictionary


def cut_pieces(
    signals: Float[Array, "... samples"], length: int
) -> Float[Array, "... pieces length"]:
    """The fewest pieces that cover each signal, overlapping evenly where they do not divide it.

    A signal shorter than `length` is one piece.
    """
    samples = signals.shape[-1]
    length = min(length, samples)
    starts = np.linspace(0, samples - length, -(-samples // length)).round().astype(np.int32)
    return signals[..., starts[:, None] + np.arange(length, dtype=np.int32)]


def gabor_parameters(
    dictionary: GaborDictionary, signals: Float[Array, "... samples"], steps: int
) -> tuple[Float[Array, "... steps 5"], Int[Array, "..."]]:
    """What each step of matching pursuit finds (equation 11), and each signal's `Status`.

    The five columns are the coefficient's magnitude and the atom's position, scale, frequency and
    phase. A negative coefficient turns the phase by π.
    """
    code = matching_pursuit(dictionary.atoms, signals, steps)
    columns = (dictionary.position, dictionary.scale, dictionary.frequency, dictionary.phase)
    position, scale, frequency, phase = (
        jnp.asarray(column, code.values.dtype)[code.indices] for column in columns
    )
    phase = jnp.where(code.values < 0, phase + jnp.where(phase < jnp.pi, jnp.pi, -jnp.pi), phase)
    return jnp.stack([jnp.abs(code.values), position, scale, frequency, phase], -1), code.status
