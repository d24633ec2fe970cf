"""Move an atom off the grid, to the nearest maximum of the energy that it captures, by BFGS."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sparsejax.coding.gabor.atom import HALF_WIDTH, Atom, Limits, best_mix
from sparsejax.coding.gabor.residual import Canvas, Padded
from sparsejax.runtime.form import select
from sparsejax.runtime.loops import fori_loop, while_loop


class _Effort(NamedTuple):
    """Stop after so many evaluations, or when a step would gain less than this share of energy."""

    evaluations: int
    tolerance: float


_TO_COMPARE = _Effort(5, 1e-3)
"""Enough to tell which candidate is best."""

_TO_FINISH = _Effort(32, 1e-6)
"""Most atoms need under ten. One of less than a cycle lies in a long, curved valley, where a shift
looks like a change of phase. The tolerance is what float32 can just see."""


class Fit(NamedTuple):
    """An atom against the residual.

    Attributes:
        products: Each channel's inner products with the atom's cosine and sine.
        gram: The inner products of those two with each other.
    """

    atom: Atom
    products: Float[Array, "channels 2"]
    gram: Float[Array, "2 2"]


class _State(NamedTuple):
    units: Array
    best: Fit
    energy: Array
    gradient: Array
    inverse_hessian: Array
    step_size: Array
    trial: Atom
    gain: Array


def fit_atom(canvas: Canvas, residual: Padded, atom: Atom) -> Fit:
    sums = canvas.moments(residual, atom)
    return Fit(atom, sums[:-2, 0], sums[-2:, 0])


def refine(canvas: Canvas, residual: Padded, starts: Atom, limits: Limits, same_phase: bool) -> Fit:
    """Move each of several atoms a little way uphill, and then the best of them to its maximum."""
    form = canvas.form

    def improve(state: _State) -> _State:
        return _bfgs_step(state, canvas.moments(residual, state.trial), limits, same_phase)

    def climb(state: _State, effort: _Effort) -> _State:
        if form.vmapped:
            # A fixed number of turns costs a GPU no wait.
            def turn(_: Array, now: _State) -> _State:
                return select(now.gain > effort.tolerance, improve(now), now)

            return fori_loop(effort.evaluations, turn, state)
        return while_loop(
            lambda now: (now[0] < effort.evaluations) & (now[1].gain > effort.tolerance),
            lambda now: (now[0] + 1, improve(now[1])),
            (jnp.int32(0), state),
        )[1]

    tried = form.map(lambda atom: climb(_start(atom, limits, len(residual)), _TO_COMPARE), starts)
    winner = jnp.argmax(tried.energy)
    return climb(jax.tree.map(lambda leaf: form.at(leaf, winner), tried), _TO_FINISH).best


def _start(atom: Atom, limits: Limits, channels: int) -> _State:
    """The search is in the logs of the energy and the scale, and in units that make the Hessian the
    identity when the residual is one atom. The first step is then already Newton's."""
    width = atom.scale / math.sqrt(2 * math.pi)

    def zeros(*shape: int) -> Array:
        return jnp.zeros(shape, width.dtype)

    # The energy is even about frequencies 0 and pi, so a search that started there would stay.
    inset = jnp.minimum(0.25 / width, 0.5)
    atom = atom._replace(frequency=jnp.clip(atom.frequency, inset, np.pi - inset))
    atom = _move(atom, zeros(3), limits)
    return _State(
        units=jnp.stack([width, jnp.ones_like(width), 1 / width]),
        best=Fit(atom, zeros(channels, 2), zeros(2, 2)),
        energy=zeros(),
        gradient=zeros(3),
        inverse_hessian=jnp.eye(3, dtype=width.dtype),
        step_size=zeros() + 0.5,
        trial=atom,
        gain=zeros() + 1,
    )


