"""The two sources of simulated EEG: cortical columns, and a 1/f background."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

RATE = 173.61
"""The rate at which a column's input noise has its nominal strength."""


def columns(
    drive: Float[np.ndarray, "columns samples"],
    speed: Float[np.ndarray, "columns #samples"],
    rate: float,
    epileptic: Bool[np.ndarray, " #columns"] | bool,
) -> Float[np.ndarray, "columns samples"]:
    """The potential, in millivolts, of the cortical columns of Jansen and Rit (1995).

    Args:
        drive: Input in pulses per second. Near 220 a healthy column rings at 10 Hz. An epileptic
            one fires single spikes near 90, and trains of them at 2 to 4 Hz above 105.
        speed: Scales time, and with it every frequency.
        epileptic: Raises the synaptic gains above their standard values.
    """
    substeps = int(np.ceil(600 / rate))
    step = np.broadcast_to(speed / (rate * substeps), drive.shape)
    inputs = (np.ascontiguousarray(x.T, np.float32) for x in (drive, step))
    gain = np.where(epileptic, [[4.0], [4.0], [30.0]], [[3.25], [3.25], [22.0]]).astype(np.float32)
    return np.asarray(_integrate(gain, *inputs, substeps=substeps)).T


@functools.partial(jax.jit, static_argnames="substeps")
def _integrate(gain: Array, drive: Array, step: Array, *, substeps: int) -> Array:
    # Rows: the pyramidal cells' output, and the excitation and inhibition that come back to them.
    decay = jnp.array([[100.0], [100.0], [50.0]], jnp.float32)
    synapses = 135.0

    def firing(potential: Array) -> Array:
        return 5 * jax.nn.sigmoid(0.56 * (potential - 6))

    def advance(state: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, Array]:
        (level, slope), (pulses, seconds) = state, now
        for _ in range(substeps):
            arriving = jnp.stack(
                [
                    firing(level[1] - level[2]),
                    pulses + 0.8 * synapses * firing(synapses * level[0]),
                    0.25 * synapses * firing(0.25 * synapses * level[0]),
                ]
            )
            slope += seconds[None] * decay * (gain * arriving - 2 * slope - decay * level)
            level += seconds[None] * slope
        return (level, slope), level[1] - level[2]

    rest = jnp.zeros((3, drive.shape[1]), jnp.float32)
    return jax.lax.scan(advance, (rest, rest), (drive, step))[1]


def shaped(signals: np.ndarray, rate: float, slope: np.ndarray | float, top: float) -> np.ndarray:
    """Filter to the band from 0.5 Hz to `top`, with power falling as `frequency ** -slope`."""
    from scipy import fft

    length = fft.next_fast_len(signals.shape[-1], real=True)
    hertz = fft.rfftfreq(length, 1 / rate).astype(np.float32)
    band = hertz**2 / (0.25 + hertz**2) / np.sqrt(1 + (hertz / top) ** 4)
    gain = band * (1 + (hertz / 2) ** 2) ** np.asarray(-slope / 4, np.float32)
    centred = (signals - signals.mean(axis=-1, keepdims=True)).astype(np.float32)
    return fft.irfft(fft.rfft(centred, length) * gain, length)[..., : signals.shape[-1]]


def coloured_noise(
    random: np.random.Generator,
    shape: tuple[int, int],
    rate: float,
    slope: np.ndarray | float,
    top: float,
) -> np.ndarray:
    """Rows of `shaped` noise with unit variance."""
    noise = shaped(random.standard_normal(shape, np.float32), rate, slope, top)
    return noise / noise.std(axis=-1, keepdims=True)


def drift(random: np.random.Generator, shape: tuple[int, int], rate: float) -> np.ndarray:
    """Rows that wander by about 1 over a second or two."""
    position = np.arange(shape[1], dtype=np.float32) / rate
    knots = random.standard_normal((shape[0], int(position[-1]) + 2), np.float32)
    left, part = position.astype(int), position % 1
    return knots[:, left] * (1 - part) + knots[:, left + 1] * part
