"""Kernel sparse-representation classification on spectral features: this library's own method."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sparsejax.coding import Code, Status, Tally, lasso_gram
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.features.profile import spectral_profile
from sparsejax.methods.base import Method, Parameters, Scored
from sparsejax.methods.training import Layout, Training

# Each group's share of the squared distance. The two that carry amplitude count double.
_SHARES = {"spectrum": 2 / 8, "sustained": 2 / 8} | dict.fromkeys(
    ("contour", "rhythm", "modulation", "shape"), 1 / 8
)
_LLOYD_STEPS = 5
# Codes of real EEG hold 30 to 80 atoms. Room for every atom would nearly double the compiling.
_CAPACITY = 128
_SAMPLES_AT_ONCE = 2**19
# The features are logarithms, so this floor on their spread holds in any unit.
_LEAST_SPREAD = 1e-2


class SpectralSRC(Method):
    """Code a signal's `spectral_profile` over training profiles, in a kernel's feature space.

    With the kernel `k(a, b) = exp(-|a - b| / width)`, the atoms' Gram matrix `K` and the signal's
    kernel values `k`, the code minimises, over `x >= 0`,

        0.5 x'Kx - x'k + penalty |x|_1 + 0.5 ridge |x|^2

    and a class scores the sum of its atoms' coefficients.

    Attributes:
        atoms: The most atoms, shared equally among the classes. A class with more signals than its
            share is summarised by k-means. A code has room for 128, or an eighth if more.
        high: The highest frequency used, in Hz. The default stays below both mains frequencies.
        width: The kernel's width, where 1 is the root-mean-square distance of training profiles.
        penalty: The weight of the l1 term.
        ridge: The weight of the l2 term, which spreads a code over near-copies of an atom.
    """

    name: ClassVar[str] = "spectral_src"
    summary: ClassVar[str] = "Codes a signal's spectral profile over those of the training signals."

    atoms: int = eqx.field(default=1024, static=True)
    high: float = eqx.field(default=45.0, static=True)
    width: float = 1.0
    penalty: float = 0.002
    ridge: float = 0.1

    def __check_init__(self) -> None:
        check_count("atoms", self.atoms, least=2)
        check_number("high", self.high, positive=True)
        check_number("width", self.width, positive=True)
        check_number("penalty", self.penalty)
        check_number("ridge", self.ridge)

    def features(
        self, signals: Float[Array, "signals channels samples"], rate: float
    ) -> tuple[dict[str, Array], Array]:
        rows = max(1, _SAMPLES_AT_ONCE // (signals.shape[1] * signals.shape[2]))
        if len(signals) <= rows:
            return spectral_profile(signals, rate, self.high)
        # Overlapping frames take many times the signals' memory. Padding spares a second compile.
        padded = jnp.pad(signals, ((0, -len(signals) % rows), (0, 0), (0, 0)))
        chunks = padded.reshape(-1, rows, *signals.shape[1:])
        profiles = jax.lax.map(lambda chunk: spectral_profile(chunk, rate, self.high), chunks)
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[: len(signals)], profiles)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        groups, live = training.features
        usable = training.mask & live
        values = jnp.where(usable[:, None], _join(groups), 0)
        count = jnp.maximum(usable.sum(), 1).astype(values.dtype)
        centre = values.sum(axis=0) / count
        centred = jnp.where(usable[:, None], values - centre[None], 0)
        spread = jnp.maximum(jnp.sqrt((centred**2).sum(axis=0) / count), _LEAST_SPREAD)
        # The mean squared distance between profiles comes to 1, whatever the groups' sizes.
        shares = {name: jnp.full_like(g, _SHARES[name] / g.shape[1]) for name, g in groups.items()}
        scale = jnp.sqrt(_join(shares)[0] / 2) / spread
        summaries = [
            summarise(centred * scale[None], usable & (training.labels == label), slots)
            for label, slots in enumerate(self.slots(training.layout))
        ]
        atoms, used = (jnp.concatenate(parts) for parts in zip(*summaries, strict=True))
        parameters = {"centre": centre, "scale": scale, "atoms": atoms, "used": used}
        return parameters, jnp.zeros(len(Status), jnp.int32)

    def score(
        self, parameters: Parameters, features: tuple[dict[str, Array], Array], layout: Layout
    ) -> Scored:
        groups, live = features
        atoms, used = parameters["atoms"], parameters["used"]
        profiles = (_join(groups) - parameters["centre"][None]) * parameters["scale"][None]
        near = jnp.where(live[:, None] & used[None], self.kernel(profiles, atoms), 0)
        code = self.code(self.gram(atoms, used), near)
        members = np.repeat(np.eye(layout.classes), self.slots(layout), axis=0)
        scores = jnp.matmul(code.dense(), jnp.asarray(members, near.dtype), precision="highest")
        return scores, code.status

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return self

    def kernel(
        self, rows: Float[Array, "rows features"], atoms: Float[Array, "atoms features"]
    ) -> Float[Array, "rows atoms"]:
        return jnp.exp(-jnp.sqrt(_squared_distances(rows, atoms)) / self.width)

    def gram(
        self, atoms: Float[Array, "atoms features"], used: Bool[Array, " atoms"]
    ) -> Float[Array, "atoms atoms"]:
        """The kernel among the atoms, and 0 for a slot that is not in use."""
        among = jnp.where(jnp.eye(len(atoms), dtype=bool), 1, self.kernel(atoms, atoms))
        return jnp.where(used[:, None] & used[None], among, 0)

    def code(self, gram: Float[Array, "atoms atoms"], near: Float[Array, "rows atoms"]) -> Code:
        """The code of each row of kernel values."""
        capacity = max(_CAPACITY, self.atoms // 8)
        return lasso_gram(
            gram, near, self.penalty, ridge=self.ridge, positive=True, capacity=capacity
        )

    def slots(self, layout: Layout) -> list[int]:
        """How many atoms each class has room for."""
        if self.atoms < layout.classes:
            raise InputError(f"{layout.classes} classes need as many atoms: raise atoms")
        return [min(size, self.atoms // layout.classes) for size in layout.class_sizes]


def _join(groups: dict[str, Array]) -> Float[Array, "signals features"]:
    return jnp.concatenate([groups[name] for name in sorted(groups)], axis=1)


def _squared_distances(rows: Array, others: Array) -> Float[Array, "rows others"]:
    products = jnp.matmul(rows, others.T, precision="highest")
    return jnp.maximum((rows**2).sum(1)[:, None] + (others**2).sum(1)[None] - 2 * products, 0)


def summarise(
    profiles: Float[Array, "rows features"], members: Bool[Array, " rows"], slots: int
) -> tuple[Float[Array, "slots features"], Bool[Array, " slots"]]:
    """The members themselves if they fit, else k-means centres, and which slots are in use."""
    count = members.sum()
    slot = jnp.arange(slots)
    used = slot < count
    # Evenly spaced starts reach every recording, where a random draw could miss a short one.
    stride, extra = jnp.divmod(jnp.maximum(count, slots), max(slots, 1))
    ranks = slot * stride + slot * extra // max(slots, 1)
    rows = jnp.nonzero(members, size=len(members))[0][ranks]
    atoms = jnp.where(used[:, None], profiles[rows], 0)
    if slots == 0:
        return atoms, used

    def lloyd(_: Array, centres: Array) -> Array:
        nearest = jnp.where(members, _squared_distances(profiles, centres).argmin(axis=1), slots)
        sums = jax.ops.segment_sum(profiles, nearest, slots)
        sizes = jax.ops.segment_sum(jnp.ones_like(profiles[:, :1]), nearest, slots)
        return jnp.where(sizes > 0, sums / jnp.maximum(sizes, 1), centres)

    return jax.lax.fori_loop(0, jnp.where(count > slots, _LLOYD_STEPS, 0), lloyd, atoms), used
