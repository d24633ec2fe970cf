"""`gabor_pursuit`: its arguments, and their checks."""

import math
import numbers

import jax
import numpy as np
from jaxtyping import ArrayLike

from sparsejax.coding.gabor.atom import HALF_WIDTH, Limits
from sparsejax.coding.gabor.code import GaborCode
from sparsejax.coding.gabor.grid import make_tables, plan_grid
from sparsejax.coding.gabor.pursuit import GaborSolver
from sparsejax.coding.inputs import SignalBatch, real_array
from sparsejax.errors import InputError, check_choice, check_count
from sparsejax.memory import check_memory

# A step costs in proportion to its atom's scale, so without a limit a steady rhythm would make the
# time grow with the square of the length. This is 32 s at 256 Hz.
_LONGEST_DEFAULT_SCALE = 2**13
_SHORTEST_DEFAULT_SCALE = 2


def gabor_pursuit(
    signals: ArrayLike,
    steps: int | None = None,
    *,
    energy_share: ArrayLike | None = None,
    min_scale: float | None = None,
    max_scale: float | None = None,
    min_frequency: float = 0.0,
    max_frequency: float = math.pi,
    cross_edges: bool = True,
    multichannel: str | None = None,
    grid_error: float = 0.2,
    refine: bool = True,
) -> GaborCode:
    """Decompose signals of any length into Gabor atoms by matching pursuit.

    There is no dictionary matrix. Each step finds the best few atoms on a grid by windowed FFTs,
    with their phases in closed form, moves each off the grid to its nearest optimum, and subtracts
    the best (Mallat and Zhang, 1993). A step redoes only the transforms that its atom touched.
    The function composes with `jit`, `vmap` and `pmap`, and has no derivatives. Only `signals` and
    `energy_share` may be traced. An offset costs atoms, so subtract the mean first.

    Args:
        signals: `[..., samples]`, or `[..., channels, samples]` with `multichannel`.
        steps: The most atoms for a signal. With `energy_share`, by default one for each sample.
        energy_share: Stop once the atoms hold this share of the signal's energy, above 0 and at
            most 1. It is one number, or one per signal. The status is `CAPACITY_LIMIT` if the
            steps ran out first, and `INFEASIBLE` if no atom within the limits could add more.
        min_scale: The least scale in samples, at least 1. The default is 2.
        max_scale: The greatest scale in samples. The default is the signal's length, up to 8192.
        min_frequency: The least frequency in radians per sample, which is `2 * pi * hertz / rate`.
            The default is 0.
        max_frequency: The greatest frequency in radians per sample. The default is pi.
        cross_edges: Whether an atom may be cut off by an end of the signal, as by default. If not,
            its centre stays 1.5 scales from both ends.
        multichannel: By default each signal is decomposed alone. With `"same_phase"`, the channels
            share each atom and its phase, and have values of their own. With `"own_phase"`, each
            channel also has its own phase.
        grid_error: The greatest share of an atom's energy that the nearest atom of the grid may
            miss, from 0.01 to 0.5. It sets the steps in scale, position and frequency. The default
            is 0.2, and halving it makes the grid 2.8 times as large.
        refine: Whether to move each atom off the grid, as by default.

    Returns:
        A `GaborCode`, with `position`, `scale`, `frequency`, `phase`, `values` and `status`.

    Raises:
        InputError: If a shape or a setting is invalid, or the limits leave no atom.

    Example:
        >>> time = np.arange(1000) - 400.3
        >>> burst = np.exp(-np.pi * (time / 90) ** 2) * np.cos(0.5 * time)
        >>> code = gabor_pursuit(burst, steps=1)
        >>> [round(float(x[0]), 1) for x in (code.position, code.frequency)]
        [400.3, 0.5]
    """
    check_choice("multichannel", multichannel, (None, "same_phase", "own_phase"))
    array, axes = real_array("signals", signals), 1 if multichannel is None else 2
    if array.ndim < axes or array.shape[-1] < 2 or 0 in array.shape[-axes:]:
        wanted = "[..., samples]" if multichannel is None else "[..., channels, samples]"
        raise InputError(f"signals must be {wanted}, with at least 2 samples: got {array.shape}")
    samples, channels = array.shape[-1], math.prod(array.shape[-axes:-1])
    if samples > min(1 / np.finfo(array.dtype).eps, 2**30):
        raise InputError(
            f"{array.dtype} cannot hold positions in a signal of {samples:,} samples: cut it, or"
            " use sparsejax.gabor_decomposition, which works by slice"
        )
    if steps is None and energy_share is None:
        raise InputError("gabor_pursuit needs steps, an energy_share or both")
    steps = samples if steps is None else steps
    check_count("steps", steps)
    _check_between("grid_error", grid_error, 0.01, 0.5)
    limits = _limits(samples, (min_scale, max_scale), (min_frequency, max_frequency), cross_edges)
    grid = plan_grid(limits, float(grid_error))
    if not grid.scales:
        raise InputError(
            f"no atom of the grid lies between the frequencies {min_frequency:g} and"
            f" {max_frequency:g}: widen that range, or allow longer scales"
        )
    batch = SignalBatch(array.reshape(*array.shape[:-axes], channels * samples))
    slots = math.prod(array.shape[:-axes]) * int(steps) * (3 + 2 * channels)
    check_memory(
        f"a Gabor pursuit of {steps:,} steps",
        2 * slots * array.dtype.itemsize + grid.table_bytes,
        "use fewer steps or signals, a smaller max_scale or a larger grid_error",
    )
    same_phase = multichannel == "same_phase" and channels > 1
    solver = GaborSolver(grid, channels, int(steps), same_phase, bool(refine))
    (atoms, phase, values), status = batch.map(
        solver, make_tables(grid, np.dtype(array.dtype)), _shares(batch, energy_share)
    )
    if multichannel is None:
        phase, values = phase.squeeze(-2), values.squeeze(-2)
    return GaborCode(atoms.position, atoms.scale, atoms.frequency, phase, values, status, samples)


