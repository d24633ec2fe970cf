"""Find the grid's best atom, and transform again only the tiles that the last atoms touched."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.gabor.atom import REACH, Atom, captured_energy
from sparsejax.coding.gabor.grid import Grid, Scale, ScaleTables
from sparsejax.coding.gabor.residual import Canvas, Padded
from sparsejax.runtime.indexing import at, put, take
from sparsejax.runtime.loops import while_loop

_NEVER_TRANSFORMED = 1e30

_LONG_SCALE = 512
"""Above this scale a tile costs more to transform than the rest of a step does."""

_NEGLIGIBLE = 0.003
"""A long tile's peak stands until it may have moved by this share of its energy."""


class Peaks(NamedTuple):
    """The best atom of each tile, as of the tile's last transform.

    Attributes:
        energy: The energy that the atom captures.
        place: Its frame times the number of bins, plus its bin.
        drift: An estimate of the squared change in the tile's coefficients since then.
    """

    energy: Float[Array, " tiles"]
    place: Int[Array, " tiles"]
    drift: Float[Array, " tiles"]


@dataclasses.dataclass(frozen=True)
class Search(abc.ABC):
    """Keeps the `Peaks` of a residual. Each form has its own way."""

    grid: Grid
    canvas: Canvas
    tables: tuple[ScaleTables, ...]
    same_phase: bool
    candidates: int

    @abc.abstractmethod
    def start(self, residual: Padded) -> Peaks:
        """The peaks before the first step."""

    @abc.abstractmethod
    def best(
        self, peaks: Peaks, residual: Padded, last: Atom, removed: Array
    ) -> tuple[Peaks, Array]:
        """The new peaks and the best few tiles, after the `last` atom `removed` so much energy."""

    def atom_at(self, peaks: Peaks, tile: Array) -> Atom:
        scales, firsts, dtype = self.grid.scales, self.grid.first_tiles, peaks.energy.dtype
        own = (tile >= firsts) & (tile < firsts + np.array([s.tiles for s in scales], np.int32))

        def of_scale(values: Any, dtype: Any = np.int32) -> Array:
            return jnp.sum(jnp.where(own, np.array(values, dtype), 0), dtype=dtype)

        place = self.canvas.form.at(peaks.place, tile)
        frame, bin_ = jnp.divmod(place, of_scale([len(s.bins) for s in scales]))
        position = (
            of_scale([s.origin for s in scales])
            + of_scale([s.stride for s in scales]) * (tile - of_scale(firsts))
            + of_scale([s.hop for s in scales]) * frame
        )
        bin_ += of_scale([s.bins.start for s in scales])
        frequency = bin_.astype(dtype) * of_scale([2 * math.pi / s.size for s in scales], dtype)
        return Atom(position.astype(dtype), of_scale([s.width for s in scales], dtype), frequency)

    def _energies(
        self, number: int, frames: Float[Array, "channels frames size"], weights: Array
    ) -> Float[Array, "tiles places"]:
        """What each atom of some tiles captures, from their frames and their rows of weights."""
        bins = self.grid.scales[number].bins
        spectra = jnp.fft.rfft(frames * self.tables[number].window[None, None])
        spectra = spectra[..., bins.start : bins.stop].reshape(len(frames), len(weights), -1)
        p, q, r = (weights[None, :, n] for n in range(3))
        x, y = p * spectra.real, q * spectra.real + r * spectra.imag
        return captured_energy(x, y, self.same_phase)


