"""A dictionary as one signal's loop sees it: through inner products."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sparsejax.runtime.batching import Plan, block_size
from sparsejax.runtime.looped import at, dots, pick, reduce_all, spread, subtract_mix, total
from sparsejax.runtime.products import einsum, inner_products, matmul
from sparsejax.runtime.strategy import Route

_GRAM_BYTES = 2**29
_FEW_SIGNALS = 4
_CACHED_FLOATS = 24_000
_TOGETHER = 64


class Atoms(NamedTuple):
    """A dictionary as the caller gave it: its atoms, Gram matrix or both, and its penalties."""

    dictionary: Float[Array, "atoms samples"] | None
    gram: Float[Array, "atoms atoms"] | None = None
    ridge: Float[Array, ""] | None = None
    weights: Float[Array, " atoms"] | None = None

    def plan(
        self, route: Route, signals: int, steps: int, slots: int, masked: bool = False
    ) -> Plan:
        """The cheapest way for signals that take about so many steps, with so large a factor."""
        table = self.gram if self.dictionary is None else self.dictionary
        assert table is not None
        (atoms, samples), form_gram = table.shape, False
        if self.gram is None:
            # It costs one product with the dictionary for each atom, and saves one for each step.
            fits = atoms**2 * table.dtype.itemsize <= _GRAM_BYTES
            form_gram = fits and not masked and atoms <= signals * (steps - 1)
            # Without it every step reads the whole dictionary, and signals should share that. Long
            # codes gain least, since they wait for the longest.
            if not form_gram and signals >= _FEW_SIGNALS and table.size > steps * _CACHED_FLOATS:
                route = route._replace(vmapped=True)
        work = steps * (atoms + 256) * (8 + (steps // 2 if slots else 0)) + atoms * samples // 4
        block = block_size(route, atoms + samples, slots**2)
        if self.gram is None and not form_gram:
            work = steps * atoms * samples
        if route.cpu and route.vmapped:
            shared = slots > 0 and signals >= 2 * _TOGETHER
            work, block = (work, min(block, _TOGETHER)) if shared else (0, block)
        return Plan(route, block, work, form_gram)


class OverAtoms:
    """A `Solver` whose shared arrays are `Atoms`."""

    def prepare(self, plan: Plan, atoms: Atoms) -> "Geometry":
        # Otherwise XLA would fold a constant dictionary's products, slowly, while compiling.
        dictionary, gram, ridge = jax.lax.optimization_barrier(atoms[:3])
        if plan.form_gram:
            gram = einsum("id,jd->ij", dictionary, dictionary)
        squares = einsum("nd,nd->n", dictionary, dictionary) if gram is None else jnp.diagonal(gram)
        lengths = jnp.sqrt(squares if ridge is None else squares + ridge)
        borrowed = atoms.gram is not None
        gram = atoms.gram if borrowed else gram
        return Geometry(
            atoms.dictionary, gram, lengths, ridge, atoms.weights, None, plan.route, borrowed
        )


class Own(NamedTuple):
    """Where one signal sees the dictionary otherwise than the rest do; see `Geometry`."""

    mask: Any = None
    weights: Any = None


class Signal(NamedTuple):
    """One signal, with what matrix products find for a whole block.

    Attributes:
        lengths: Of the atoms, over the samples that its mask keeps.
    """

    samples: Float[Array, " samples"]
    correlations: Float[Array, " atoms"]
    lengths: Float[Array, " atoms"] | None
    own: Own


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Geometry:
    """Inner products with the atoms.

    Attributes:
        dictionary: None for a problem given by inner products alone.
        gram: None when forming it costs more than it saves.
        lengths: The square roots of the Gram diagonal, with the ridge added.
        ridge: The elastic net's addition to that diagonal, or None.
        weights: What the penalty is multiplied by for each atom, or None for 1.
        mask: The samples that count, or None for all.
        borrowed: Whether the caller gave the Gram matrix, which then need not fit the dictionary.
    """

    dictionary: Float[Array, "atoms samples"] | None
    gram: Float[Array, "atoms atoms"] | None
    lengths: Float[Array, " atoms"]
    ridge: Float[Array, ""] | None
    weights: Float[Array, " atoms"] | None
    mask: Bool[Array, " samples"] | None
    route: Route = dataclasses.field(metadata={"static": True})
    borrowed: bool = dataclasses.field(metadata={"static": True})

    @property
    def inverse_lengths(self) -> Float[Array, " atoms"]:
        """1 / length, and 0 for a zero atom."""
        return jnp.where(self.lengths > 0, 1 / jnp.where(self.lengths > 0, self.lengths, 1), 0)

    def measure(self, signals: Float[Array, "block samples"], own: Own) -> Signal:
        """What the loop needs of each signal in a block."""
        lengths = None
        if own.mask is not None:
            assert self.dictionary is not None
            signals = jnp.where(own.mask, signals, 0)
            squares = inner_products(own.mask.astype(signals.dtype), self.dictionary**2)
            lengths = jnp.sqrt(squares if self.ridge is None else squares + self.ridge)
        return Signal(signals, self.correlate_block(signals), lengths, own)

    def seen_by(self, signal: Signal) -> Self:
        """The geometry under one signal's own mask and weights."""
        changes = {"lengths": signal.lengths, **signal.own._asdict()}
        return dataclasses.replace(self, **{k: v for k, v in changes.items() if v is not None})

    def weighted(self, level: Array) -> Array:
        """The bound that a penalty sets on each atom's correlation."""
        return level if self.weights is None else level * self.weights

    def weighted_signs(self, signs: Array, indices: Array, used: Array) -> Array:
        """The active atoms' correlations at a penalty of 1."""
        if self.weights is None:
            return signs
        return signs * pick(self.weights, indices, self.route.most(used))

    def size_of(self, signal: Array) -> Float[Array, ""]:
        """A signal's norm, or a bound from its correlations. Bad input makes it not finite."""
        if self.dictionary is None:
            size = reduce_all(maxima=[jnp.abs(signal) * self.inverse_lengths])[0]
        else:
            size = jnp.sqrt(total(signal**2))
        check = self.lengths if self.weights is None else self.lengths + jnp.sqrt(self.weights)
        return jnp.where(jnp.isfinite(total(check)), size, jnp.inf)

    def correlate_block(
        self, signals: Float[Array, "block samples"]
    ) -> Float[Array, "block atoms"]:
        """Inner products with every atom. Without a dictionary, the signals already are those."""
        return signals if self.dictionary is None else inner_products(signals, self.dictionary)

    def correlate(self, signal: Float[Array, " samples"]) -> Float[Array, " atoms"]:
        """Inner products with every atom."""
        assert self.dictionary is not None
        if self.route.vmapped:
            return matmul(signal, self.dictionary.T)
        return dots(self.dictionary, signal)

    def overlaps(self, indices: Int[Array, " slots"], atom: Array, used: Array) -> Array:
        """Inner products between one atom and those in the first `used` slots."""
        if self.gram is not None:
            return pick(self.gram, indices, self.route.most(used), atom)
        assert self.dictionary is not None
        return dots(
            self.dictionary, self._kept(at(self.dictionary, atom)), indices, self.route.most(used)
        )

    def residual(self, signal: Array, indices: Array, values: Array, used: Array) -> Array:
        """What a code leaves of its signal."""
        assert self.dictionary is not None
        used = self.route.most(used)
        return self._kept(subtract_mix(signal, self.dictionary, indices, values, used))

    def _kept(self, samples: Array) -> Array:
        return samples if self.mask is None else jnp.where(self.mask, samples, 0)

    def deflate(self, correlations: Array, indices: Array, values: Array, used: Array) -> Array:
        """The correlations that remain once a code is taken from the signal."""
        if self.gram is not None:
            remaining = subtract_mix(
                correlations, self.gram, indices, values, self.route.most(used)
            )
        else:
            assert self.dictionary is not None
            nothing = jnp.zeros_like(values, shape=self.dictionary.shape[1])
            remaining = correlations + self.correlate(self.residual(nothing, indices, values, used))
        return self.shrink(remaining, indices, values, used)

    def shrink(self, correlations: Array, indices: Array, values: Array, used: Array) -> Array:
        """Take the ridge's pull off the correlations of the atoms in use."""
        if self.ridge is None:
            return correlations
        if self.route.vmapped:
            return correlations.at[indices].add(-self.ridge * values)
        return spread(correlations, indices, -self.ridge * values, used)
