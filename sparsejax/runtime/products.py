"""Matrix products at full precision, in the forms that XLA runs fastest."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def matmul(left: ArrayLike, right: ArrayLike) -> Array:
    """A matrix product at full precision; the default is bfloat16 on TPU and TF32 on GPU."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def einsum(formula: str, *operands: Array) -> Array:
    """`jnp.einsum` at full precision."""
    return jnp.einsum(formula, *operands, precision=lax.Precision.HIGHEST)


def inner_products(
    signals: Float[Array, "chunk samples"], atoms: Float[Array, "atoms samples"]
) -> Float[Array, "chunk atoms"]:
    """`signals @ atoms.T`. XLA repacks its right operand, which for a few signals must be them."""
    if len(signals) == 1:
        return matmul(atoms, signals[0])[None]
    if len(signals) > 32 or len(signals) > len(atoms):
        return einsum("bd,nd->bn", signals, atoms)
    return lax.optimization_barrier(matmul(atoms, lax.optimization_barrier(signals.T))).T