class LazySearch(Search):
    """For the looped form: transform a touched tile only once it could hold a candidate.

    Up to `_LONG_SCALE` this finds what `WindowSearch` does. Above it, an atom that a subtraction
    has raised may be found some steps later, which saves most of the costly transforms.
    """

    def start(self, residual: Padded) -> Peaks:
        zeros = jnp.zeros_like(residual, shape=sum(scale.tiles for scale in self.grid.scales))
        return Peaks(zeros, zeros.astype(jnp.int32), zeros + _NEVER_TRANSFORMED)

    def best(
        self, peaks: Peaks, residual: Padded, last: Atom, removed: Array
    ) -> tuple[Peaks, Array]:
        firsts = self.grid.first_tiles
        branches = [functools.partial(self._transform, n, residual) for n in range(len(firsts))]

        tolerances = self._per_tile(lambda s: _NEGLIGIBLE * (s.width > _LONG_SCALE), removed.dtype)

        def next_best(carry: tuple[Peaks, Array], _: None) -> tuple[tuple[Peaks, Array], Array]:
            peaks, taken = carry

            def leader(peaks: Peaks) -> tuple[Peaks, Array, Array]:
                bounds = jnp.where(taken, 0, jnp.sqrt(peaks.energy) + jnp.sqrt(peaks.drift))
                tile = self.canvas.form.near_peak(bounds)[0]
                allowed = at(tolerances, tile) * at(peaks.energy, tile)
                return peaks, tile, at(peaks.drift, tile) > allowed

            def refresh(state: tuple[Peaks, Array, Array]) -> tuple[Peaks, Array, Array]:
                peaks, tile, _ = state
                place, energy = lax.switch(jnp.sum(tile >= firsts[1:]), branches, tile)
                new = Peaks(energy, place, jnp.zeros_like(energy))
                return leader(jax.tree.map(lambda old, value: put(old, tile, value), peaks, new))

            peaks, tile = while_loop(lambda state: state[2], refresh, leader(peaks))[:2]
            return (peaks, put(taken, tile, jnp.array(True))), tile

        # The phases and frequencies of different atoms are unrelated, so they add in energy.
        peaks = peaks._replace(drift=peaks.drift + self._change(peaks, last, removed))
        start = peaks, jnp.zeros_like(peaks.place, bool)
        (peaks, _), tiles = lax.scan(next_best, start, length=self.candidates)
        return peaks, tiles

    def _change(self, peaks: Peaks, atom: Atom, removed: Array) -> Float[Array, " tiles"]:
        """The atom's energy times its squared inner product with each tile's nearest window."""
        column = functools.partial(self._per_tile, dtype=removed.dtype)
        width, half = column(lambda s: s.width), column(lambda s: (s.stride - s.hop) / 2)
        middle = half + column(lambda s: s.origin + s.stride * np.arange(s.tiles))
        spread = width**2 + atom.scale**2
        distance = jnp.maximum(jnp.abs(middle - atom.position) - half, 0) ** 2 / spread
        overlap = 2 * width * atom.scale / spread * jnp.exp(-2 * jnp.pi * distance)
        change = jnp.where(distance < REACH**2, removed * overlap, 0)
        # Nearly every atom touches the long tiles, but seldom raises one of their other atoms above
        # the peak. So unless the change alone exceeds that peak, only its part there counts.
        bin_ = lax.rem(peaks.place, self._per_tile(lambda s: len(s.bins), np.int32))
        bin_ = bin_.astype(removed.dtype) + column(lambda s: s.bins.start)
        apart = (
            (bin_ * column(lambda s: 2 * math.pi / s.size) - atom.frequency) * width * atom.scale
        )
        at_peak = change * jnp.exp(-(apart**2) / (2 * jnp.pi * spread))
        return jnp.where((width > _LONG_SCALE) & (change < peaks.energy), at_peak, change)

    def _per_tile(self, value: Callable[[Scale], Any], dtype: Any) -> Any:
        columns = [np.broadcast_to(value(scale), scale.tiles) for scale in self.grid.scales]
        return np.concatenate(columns).astype(dtype)

    def _transform(self, number: int, residual: Padded, tile: Array) -> tuple[Array, Array]:
        scale, tables = self.grid.scales[number], self.tables[number]
        tile -= self.grid.first_tiles[number]
        first = scale.origin - scale.size // 2 + tile * scale.stride
        starts = first + scale.hop * jnp.arange(scale.frames, dtype=jnp.int32)
        read = functools.partial(self.canvas.read, residual, 0, 1, length=scale.size)
        weights = at(tables.weights, at(tables.kinds, tile))
        energies = self._energies(number, jax.vmap(read, out_axes=1)(starts), weights[None])
        return self.canvas.form.near_peak(energies[0])


class WindowSearch(Search):
    """For the dense form: transform all tiles that an atom of the largest scale would touch.

    That is the same amount of work at every step, with no loop, branch or scatter.
    """

    def start(self, residual: Padded) -> Peaks:
        found = []
        for number, scale in enumerate(self.grid.scales):
            if self._tiles_touched(number) < scale.tiles:
                found.append(self._transform(number, residual, 0, scale.tiles))
            else:
                # Every step transforms this scale whole.
                zeros = jnp.zeros_like(residual, shape=scale.tiles)
                found.append((zeros.astype(jnp.int32), zeros))
        return self._join(found)

    def best(
        self, peaks: Peaks, residual: Padded, last: Atom, removed: Array
    ) -> tuple[Peaks, Array]:
        found = []
        for number, scale in enumerate(self.grid.scales):
            count, offset = self._tiles_touched(number), self.grid.first_tiles[number]
            if count == scale.tiles:
                found.append(self._transform(number, residual, 0, count))
                continue
            middle = (last.position.astype(jnp.int32) - scale.origin) // scale.stride
            first = jnp.clip(middle - count // 2, 0, scale.tiles - count)
            new = self._transform(number, residual, first, count)
            old = (x[offset : offset + scale.tiles] for x in (peaks.place, peaks.energy))
            found.append(tuple(map(functools.partial(_write_masked, first), new, old)))
        peaks = self._join(found)
        return peaks, lax.top_k(peaks.energy, min(self.candidates, len(peaks.energy)))[1]

    def _tiles_touched(self, number: int) -> int:
        scale = self.grid.scales[number]
        reach = REACH * math.hypot(self.grid.limits.max_scale, scale.width)
        return min(2 * math.ceil(reach / scale.stride) + 1, scale.tiles)

    def _transform(
        self, number: int, residual: Padded, first: Array | int, tiles: int
    ) -> tuple[Array, ...]:
        scale, tables = self.grid.scales[number], self.tables[number]
        count, overlap = tiles * scale.frames, scale.size // scale.hop
        start, length = scale.origin - scale.size // 2, (count + overlap - 1) * scale.hop
        hops = self.canvas.read(residual, start, scale.stride, first, length)
        hops = hops.reshape(len(hops), -1, scale.hop)
        frames = jnp.concatenate([hops[:, n : n + count] for n in range(overlap)], axis=2)
        kinds = take(tables.kinds, first + jnp.arange(tiles, dtype=jnp.int32))
        energies = self._energies(number, frames, take(tables.weights, kinds))
        return jax.vmap(self.canvas.form.peak)(energies)

    @staticmethod
    def _join(found: list[tuple[Array, ...]]) -> Peaks:
        place, energy = map(jnp.concatenate, zip(*found, strict=True))
        return Peaks(energy, place, jnp.zeros_like(energy))


def _write_masked(first: Array, new: Array, old: Array) -> Array:
    """`old` with `new`, which is not negative, from index `first` on."""
    chosen = jnp.arange(len(old))[:, None] == first + jnp.arange(len(new))[None]
    return jnp.where(chosen.any(axis=1), jnp.where(chosen, new[None], 0).max(axis=1), old)