def _limits(
    samples: int,
    scales: tuple[float | None, float | None],
    frequencies: tuple[float, float],
    cross_edges: bool,
) -> Limits:
    least, greatest = scales
    for name, scale in (("min_scale", least), ("max_scale", greatest)):
        if scale is not None:
            _check_between(name, scale, 1, math.inf, " samples")
    unit = " radians per sample, which is 2 * pi * hertz / rate"
    # The allowance admits pi as float32 rounds it.
    _check_between("min_frequency", frequencies[0], 0, math.pi + 1e-6, unit)
    _check_between("max_frequency", frequencies[1], frequencies[0], math.pi + 1e-6, unit)
    # Beyond four times the signal's length, an envelope is flat to 5%.
    room = 4 * samples if cross_edges else (samples - 1) // 2 / HALF_WIDTH
    if greatest is None:
        greatest = max(min(samples, _LONGEST_DEFAULT_SCALE), least or 0)
    least = min(_SHORTEST_DEFAULT_SCALE, greatest) if least is None else least
    if least > greatest:
        raise InputError(f"min_scale ({least:g}) is above max_scale ({greatest:g}): swap them")
    if least > room:
        raise InputError(
            f"an atom of scale {least:g} does not fit in {samples} samples: lower min_scale"
            + ("" if cross_edges else ", or let atoms cross the edges")
        )
    low, high = (min(float(frequency), math.pi) for frequency in frequencies)
    return Limits(samples, float(least), float(min(greatest, room)), low, high, bool(cross_edges))


def _shares(batch: SignalBatch, energy_share: ArrayLike | None) -> ArrayLike | None:
    if energy_share is None:
        return None
    shares = real_array("energy_share", energy_share)
    if not isinstance(shares, jax.core.Tracer) and not np.all(
        (np.asarray(shares) > 0) & (np.asarray(shares) <= 1)
    ):
        raise InputError("energy_share must be above 0 and at most 1, such as 0.95 for 95%")
    return batch.per_signal("energy_share", shares)


def _check_between(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{name} decides the grid, so it cannot be traced: make it static")
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:.3g}"
        raise InputError(f"{name} must be a number {bounds}{unit}, not {value!r}")
