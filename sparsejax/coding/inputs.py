"""The checks and conversions at the solvers' boundary."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from sparsejax.coding.problem import SharedInputs, SignalInputs
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.memory import check_memory, host_bytes
from sparsejax.runtime.chunks import private_copy
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.strategy import runs_eagerly_on_cpu

_SURELY_FITS = 2**27
"""Up to so many bytes, asking the system for its free memory would only cost time."""

_NO_LIMIT = 2**16
"""A larger sparsity, such as `sys.maxsize`, is taken as no limit and not as a number of slots."""


class SignalBatch(NamedTuple):
    """Signals `[..., samples]`. NumPy ones stay on the host until their block is solved."""

    signals: Any

    def per_signal(self, name: str, value: ArrayLike) -> Any:
        """A setting that is one number, or one for each signal."""
        check_number(name, value)
        shape, dtype = self.signals.shape[:-1], self.signals.dtype
        if type(value) is float and value < 1e30:
            return np.full(shape, value, dtype)
        array = not_negative(name, real_array(name, value, dtype))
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
    ) -> tuple[Any, "SignalBatch", Any]:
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
            jnp.where(jnp.broadcast_to(private_copy(kept), x.shape), private_copy(x), 0)
            for x in (atoms, self.signals)
        )
        return atoms, SignalBatch(signals), None

    def weights(self, weights: ArrayLike | None, atoms: int) -> tuple[Any, Any]:
        """Weights of the penalty that all signals share, and those that they do not; or None."""
        if weights is None:
            return None, None
        array = not_negative("weights", real_array("weights", weights, self.signals.dtype))
        array = self.along("weights", array, atoms, "atoms")
        return (array, None) if array.ndim == 1 else (None, array)

    def check_room(self, name: str, slots: int, numbers: int = 4) -> None:
        """Refuse a setting whose `slots` for each signal, of so many `numbers`, would not fit.

        The default allows for an index and a value, and one copy of each.
        """
        signals = max(math.prod(self.signals.shape[:-1]), 1)
        check_fits(name, signals * int(slots) * numbers * self.signals.dtype.itemsize)

    def solve(self, solver: Callable[[Any, Any], Any], shared: SharedInputs, **own: Any) -> Any:
        """`solver(shared, SignalInputs(signals, **own))`, for any batch axes and sharding."""
        return self._by_signal(solver, shared, SignalInputs(self.signals, **own))

    def map(self, function: Callable[[Any, Any], Any], shared: Any, settings: Any) -> Any:
        """`function(shared, (signals, settings))`, for any batch axes and sharding."""
        return self._by_signal(function, shared, (self.signals, settings))

    def _by_signal(self, function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
        on_host = all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves((shared, rows)))
        if on_host and self.signals.ndim == 2:
            return function(shared, rows)
        # `solve_batch` sees to NumPy rows itself, unless a mesh or a derivative gets them first.
        if not on_host and not runs_eagerly_on_cpu(shared, rows):
            rows = jax.tree.map(private_copy, rows)
        return by_signal(function, shared, rows, self.signals.ndim - 1)


def check_fits(name: str, size: int) -> None:
    """Refuse a setting that would take `size` bytes, if neither hosts nor devices hold them."""
    if size > _SURELY_FITS:
        device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)
        free = max(host_bytes() * jax.process_count(), device * jax.device_count())
        check_memory(f"this call, with its {name},", min(size, 1e18), f"lower {name}", free)


def greedy_slots(solver: str, dictionary: Array, sparsity: int | None, max_error: object) -> int:
    """The number of slots in a code of OMP, from its two limits."""
    if sparsity is None and max_error is None:
        raise InputError(f"{solver} needs a sparsity, a max_error or both")
    rank = min(dictionary.shape)
    check_count("sparsity", slots := rank if sparsity is None else sparsity)
    check_fits("sparsity", 2 * min(int(slots), rank) ** 2 * dictionary.dtype.itemsize)
    return rank if slots > max(_NO_LIMIT, rank) else int(slots)


def not_negative(name: str, array: Any) -> Any:
    """The array, checked unless it is traced."""
    if isinstance(array, jax.core.Tracer):
        return array
    if not np.all(np.isfinite(array := np.asarray(array)) & (array >= 0)):
        raise InputError(f"{name} must be finite and at least 0 throughout")
    return array


def real_array(name: str, values: Any, dtype: Any = None, *, copy: bool = True) -> Any:
    """A NumPy or JAX array of floats, by default of 32 bits unless they have and may keep 64.

    Masked values are missing, so they become NaN. NumPy input is copied, since JAX may read it only
    after the caller has refilled it; with `copy=False` that is for the caller to prevent.
    """
    if type(values) is np.ndarray and values.dtype == np.float32 and dtype is None:
        return private_copy(values) if copy else values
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
    elif copy:
        array = private_copy(array)
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), array.dtype.type(np.nan), array)
    return array


def prepare(dictionary: ArrayLike, signals: ArrayLike) -> tuple[Any, SignalBatch]:
    """Check the shapes, and bring both to one floating type of at least 32 bits."""
    atoms, rows = real_array("dictionary", dictionary), real_array("signals", signals, copy=False)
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
    return atoms, SignalBatch(rows)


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
