"""A signal described by its best Gabor atoms (Wang and Guo 2011, section 3.2)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sparsejax.coding import gabor_pursuit, matching_pursuit
from sparsejax.dictionaries import GaborDictionary


def cut_pieces(
    signals: Float[Array, "... samples"], length: int
) -> Float[Array, "... pieces length"]:
    """Cut signals into the fewest pieces that cover them, overlapping evenly where they must.

    Args:
        signals: `[..., samples]`.
        length: The samples in a piece. A shorter signal is one piece.

    Returns:
        `[..., pieces, length]`.
    """
    samples = signals.shape[-1]
    length = min(length, samples)
    starts = np.linspace(0, samples - length, -(-samples // length)).round().astype(np.int32)
    return signals[..., starts[:, None] + np.arange(length, dtype=np.int32)]


def gabor_parameters(
    dictionary: GaborDictionary | None, signals: Float[Array, "... samples"], steps: int
) -> tuple[Float[Array, "... steps 5"], Int[Array, "..."]]:
    """Describe each signal by the Gabor atoms that matching pursuit finds (Wang and Guo, eq. 11).

    Args:
        dictionary: The result of `gabor_dictionary`, or None for the continuous atoms of
            `gabor_pursuit`.
        signals: `[..., samples]`.
        steps: The number of atoms for each signal.

    Returns:
        The features `[..., steps, 5]`, and each signal's `Status`. The five are the coefficient's
        magnitude and the atom's position, scale, frequency and phase. A negative coefficient turns
        the phase by π.
    """
    if dictionary is None:
        found = gabor_pursuit(signals, steps)
        values, status = found.values, found.status
        position, scale, frequency, phase = (
            found.position,
            found.scale,
            found.frequency,
            found.phase,
        )
    else:
        code = matching_pursuit(dictionary.atoms, signals, steps)
        values, status = code.values, code.status
        columns = (dictionary.position, dictionary.scale, dictionary.frequency, dictionary.phase)
        position, scale, frequency, phase = (
            jnp.asarray(column, values.dtype)[code.indices] for column in columns
        )
    phase = jnp.where(values < 0, phase + jnp.where(phase < jnp.pi, jnp.pi, -jnp.pi), phase)
    return jnp.stack([jnp.abs(values), position, scale, frequency, phase], -1), status
