"""Read and change the part of a signal that one atom covers.

The looped form goes through that part in chunks, so that the cost follows the atom's scale. The
dense form takes a window of one length for all atoms, and needs neither a loop nor a scatter.
"""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.gabor.atom import REACH, ROW, Atom, quadrature_pair
from sparsejax.runtime.form import Form
from sparsejax.runtime.loops import fori_loop, match_varying_axes
from sparsejax.runtime.products import einsum, round_up

Padded = Float[Array, "channels padded"]

# Long enough to hide the cost of a loop's turn, and to hold most atoms of EEG in one.
_CHUNK = 16 * ROW


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Canvas:
    """How a signal is padded with zeros, and the operations on such an array.

    Attributes:
        samples: The length of the signal.
        margin: The zeros before it. At least as many follow.
        max_scale: The largest scale that an atom may have.
    """

    form: Form
    samples: int
    margin: int
    max_scale: float

    def pad(self, signal: Float[Array, "channels samples"]) -> Padded:
        return jnp.pad(signal, ((0, 0), (self.margin, self.margin + _CHUNK)))

    def trim(self, padded: Padded) -> Float[Array, "channels samples"]:
        return padded[:, self.margin : self.margin + self.samples]

    def read(self, padded: Padded, start: int, stride: int, row: Array | int, length: int) -> Array:
        """`length` samples of each channel, from sample `start + row * stride` of the signal."""
        start += self.margin
        if isinstance(row, int) or not self.form.vmapped:
            first = start + row * stride
            return lax.dynamic_slice_in_dim(padded, first, length, 1, allow_negative_indices=False)
        # A TPU gathers whole rows at once, but would loop over the signals for other slices.
        rows = jnp.pad(padded[:, start:], ((0, 0), (0, (start - padded.shape[1]) % stride)))
        wanted = row + jnp.arange(-(-length // stride), dtype=jnp.int32)
        rows = jnp.take(rows.reshape(len(rows), -1, stride), wanted, axis=1, mode="clip")
        return rows.reshape(len(rows), -1)[:, :length]

    def moments(self, padded: Padded, atom: Atom) -> Float[Array, "channels+2 3 2"]:
        """Inner products with the atom's cosine and sine, each times 1, time and time squared.

        The rows are the channels, and then that cosine and sine themselves.
        """

        def over(start: Array, piece: Array) -> Array:
            pair, time = quadrature_pair(atom, start, piece.shape[1], self.samples)
            # Without the barrier, XLA would compute the envelope again for every row.
            pair, time = lax.optimization_barrier((pair, time[None]))
            basis = jnp.concatenate([pair, pair * time, pair * time**2])
            return einsum("cn,kn->ck", jnp.concatenate([piece, pair]), basis).reshape(-1, 3, 2)

        first, chunks = self._support(atom)
        if self.form.vmapped:
            whole = round_up(self.samples, ROW)
            length = min(round_up(math.ceil(2 * REACH * self.max_scale), _CHUNK) + _CHUNK, whole)
            row = 0 if length == whole else first // _CHUNK
            return over(jnp.int32(row * _CHUNK), self.read(padded, 0, _CHUNK, row, length))

        def add_chunk(chunk: Array, sums: Array) -> Array:
            start = first + chunk * _CHUNK
            return sums + over(start, self.read(padded, 0, 1, start, _CHUNK))

        zeros = jnp.zeros((len(padded) + 2, 3, 2), padded.dtype)
        return fori_loop(chunks, add_chunk, match_varying_axes(zeros, padded))

    def add(self, padded: Padded, atom: Atom, mix: Float[Array, "channels 2"]) -> Padded:
        """Add the atom's cosine and sine to each channel, with these weights."""

        def add_at(start: Array, length: int, padded: Padded) -> Padded:
            pair, _ = quadrature_pair(atom, start, length, self.samples)
            at = self.margin + start
            piece = lax.dynamic_slice_in_dim(padded, at, length, 1, allow_negative_indices=False)
            piece += mix[:, :1] * pair[:1] + mix[:, 1:] * pair[1:]
            return lax.dynamic_update_slice_in_dim(
                padded, piece, at, 1, allow_negative_indices=False
            )

        if self.form.vmapped:
            return add_at(jnp.int32(0), round_up(self.samples, ROW), padded)
        first, chunks = self._support(atom)
        return fori_loop(chunks, lambda n, now: add_at(first + n * _CHUNK, _CHUNK, now), padded)

    def _support(self, atom: Atom) -> tuple[Int[Array, ""], Int[Array, ""]]:
        """The atom's first sample, and the number of chunks from there to its last."""
        first = jnp.maximum(jnp.ceil(atom.position - REACH * atom.scale), 0).astype(jnp.int32)
        last = jnp.minimum(atom.position + REACH * atom.scale, self.samples - 1).astype(jnp.int32)
        return first, (last - first) // _CHUNK + 1