def _bfgs_step(state: _State, sums: Array, limits: Limits, same_phase: bool) -> _State:
    """Judge the trial atom by its moments `sums`, and propose the next."""
    energy, gradient = _energy_and_gradient(sums, state.trial, same_phase)
    gradient *= state.units
    better = energy > state.energy
    moved = _difference(state.trial, state.best.atom) / state.units
    inverse_hessian, curved = _update_hessian(
        state.inverse_hessian, moved, state.gradient - gradient
    )
    # Without curvature to go by, lengthen a step that worked. The first becomes 1.
    longer = jnp.where(curved, 1, 2 * state.step_size)
    # After a step that failed, new curvature has already shortened the next one.
    shorter = jnp.where(curved, 0.8, 0.3) * jnp.minimum(state.step_size, 1)
    step_size = jnp.where(better, longer, shorter)
    best, energy, gradient = select(
        better,
        (Fit(state.trial, sums[:-2, 0], sums[-2:, 0]), energy, gradient),
        (state.best, state.energy, state.gradient),
    )
    free = _is_free(best.atom, gradient, limits)
    step = free * step_size * jnp.sum(inverse_hessian * (free * gradient)[None], axis=1)
    # One unit away, an atom has lost half of its overlap with where it was.
    step *= jnp.minimum(1, jnp.minimum(step_size, 1) * jax.lax.rsqrt(jnp.sum(step**2)))
    trial, gain = _move(best.atom, step * state.units, limits), jnp.sum(step * gradient) / 2
    return _State(state.units, best, energy, gradient, inverse_hessian, step_size, trial, gain)


def _energy_and_gradient(sums: Array, atom: Atom, same_phase: bool) -> tuple[Array, Array]:
    """The captured energy, and the gradient of its log by position, log scale and frequency.

    The weights are optimal, so their own change drops out. What is left is twice the inner product
    of the fit's derivative with what the fit leaves, and that derivative is the fit's cosine and
    sine times time or its square.
    """
    mix, energy = best_mix(sums[:-2, 0], sums[-2:, 0], same_phase)
    left = sums[:-2] - mix[:, 0, None, None] * sums[None, -2] - mix[:, 1, None, None] * sums[-1:]
    slopes = [
        2 * jnp.pi * (mix[:, 0] * left[:, 1, 0] + mix[:, 1] * left[:, 1, 1]) / atom.scale,
        2 * jnp.pi * (mix[:, 0] * left[:, 2, 0] + mix[:, 1] * left[:, 2, 1]),
        (mix[:, 1] * left[:, 1, 0] - mix[:, 0] * left[:, 1, 1]) * atom.scale,
    ]
    return energy, 2 * jnp.stack(slopes).sum(axis=1) / jnp.where(energy > 0, energy, 1)


def _update_hessian(inverse: Array, moved: Array, change: Array) -> tuple[Array, Array]:
    """The updated inverse Hessian, and whether the curvature was positive, as the update needs."""
    curvature = jnp.sum(moved * change)
    curved = curvature > 1e-6 * jnp.sum(moved**2)
    along = jnp.where(curved, moved / curvature, 0)
    mapped = jnp.sum(inverse * change[None], axis=1)
    cross = jnp.outer(along, mapped)
    stretch = curvature + jnp.sum(change * mapped)
    return inverse - cross - cross.T + stretch * jnp.outer(along, along), curved


def _difference(atom: Atom, other: Atom) -> Float[Array, "3"]:
    scale = jnp.log(atom.scale / other.scale)
    return jnp.stack([atom.position - other.position, scale, atom.frequency - other.frequency])


def _move(atom: Atom, step: Float[Array, "3"], limits: Limits) -> Atom:
    """Take a step in position, log scale and frequency, and stay within the limits."""
    scale = jnp.clip(atom.scale * jnp.exp(step[1]), limits.min_scale, limits.max_scale)
    border = 0 if limits.cross_edges else HALF_WIDTH * scale
    return Atom(
        jnp.clip(atom.position + step[0], border, limits.samples - 1 - border),
        scale,
        jnp.clip(atom.frequency + step[2], limits.min_frequency, limits.max_frequency),
    )


def _is_free(atom: Atom, gradient: Array, limits: Limits) -> Float[Array, "3"]:
    """0 for each parameter that the gradient presses against one of its limits, and otherwise 1."""
    now = jnp.stack(atom)
    low = np.array([0, limits.min_scale, limits.min_frequency], now.dtype)
    high = np.array([limits.samples - 1, limits.max_scale, limits.max_frequency], now.dtype)
    return jnp.where(gradient > 0, now < high, now > low).astype(now.dtype)
