"""The loop of the Gabor pursuit: search the grid, refine its best atoms, and subtract one."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sparsejax.coding.gabor.atom import Atom, best_mix, phase_of, unit_mix
from sparsejax.coding.gabor.grid import Grid, ScaleTables
from sparsejax.coding.gabor.refine import fit_atom, refine
from sparsejax.coding.gabor.residual import Canvas, Padded
from sparsejax.coding.gabor.search import LazySearch, Peaks, Search, WindowSearch
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.coding.status import Status
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.form import Form, select

Tables = tuple[ScaleTables, ...]

_STEPS_PER_WAIT = 8

_CANDIDATES = 6
"""The best atoms of so many tiles are refined, since the grid can misjudge their order. On
scalp EEG that leaves about 0.5% less residual than one does, and eight gain no more."""


class Slots(NamedTuple):
    """The atoms found so far, with one row for each step."""

    atoms: Atom
    phase: Float[Array, "steps channels"]
    values: Float[Array, "steps channels"]


class _State(NamedTuple):
    taken: Int[Array, ""]
    residual: Padded
    energy_left: Float[Array, ""]
    exhausted: Bool[Array, ""]
    peaks: Peaks
    last_atom: Atom
    last_energy: Float[Array, ""]
    slots: Slots


@dataclasses.dataclass(frozen=True)
class GaborSolver:
    """A `Solver` whose rows are the signals, with their channels joined, and shares of energy."""

    grid: Grid
    channels: int
    steps: int
    same_phase: bool
    refined: bool

    def __call__(self, tables: Tables, rows: Any) -> Any:
        return solve_without_derivatives(no_derivatives("gabor_pursuit"), self, tables, rows)

    def plan(self, form: Form, tables: Tables, signals: int) -> BlockPlan:
        scales = self.grid.scales
        if form.vmapped:
            # Frames, spectra and energies take about 16 bytes a point: a block stays near 0.5 GB.
            points = self.channels * sum(s.tiles * s.frames * s.size for s in scales)
            return BlockPlan(form, max(2**25 // points, 1), 0)
        # A step takes about as long as 6 million multiplications for each channel.
        block = max(2**20 // (self.channels * self.grid.limits.samples), 1)
        return BlockPlan(form, block, 6 * 10**6 * self.channels * self.steps)

    def prepare(self, plan: BlockPlan, tables: Tables) -> tuple[Canvas, Tables]:
        limits = self.grid.limits
        return Canvas(plan.form, limits.samples, self.grid.margin, limits.max_scale), tables

    def solve(self, prepared: tuple[Canvas, Tables], rows: Any) -> tuple[Slots, Array]:
        form = prepared[0].form
        kind = WindowSearch if form.vmapped else LazySearch
        search = kind(self.grid, *prepared, self.same_phase, _CANDIDATES if self.refined else 1)
        return form.map(lambda row: self._pursue(search, *row), rows)

    def _pursue(self, search: Search, joined: Array, share: Array | None) -> tuple[Slots, Array]:
        canvas, form = search.canvas, search.canvas.form
        signal = joined.reshape(self.channels, -1)
        finite = jnp.isfinite(signal).all()
        # At a peak of 1, squares neither overflow nor vanish, whatever the signal's unit.
        peak = jnp.where(finite, jnp.abs(signal).max(), 0)
        signal = jnp.where(peak > 0, signal / peak, 0)
        energy = jnp.sum(signal**2)
        goal = 0 * energy if share is None else (1 - share) * energy
        rounding = 8 * jnp.finfo(signal.dtype).eps

        def going(state: _State) -> Array:
            wanted = True if share is None else state.energy_left > goal
            return (state.taken < self.steps) & ~state.exhausted & wanted

        def step(state: _State) -> _State:
            last = state.last_atom, state.last_energy
            peaks, tiles = search.best(state.peaks, state.residual, *last)
            if self.refined:
                starts = jax.vmap(functools.partial(search.atom_at, peaks))(tiles)
                fit = refine(canvas, state.residual, starts, self.grid.limits, self.same_phase)
            else:
                fit = fit_atom(canvas, state.residual, search.atom_at(peaks, tiles[0]))
            phase = phase_of(best_mix(fit.products, fit.gram, self.same_phase)[0], self.same_phase)
            mix = unit_mix(phase, fit.gram)
            exhausted = form.at(peaks.energy, tiles[0]) <= rounding**2 * energy
            # In the dense form a finished signal goes on taking steps, which must add nothing.
            useful = going(state) & ~exhausted
            values = jnp.where(useful, jnp.sum(mix * fit.products, axis=1), 0)
            removed = jnp.sum(values**2)
            found = select(useful, Slots(fit.atom, phase, values), blank)
            return _State(
                taken=state.taken + 1,
                residual=canvas.add(state.residual, fit.atom, -values[:, None] * mix),
                energy_left=state.energy_left - removed,
                exhausted=state.exhausted | (going(state) & exhausted),
                peaks=peaks,
                last_atom=fit.atom,
                last_energy=removed,
                slots=jax.tree.map(
                    lambda x, new: form.put(x, state.taken, new), state.slots, found
                ),
            )

        zero, zeros = jnp.zeros_like(energy), jnp.zeros_like(energy, shape=self.channels)
        blank = Slots(Atom(zero, zero + 1, zero), zeros, zeros)
        slots = jax.tree.map(lambda x: jnp.broadcast_to(x, (self.steps, *x.shape)), blank)
        residual = canvas.pad(signal)
        first = _State(
            taken=jnp.int32(0),
            residual=residual,
            energy_left=energy,
            exhausted=energy == 0,
            peaks=search.start(residual),
            last_atom=blank.atoms,
            last_energy=zero,
            slots=slots,
        )
        # Without a share to stop at, a GPU need not ask whether to go on.
        stride = self.steps if share is None else _STEPS_PER_WAIT
        last = form.iterate(going, step, first, self.steps, stride)
        status = jnp.int32(Status.OK)
        if share is not None:
            short = jnp.where(last.exhausted, int(Status.INFEASIBLE), int(Status.CAPACITY_LIMIT))
            status = jnp.where(last.energy_left > goal + rounding * energy, short, status)
            finite &= jnp.isfinite(share)
        values = last.slots.values * peak
        finite &= jnp.isfinite(values).all()
        slots = last.slots._replace(phase=last.slots.phase.T, values=jnp.where(finite, values, 0).T)
        return slots, jnp.where(finite, status, int(Status.NOT_FINITE))
