"""Inner products with the atoms: from a Gram matrix where forming it pays, or from the atoms."""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sparsejax.coding.problem import SharedInputs, SignalInputs
from sparsejax.runtime.blocks import BlockPlan, block_size
from sparsejax.runtime.dense import DenseOnCpu
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import resize
from sparsejax.runtime.products import einsum, inner_products
from sparsejax.runtime.stages import stage_slots

_GRAM_BYTES = 2**29
"""The largest Gram matrix to form: 11,585 atoms in float32."""

_VECTOR = 32
"""Floats in two AVX-512 registers, the least that XLA's vector loops take in one turn."""

# On a CPU and without a Gram matrix, signals share each step's pass over the dictionary if there
# are at least _FEW_SIGNALS, and the dictionary has over _CACHED_FLOATS entries for each step. They
# go in blocks of _TOGETHER. All three are where timings of the two forms crossed on two cores.
_FEW_SIGNALS = 4
_CACHED_FLOATS = 24_000
_TOGETHER = 64


def plan_blocks(
    form: Form, shared: SharedInputs, signals: int, steps: int, capacity: int, masked: bool = False
) -> BlockPlan:
    """The cheapest way to solve for signals that take about so many steps.

    Args:
        capacity: The most atoms in a factor, or 0 for a solver that has none.
        masked: Whether each signal has a mask of its own, which rules out a Gram matrix.
    """
    table = shared.gram if shared.dictionary is None else shared.dictionary
    assert table is not None
    (atoms, samples), form_gram = table.shape, False
    if shared.gram is None:
        # It costs one product with the dictionary for each atom, and saves one for each step.
        fits = atoms**2 * table.dtype.itemsize <= _GRAM_BYTES
        form_gram = fits and not masked and atoms <= signals * (steps - 1)
        large = signals >= _FEW_SIGNALS and table.size > steps * _CACHED_FLOATS
        if form.cpu and large and not form_gram:
            form = DenseOnCpu()
    work = steps * (atoms + 256) * (8 + (steps // 2 if capacity else 0)) + atoms * samples // 4
    slots = stage_slots(signals, capacity)[0]
    block = block_size(form, atoms + samples, slots * (slots + max(atoms, samples) // 2))
    if shared.gram is None and not form_gram:
        work = steps * atoms * samples
    if form.cpu and form.vmapped:
        threaded = capacity > 0 and signals >= 2 * _TOGETHER
        work, block = (work, min(block, _TOGETHER)) if threaded else (0, block)
    return BlockPlan(form, block, work, form_gram)


class Signal(NamedTuple):
    """One signal's inputs, with what matrix products have found for its whole block.

    Attributes:
        inputs: Its samples are 0 wherever its mask is False.
        correlations: Its inner products with the atoms.
        lengths: The norms of the atoms over the samples that its mask keeps, if it has one.
    """

    inputs: SignalInputs
    correlations: Float[Array, " atoms"]
    lengths: Float[Array, " atoms"] | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class GramOperator:
    """A dictionary as a solver's loop sees it: through inner products.

    Attributes:
        dictionary: None for a problem given by inner products alone.
        matrix: The Gram matrix, or None when forming it costs more than it saves.
        lengths: The norms of the atoms: the roots of its diagonal, with the ridge added.
        inverse_lengths: 1 / length, and 0 for a zero atom.
        valid: Whether the lengths are finite, and the weights finite and not negative.
        ridge: The elastic net's addition to that diagonal, or None.
        weights: What the penalty is multiplied by for each atom, or None for 1.
        mask: The samples that count, or None for all.
        form: The operations to compute with.
        given: Whether the caller gave the Gram matrix, which then need not fit the dictionary.
    """

    dictionary: Float[Array, "atoms samples"] | None
    matrix: Float[Array, "atoms atoms"] | None
    lengths: Float[Array, " atoms"]
    inverse_lengths: Float[Array, " atoms"]
    valid: Bool[Array, ""]
    ridge: Float[Array, ""] | None
    weights: Float[Array, " atoms"] | None
    mask: Bool[Array, " samples"] | None
    form: Form = dataclasses.field(metadata={"static": True})
    given: bool = dataclasses.field(metadata={"static": True})

    @classmethod
    def build(cls, plan: BlockPlan, shared: SharedInputs) -> Self:
        """A `Solver`'s `prepare`."""
        if plan.form_gram and plan.form.cpu:
            shared = _with_whole_vectors(shared)
        # Otherwise XLA would fold a constant dictionary's products, slowly, while compiling.
        dictionary, matrix, ridge, _ = jax.lax.optimization_barrier(shared._replace(weights=None))
        if plan.form_gram:
            matrix = einsum("id,jd->ij", dictionary, dictionary)
        squares = (dictionary**2).sum(axis=1) if matrix is None else jnp.diagonal(matrix)
        lengths, given = _lengths(squares, ridge), shared.gram is not None
        return cls(
            dictionary=shared.dictionary,
            matrix=shared.gram if given else matrix,
            lengths=lengths,
            inverse_lengths=_inverse(lengths),
            valid=jnp.isfinite(_checksum(lengths, shared.weights).sum()),
            ridge=ridge,
            weights=shared.weights,
            mask=None,
            form=plan.form,
            given=given,
        )

    def measure(self, block: SignalInputs) -> Signal:
        """What the loop needs of each signal in a block."""
        lengths = None
        if block.weights is not None:
            block = block._replace(weights=resize(block.weights, len(self.lengths)))
        if block.mask is not None:
            assert self.dictionary is not None
            block = block._replace(signals=jnp.where(block.mask, block.signals, 0))
            squares = inner_products(block.mask.astype(self.lengths.dtype), self.dictionary**2)
            lengths = _lengths(squares, self.ridge)
        return Signal(block, self.correlate_block(block.signals), lengths)

    def seen_by(self, signal: Signal) -> Self:
        """The operator under one signal's own mask and weights."""
        mask, weights = signal.inputs.mask, signal.inputs.weights
        if mask is None and weights is None:
            return self
        lengths = self.lengths if signal.lengths is None else signal.lengths
        weights = self.weights if weights is None else weights
        return dataclasses.replace(
            self,
            lengths=lengths,
            inverse_lengths=_inverse(lengths),
            valid=jnp.isfinite(self.form.total(_checksum(lengths, weights))),
            weights=weights,
            mask=mask,
        )

    def weighted(self, penalty: Array) -> Array:
        """The bound that a penalty sets on each atom's correlation."""
        return penalty if self.weights is None else penalty * self.weights

    def weighted_signs(self, signs: Array, indices: Array, used: Array) -> Array:
        """The active atoms' correlations at a penalty of 1."""
        if self.weights is None:
            return signs
        return signs * self.form.pick(self.weights, indices, used)

    def norm_of(self, signal: Array) -> Float[Array, ""]:
        """A signal's norm, or a bound from its correlations. Bad input makes it not finite."""
        if self.dictionary is None:
            norm = self.form.largest(jnp.abs(signal) * self.inverse_lengths)
        else:
            norm = jnp.sqrt(self.form.total(signal**2))
        return jnp.where(self.valid, norm, jnp.inf)

    def correlate_block(
        self, signals: Float[Array, "block samples"]
    ) -> Float[Array, "block atoms"]:
        """Inner products with every atom. Without a dictionary, the signals already are those."""
        return signals if self.dictionary is None else inner_products(signals, self.dictionary)

    def correlate(self, signal: Float[Array, " samples"]) -> Float[Array, " atoms"]:
        """One signal's inner products with every atom."""
        assert self.dictionary is not None
        return self.form.dots(self.dictionary, signal)

    def overlaps(self, indices: Int[Array, " slots"], atom: Array, used: Array) -> Array:
        """Inner products between one atom and those in at least the first `used` slots."""
        if self.matrix is not None:
            return self.form.pick(self.matrix, indices, used, atom)
        assert self.dictionary is not None
        samples = self._kept(self.form.at(self.dictionary, atom))
        return self.form.dots(self.dictionary, samples, indices, used)

    def residual(self, signal: Array, indices: Array, values: Array, used: Array) -> Array:
        """The signal less its reconstruction from a code."""
        assert self.dictionary is not None
        return self._kept(self.form.subtract_mix(signal, self.dictionary, indices, values, used))

    def _kept(self, samples: Array) -> Array:
        return samples if self.mask is None else jnp.where(self.mask, samples, 0)

    def deflate(self, correlations: Array, indices: Array, values: Array, used: Array) -> Array:
        """`correlations - code @ gram`: what remains once a code is taken from the signal."""
        if self.matrix is not None:
            remaining = self.form.subtract_mix(correlations, self.matrix, indices, values, used)
        else:
            assert self.dictionary is not None
            nothing = jnp.zeros_like(values, shape=self.dictionary.shape[1])
            remaining = correlations + self.correlate(self.residual(nothing, indices, values, used))
        return self.subtract_ridge(remaining, indices, values, used)

    def subtract_ridge(
        self, correlations: Array, indices: Array, values: Array, used: Array
    ) -> Array:
        """`correlations - ridge * code`."""
        if self.ridge is None:
            return correlations
        return self.form.spread(correlations, indices, -self.ridge * values, used)


def _with_whole_vectors(shared: SharedInputs) -> SharedInputs:
    """Add zero atoms, which are never chosen, so that each Gram row is whole, aligned vectors."""
    assert shared.dictionary is not None
    missing = -len(shared.dictionary) % _VECTOR
    if not missing:
        return shared
    weights = None if shared.weights is None else jnp.pad(shared.weights, (0, missing))
    dictionary = jnp.pad(shared.dictionary, ((0, missing), (0, 0)))
    return shared._replace(dictionary=dictionary, weights=weights)


def _lengths(squares: Array, ridge: Array | None) -> Array:
    # A traced ridge cannot be refused, so a negative one marks every code as not finite.
    return jnp.sqrt(squares if ridge is None else jnp.where(ridge >= 0, squares + ridge, jnp.inf))


def _inverse(lengths: Array) -> Array:
    return jnp.where(lengths > 0, 1 / jnp.where(lengths > 0, lengths, 1), 0)


def _checksum(lengths: Array, weights: Array | None) -> Array:
    """Terms whose sum is finite only for valid input."""
    return lengths if weights is None else lengths + jnp.sqrt(weights)
