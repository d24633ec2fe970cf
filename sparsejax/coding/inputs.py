"""The checks and conversions at the solvers' boundary."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from sparsejax.coding.code import Code
from sparsejax.errors import InputError, check_number


class Batch(NamedTuple):
    """Signals flattened to rows. NumPy rows stay on the host until their block is solved."""

    rows: Any
    shape: tuple[int, ...]

    def per_signal(self, name: str, value: ArrayLike) -> Any:
        """A setting that is one number, or one for each signal."""
        check_number(name, value)
        library = jnp if isinstance(value, jax.core.Tracer) else np
        array = library.asarray(value, self.rows.dtype)
        if library is np and not np.all(np.isfinite(array) & (array >= 0)):
            raise InputError(f"{name} must be finite and at least 0 for every signal")
        try:
            return library.broadcast_to(array, self.shape).reshape(-1)
        except ValueError:
            raise InputError(
                f"{name} has shape {array.shape}: give one number, or one per signal {self.shape}"
            ) from None

    def code(self, solved: Sequence[Array], atoms: int) -> Code:
        """Rows of indices, values and statuses, back in the shape of the batch."""
        indices, values, status = solved[:3]
        slots = (*self.shape, values.shape[-1])
        return Code(
            indices.reshape(slots), values.reshape(slots), status.reshape(self.shape), atoms
        )


def prepare(dictionary: ArrayLike, signals: ArrayLike) -> tuple[Array, Batch]:
    """Check the shapes, and bring both to one floating type of at least 32 bits."""
    atoms, rows = (x if isinstance(x, jax.Array) else np.asarray(x) for x in (dictionary, signals))
    for name, array in (("dictionary", atoms), ("signals", rows)):
        if not jnp.isdtype(array.dtype, ("real floating", "integral", "bool")):
            raise InputError(f"the {name} must hold real numbers, not {array.dtype}")
    if atoms.ndim != 2 or atoms.size == 0:
        raise InputError(
            f"the dictionary must be [atoms, samples] and not empty: got {atoms.shape}"
        )
    if rows.shape[-1:] != atoms.shape[1:]:
        hint = ": transpose the dictionary" if rows.shape[-1:] == atoms.shape[:1] else ""
        raise InputError(
            f"signals {rows.shape} do not match the dictionary {atoms.shape}; atoms and signals"
            f" are rows of equal length{hint}"
        )
    wide = np.float64 in (atoms.dtype, rows.dtype)
    dtype = jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)
    flat = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1])
    if flat.dtype != dtype:
        flat = flat.astype(dtype)
    return jnp.asarray(atoms, dtype), Batch(flat, rows.shape[:-1])


def prepare_gram(gram: ArrayLike | None, dictionary: Array) -> Array | None:
    """Check the shape of a precomputed Gram matrix."""
    if gram is None:
        return None
    matrix = jnp.asarray(gram, dictionary.dtype)
    if matrix.shape != (len(dictionary),) * 2:
        raise InputError(
            f"gram must be dictionary @ dictionary.T, of shape {(len(dictionary),) * 2},"
            f" not {matrix.shape}"
        )
    return matrix
