"""The result of a Gabor pursuit."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.gabor.atom import Atom, unit_mix
from sparsejax.coding.gabor.residual import Canvas, Padded
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.errors import InputError
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import at
from sparsejax.runtime.loops import fori_loop, match_varying_axes
from sparsejax.runtime.sharding import by_signal


class GaborCode(eqx.Module):
    """The Gabor atoms of a batch of signals, in the order in which they were found.

    An atom is `exp(-pi * ((t - position) / scale)^2) * cos(frequency * (t - position) + phase)`
    at the samples `t = 0 .. samples - 1`, scaled to unit norm over them, as in `gabor_dictionary`.
    A slot that the pursuit did not use has the value 0.

    Attributes:
        position: `[..., steps]`, the centre of each atom in samples.
        scale: `[..., steps]`, its width in samples. At half of its height the envelope is 0.94
            scales wide.
        frequency: `[..., steps]`, in radians per sample, from 0 to pi.
        phase: Radians at the centre, in `[0, pi)`; a negative value supplies the other half. The
            shape is that of `values`.
        values: The coefficients, in the signal's unit: `[..., steps]`, or `[..., channels, steps]`
            if channels share their atoms. A squared value is the energy that its step removed.
        status: `[...]`, each signal's `Status`. A signal that is not finite has no atoms.
        samples: The length of the signals.
    """

    position: Float[Array, "*batch steps"]
    scale: Float[Array, "*batch steps"]
    frequency: Float[Array, "*batch steps"]
    phase: Float[Array, "... steps"]
    values: Float[Array, "... steps"]
    status: Int[Array, "*batch"]
    samples: int = eqx.field(static=True)

    def reconstruct(self, keep: ArrayLike | None = None) -> Float[Array, "... samples"]:
        """Add up the atoms, each times its value.

        Args:
            keep: Booleans of the shape of `position`, or `[steps]` for all signals alike, that
                choose the atoms to add. By default all are added.

        Returns:
            An array of the shape of the signals.

        Raises:
            InputError: If `keep` is not a boolean array of such a shape.
        """
        batch, steps = self.position.shape[:-1], self.position.shape[-1]
        has_channels = self.values.ndim > self.position.ndim
        phase, values = (x if has_channels else x[..., None, :] for x in (self.phase, self.values))
        if keep is not None:
            flags = keep if isinstance(keep, jax.Array) else np.asarray(keep)
            if flags.dtype != bool or flags.shape not in (self.position.shape, (steps,)):
                raise InputError(
                    f"keep must hold True or False for each atom, in shape {self.position.shape}:"
                    f" got {flags.dtype} in shape {flags.shape}"
                )
            values = jnp.where(jnp.broadcast_to(flags[..., None, :], values.shape), values, 0)
        rows = Atom(self.position, self.scale, self.frequency), phase, values
        signals = by_signal(_Synthesis(self.samples, values.shape[-2]), None, rows, len(batch))
        return signals if has_channels else signals[..., 0, :]


@dataclasses.dataclass(frozen=True)
class _Synthesis:
    """A `Solver` that turns atoms back into signals."""

    samples: int
    channels: int

    def __call__(self, shared: None, rows: Any) -> Array:
        return solve_without_derivatives(no_derivatives("GaborCode.reconstruct"), self, (), rows)

    def plan(self, form: Form, shared: Any, signals: int) -> BlockPlan:
        # 2**24 samples to a block keep the moments' six products within 0.5 GB.
        return BlockPlan(form, max(2**24 // (self.samples * self.channels), 1), 0)

    def prepare(self, plan: BlockPlan, shared: Any) -> Any:
        return Canvas(plan.form, self.samples, 0, self.samples)

    def solve(self, canvas: Canvas, rows: Any) -> Array:
        def synthesise(row: tuple[Atom, Array, Array]) -> Array:
            atoms, phase, values = row

            def add_atom(slot: Array, signal: Padded) -> Padded:
                atom = Atom(*(at(column, slot) for column in atoms))
                gram = canvas.moments(signal[:0], atom)[:, 0]
                mix = at(values.T, slot)[:, None] * unit_mix(at(phase.T, slot), gram)
                return canvas.add(signal, atom, mix)

            blank = canvas.pad(jnp.zeros((self.channels, self.samples), values.dtype))
            return canvas.trim(fori_loop(values.shape[1], add_atom, match_varying_axes(blank, row)))

        return canvas.form.map(synthesise, rows)
