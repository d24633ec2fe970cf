"""Zero-phase Butterworth filters, applied to the spectrum of the mirrored signal.

A recursion over samples is slow on accelerators, and its start-up transient would outlast a short
window. Mirroring has no transient, and away from the ends it equals `scipy.signal.sosfiltfilt`.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from sparsejax.errors import InputError, check_count, check_number


def bandpass(
    signals: Float[ArrayLike, "... samples"],
    rate: float,
    low: float,
    high: float,
    *,
    order: int = 4,
) -> Float[Array, "... samples"]:
    """Keep `low` to `high` Hz along the last axis, as a forward and a backward pass would.

    The filter is a zero-phase Butterworth. The rate and the cutoffs are plain numbers, known before
    tracing.

    Args:
        signals: `[..., samples]`.
        rate: Samples per second.
        low: The lower cutoff in Hz. 0 leaves that side open.
        high: The upper cutoff in Hz. One at or above half the rate leaves that side open.
        order: The order of the filter in each direction; by default 4.

    Returns:
        The filtered signals, in the same shape and unit.

    Raises:
        InputError: If no frequency lies between the cutoffs at this rate.

    Example:
        >>> wave = np.sin(2 * np.pi * 50 * np.arange(1000) / 250)
        >>> bool(np.abs(bandpass(wave, rate=250, low=1, high=20)[400:600]).max() < 0.01)
        True
    """
    check_number("rate", rate, positive=True)
    check_number("low", low)
    check_number("high", high, positive=True)
    check_count("order", order)
    if low >= min(high, rate / 2):
        raise InputError(
            f"nothing lies between {low:g} and {high:g} Hz at {rate:g} samples per second:"
            " lower the first cutoff or check the rate"
        )
    array = jnp.asarray(signals)
    array = array.astype(jnp.promote_types(array.dtype, jnp.float32))
    samples = array.shape[-1]
    gain = _squared_gain(samples, low / rate, high / rate, order)

    # Taking out the offset first keeps float32 precise, and a flat signal exactly flat.
    offset = array[..., :1]
    mirrored = jnp.concatenate([array, array[..., ::-1]], axis=-1) - offset
    spectrum = jnp.fft.rfft(mirrored)
    spectrum *= jnp.broadcast_to(jnp.asarray(gain, array.dtype), spectrum.shape)
    filtered = jnp.fft.irfft(spectrum, 2 * samples)[..., :samples]
    return filtered if low > 0 else filtered + offset


def lowpass(
    signals: Float[ArrayLike, "... samples"], rate: float, cutoff: float, *, order: int = 4
) -> Float[Array, "... samples"]:
    """Keep what lies below `cutoff` Hz along the last axis, with a zero-phase Butterworth filter.

    Args:
        signals: `[..., samples]`.
        rate: Samples per second.
        cutoff: In Hz. One at or above half the rate keeps everything.
        order: The order of the filter in each direction; by default 4.

    Returns:
        The filtered signals, in the same shape and unit.

    Raises:
        InputError: If the rate or the cutoff is not above 0.
    """
    check_number("cutoff", cutoff, positive=True)
    return bandpass(signals, rate, 0.0, cutoff, order=order)


def _squared_gain(samples: int, low: float, high: float, order: int) -> np.ndarray:
    """|H|² of the bilinear design at the mirrored signal's bins; cutoffs in cycles per sample."""
    warped = np.tan(np.pi * np.arange(1, samples + 1) / (2 * samples))
    lower = np.tan(np.pi * low)
    inverse_upper = 1 / np.tan(np.pi * high) if high < 0.5 else 0.0
    prototype = (warped * inverse_upper - lower / warped) / (1 - lower * inverse_upper)
    with np.errstate(over="ignore"):
        return np.concatenate([[float(low == 0)], 1 / (1 + prototype ** (2 * order))])
