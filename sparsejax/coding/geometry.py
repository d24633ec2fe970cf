"""A dictionary as one signal's loop sees it: through inner products."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sparsejax.coding.batching import Plan, block_size
from sparsejax.coding.kernels import einsum, inner_products, matmul
from sparsejax.coding.loops import at, dots, loop, pick, put, reduce_all, subtract_mix, total
from sparsejax.coding.routes import Route

_GRAM_BYTES = 2**29
_FEW_SIGNALS = 4
_CACHED_FLOATS = 2**16


class Atoms(NamedTuple):
    """A dictionary as the caller gave it: the atoms, their Gram matrix or both, and any ridge."""

    dictionary: Float[Array, "atoms samples"] | None
    gram: Float[Array, "atoms atoms"] | None = None
    ridge: Float[Array, ""] | None = None

    def plan(self, route: Route, signals: int, steps: int, slots: int) -> Plan:
        """The cheapest way for signals that take about so many steps, with so large a factor."""
        table = self.gram if self.dictionary is None else self.dictionary
        assert table is not None
        (atoms, samples), form_gram = table.shape, False
        if self.gram is None:
            # It costs one product with the dictionary for each atom, and saves one for each step.
            fits = atoms**2 * table.dtype.itemsize <= _GRAM_BYTES
            form_gram = fits and atoms <= signals * (steps - 1)
            # Without it every step reads the whole dictionary, and signals should share that.
            if not form_gram and signals >= _FEW_SIGNALS and table.size > _CACHED_FLOATS:
                route = route._replace(vmapped=True)
        work = steps * (atoms + 256) * (8 + (steps // 2 if slots else 0)) + atoms * samples // 4
        if self.gram is None and not form_gram:
            work = 0 if route.vmapped else steps * atoms * samples
        return Plan(route, block_size(route, atoms + samples, slots**2), work, form_gram)


class OverAtoms:
    """A `Solver` whose shared arrays are `Atoms`."""

    def prepare(self, plan: Plan, atoms: Atoms) -> "Geometry":
        # Otherwise XLA would fold a constant dictionary's products, slowly, while compiling.
        dictionary, gram, ridge = jax.lax.optimization_barrier(atoms)
        if plan.form_gram:
            gram = einsum("id,jd->ij", dictionary, dictionary)
        squares = einsum("nd,nd->n", dictionary, dictionary) if gram is None else jnp.diagonal(gram)
        lengths = jnp.sqrt(squares if ridge is None else squares + ridge)
        return Geometry(dictionary, gram, lengths, ridge, plan.route, atoms.gram is not None)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Geometry:
    """Inner products with the atoms.

    Attributes:
        dictionary: None for a problem given by inner products alone.
        gram: None when forming it costs more than it saves.
        lengths: The square roots of the Gram diagonal, with the ridge added.
        ridge: The elastic net's addition to that diagonal, or None.
        borrowed: Whether the caller gave the Gram matrix, which then need not fit the dictionary.
    """

    dictionary: Float[Array, "atoms samples"] | None
    gram: Float[Array, "atoms atoms"] | None
    lengths: Float[Array, " atoms"]
    ridge: Float[Array, ""] | None
    route: Route = dataclasses.field(metadata={"static": True})
    borrowed: bool = dataclasses.field(metadata={"static": True})

    @property
    def inverse_lengths(self) -> Float[Array, " atoms"]:
        """1 / length, and 0 for a zero atom."""
        return jnp.where(self.lengths > 0, 1 / jnp.where(self.lengths > 0, self.lengths, 1), 0)

    def size_of(self, signal: Array) -> Float[Array, ""]:
        """A signal's norm, or a bound from its correlations. Bad input makes it not finite."""
        if self.dictionary is None:
            size = reduce_all(maxima=[jnp.abs(signal) * self.inverse_lengths])[0]
        else:
            size = jnp.sqrt(total(signal**2))
        return jnp.where(jnp.isfinite(total(self.lengths)), size, jnp.inf)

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
        return dots(self.dictionary, at(self.dictionary, atom), indices, self.route.most(used))

    def residual(self, signal: Array, indices: Array, values: Array, used: Array) -> Array:
        """What a code leaves of its signal."""
        assert self.dictionary is not None
        return subtract_mix(signal, self.dictionary, indices, values, self.route.most(used))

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
        return self.spread(correlations, indices, -self.ridge * values, used)

    def spread(self, start: Array, indices: Array, values: Array, used: Array) -> Array:
        """Add each slot's value to its atom's entry."""
        if self.route.vmapped:
            return start.at[indices].add(values)

        def add(slot: Array, entries: Array) -> Array:
            atom = at(indices, slot)
            return put(entries, atom, at(entries, atom) + at(values, slot))

        return loop(used, add, start)
