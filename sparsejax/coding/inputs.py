"""The checks and conversions at the solvers' boundary."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from sparsejax.errors import InputError, check_number
from sparsejax.runtime.sharding import by_signal


class Batch(NamedTuple):
    """Signals `[..., samples]`. NumPy ones stay on the host until their block is solved."""

    signals: Any

    def per_signal(self, name: str, value: ArrayLike) -> Any:
        """A setting that is one number, or one for each signal."""
        check_number(name, value)
        shape, dtype = self.signals.shape[:-1], self.signals.dtype
        if type(value) is float and value < 1e30:
            return np.full(shape, value, dtype)
        array = _not_negative(name, real_array(name, value, dtype))
        try:
            return (np if isinstance(array, np.ndarray) else jnp).broadcast_to(array, shape)
        except ValueError:
            raise InputError(
                f"{name} has shape {array.shape}: give one number, or one per signal {shape}"
            ) from None

    def along(self, name: str, array: Any, length: int, things: str) -> Any:
        """An array with an entry for each of `length` things: the same for all signals, or not."""
        shape = (*self.signals.shape[:-1], length)
        if array.shape == (length,):
            return array
        try:
            if array.shape[-1:] == (length,):
                return (np if isinstance(array, np.ndarray) else jnp).broadcast_to(array, shape)
        except ValueError:
            pass
        raise InputError(
            f"{name} has shape {array.shape}: give one for each of the {length} {things},"
            f" or {shape} for each signal's own"
        )

    def masked(
        self, atoms: Array, mask: ArrayLike | None, gram: object
    ) -> tuple[Any, "Batch", Any]:
        """The atoms, the signals and their own masks. A mask that all share is applied at once."""
        if mask is None:
            return atoms, self, None
        if gram is not None:
            raise InputError("a mask changes the atoms' inner products: leave out gram")
        kept: Any = mask if isinstance(mask, jax.Array) else np.asarray(mask)
        if kept.dtype != bool:
            raise InputError(
                f"mask must be True where a sample is present and False where not, not {kept.dtype}"
            )
        kept = self.along("mask", kept, atoms.shape[1], "samples")
        if kept.ndim > 1:
            return atoms, self, kept
        atoms, signals = (
            jnp.where(jnp.broadcast_to(kept, x.shape), x, 0) for x in (atoms, self.signals)
        )
        return atoms, Batch(signals), None

    def weights(self, weights: ArrayLike | None, atoms: int) -> tuple[Any, Any]:
        """Weights of the penalty that all signals share, and those that they do not; or None."""
        if weights is None:
            return None, None
        array = _not_negative("weights", real_array("weights", weights, self.signals.dtype))
        array = self.along("weights", array, atoms, "atoms")
        return (array, None) if array.ndim == 1 else (None, array)

    def map(self, function: Callable[[Any, Any], Any], shared: Any, settings: Any) -> Any:
        """`function(shared, (signals, settings))` on flat rows; see `by_signal`."""
        return by_signal(function, shared, (self.signals, settings), self.signals.ndim - 1)


def _not_negative(name: str, array: Any) -> Any:
    if isinstance(array, jax.core.Tracer):
        return array
    if not np.all(np.isfinite(array := np.asarray(array)) & (array >= 0)):
        raise InputError(f"{name} must be finite and at least 0 throughout")
    return array


def real_array(name: str, values: Any, dtype: Any = None) -> Any:
    """A NumPy or JAX array of floats, by default of 32 bits unless they have and may keep 64.

    Masked values are missing, so they become NaN.
    """
    sparse = sys.modules.get("scipy.sparse")
    if sparse is not None and sparse.issparse(values):
        values = values.toarray()
    elif hasattr(values, "todense"):
        values = values.todense()
    if isinstance(values, list | tuple) and values:
        # NumPy would drop the masks of a list's members, and cannot hold tracers.
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
            values = jnp.asarray(values)
        elif any(isinstance(row, np.ma.MaskedArray) for row in jax.tree.leaves(values)):
            values = [real_array(name, row) for row in values]
    try:
        array = values if isinstance(values, jax.Array) else np.asarray(values)
    except ValueError:
        raise InputError(f"the {name} must be an array, but its rows differ in length") from None
    if not (array.dtype.kind in "fiub" or jnp.issubdtype(array.dtype, jnp.floating)):
        raise InputError(f"the {name} must hold real numbers, not {array.dtype}")
    if dtype is None:
        wide = array.dtype.kind == "f" and array.dtype.itemsize >= 8
        dtype = jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)
    if array.dtype != dtype:
        array = array.astype(dtype)
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), array.dtype.type(np.nan), array)
    return array


def prepare(dictionary: ArrayLike, signals: ArrayLike) -> tuple[Any, Batch]:
    """Check the shapes, and bring both to one floating type of at least 32 bits."""
    atoms, rows = real_array("dictionary", dictionary), real_array("signals", signals)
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
    if atoms.dtype != rows.dtype:
        atoms, rows = atoms.astype(np.float64), rows.astype(np.float64)
    return atoms, Batch(rows)


def prepare_gram(gram: ArrayLike | None, dictionary: Array) -> Array | None:
    """Check the shape of a precomputed Gram matrix."""
    if gram is None:
        return None
    matrix = real_array("gram", gram, dictionary.dtype)
    if matrix.shape != (len(dictionary),) * 2:
        raise InputError(
            f"gram must be dictionary @ dictionary.T, of shape {(len(dictionary),) * 2},"
            f" not {matrix.shape}"
        )
    return matrix
