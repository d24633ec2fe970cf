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
from sparsejax.runtime.chunks import map_chunks
from sparsejax.runtime.products import matmul
from sparsejax.runtime.strategy import by_platform

# Each group's share of the squared distance. The two that carry amplitude count double.
_SHARES = {"spectrum": 2 / 8, "sustained": 2 / 8} | dict.fromkeys(
    ("contour", "rhythm", "modulation", "shape"), 1 / 8
)
_LLOYD_STEPS = 5
# Codes of real EEG hold 30 to 80 atoms. Room for every atom would nearly double the compiling.
_CAPACITY = 128
# Signals are described 2 MB at a time, since overlapping frames take many times their memory.
_SAMPLES_AT_ONCE = 2**19
# The features are logarithms, so this floor on their spread holds in any unit.
_LEAST_SPREAD = 1e-2


class SpectralSRC(Method):
    """Code a signal's `spectral_profile` over training profiles, in a kernel's feature space.

    With the kernel `k(a, b) = exp(-|a - b| / width)`, the atoms' Gram matrix `K` and the signal's
    kernel values `k`, the code minimises `0.5 x'Kx - x'k + penalty |x|_1 + 0.5 ridge |x|^2` over
    `x >= 0`. A class scores the sum of its atoms' coefficients.

    Attributes:
        atoms: The most atoms, shared equally among the classes; by default 1024. A class with more
            signals than its share is summarised by k-means. A code has room for 128 atoms, or for
            an eighth of `atoms` if that is more.
        high: The highest frequency used, in Hz. The default, 45, is below both mains frequencies.
        width: The kernel's width, in root-mean-square distances between training profiles; by
            default 1.
        penalty: Weight of the L1 term; by default 0.002.
        ridge: Weight of the L2 term, which spreads a code over near-copies of an atom; by default
            0.1.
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
        return map_chunks(lambda chunk: spectral_profile(chunk, rate, self.high), signals, rows)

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
        sizes = training.layout.class_sizes
        summaries = [
            summarise(
                centred * scale[None], usable & (training.labels == label), slots, sizes[label]
            )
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
        scores = matmul(code.dense(), jnp.asarray(members, near.dtype))
        return scores, code.status

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return self

    def kernel(
        self, rows: Float[Array, "rows features"], atoms: Float[Array, "atoms features"]
    ) -> Float[Array, "rows atoms"]:
        """The kernel between standardised profiles and atoms.

        Args:
            rows: `[rows, features]`.
            atoms: `[atoms, features]`.

        Returns:
            `[rows, atoms]`, from 0 to 1.
        """
        return jnp.exp(-jnp.sqrt(_squared_distances(rows, atoms)) / self.width)

    def gram(
        self, atoms: Float[Array, "atoms features"], used: Bool[Array, " atoms"]
    ) -> Float[Array, "atoms atoms"]:
        """The atoms' Gram matrix in the kernel's feature space.

        Args:
            atoms: `[atoms, features]`.
            used: `[atoms]`: false for padding.

        Returns:
            `[atoms, atoms]`, with 0 in the rows and columns of padding.
        """
        among = jnp.where(jnp.eye(len(atoms), dtype=bool), 1, self.kernel(atoms, atoms))
        return jnp.where(used[:, None] & used[None], among, 0)

    def code(self, gram: Float[Array, "atoms atoms"], near: Float[Array, "rows atoms"]) -> Code:
        """Solve the non-negative elastic net for each row of kernel values.

        Args:
            gram: `[atoms, atoms]`, from `gram`.
            near: `[rows, atoms]`, from `kernel`.

        Returns:
            Each row's code.
        """
        capacity = max(_CAPACITY, self.atoms // 8)
        return lasso_gram(
            gram, near, self.penalty, ridge=self.ridge, positive=True, capacity=capacity
        )

    def slots(self, layout: Layout) -> list[int]:
        """Share the atoms among the classes.

        Args:
            layout: The sizes of the training set.

        Returns:
            How many atoms each class has room for.

        Raises:
            InputError: If there are more classes than atoms.
        """
        if self.atoms < layout.classes:
            raise InputError(f"{layout.classes} classes need as many atoms: raise atoms")
        return [min(size, self.atoms // layout.classes) for size in layout.class_sizes]


def _join(groups: dict[str, Array]) -> Float[Array, "signals features"]:
    return jnp.concatenate([groups[name] for name in sorted(groups)], axis=1)


def _squared_distances(rows: Array, others: Array) -> Float[Array, "rows others"]:
    products = matmul(rows, others.T)
    return jnp.maximum((rows**2).sum(1)[:, None] + (others**2).sum(1)[None] - 2 * products, 0)


def summarise(
    profiles: Float[Array, "rows features"],
    members: Bool[Array, " rows"],
    slots: int,
    most: int | None = None,
) -> tuple[Float[Array, "slots features"], Bool[Array, " slots"]]:
    """The members themselves if they fit, else k-means centres, and which slots are in use.

    Args:
        most: An upper bound on the number of members. If they must fit, k-means is not compiled.
    """
    count = members.sum()
    slot = jnp.arange(slots)
    used = slot < count
    # Evenly spaced starts reach every recording, where a random draw could miss a short one.
    stride, extra = jnp.divmod(jnp.maximum(count, slots), max(slots, 1))
    ranks = slot * stride + slot * extra // max(slots, 1)
    rows = jnp.nonzero(members, size=len(members))[0][ranks]
    atoms = jnp.where(used[:, None], profiles[rows], 0)
    if slots == 0 or slots >= (len(members) if most is None else most):
        return atoms, used

    ones = jnp.ones_like(profiles[:, :1])

    def lloyd(_: Array, centres: Array) -> Array:
        nearest = jnp.where(members, _squared_distances(profiles, centres).argmin(axis=1), slots)
        sums, sizes = (_cluster_sums(x, nearest, slots) for x in (profiles, ones))
        return jnp.where(sizes > 0, sums / jnp.maximum(sizes, 1), centres)

    return jax.lax.fori_loop(0, jnp.where(count > slots, _LLOYD_STEPS, 0), lloyd, atoms), used


def _cluster_sums(rows: Array, clusters: Array, count: int) -> Array:
    """`segment_sum`, which a GPU would add up in a different order on every run."""
    return by_platform(
        lambda form: (
            jax.ops.segment_sum(rows, clusters, count)
            if form.cpu
            else matmul(jax.nn.one_hot(clusters, count, dtype=rows.dtype, axis=0), rows)
        )
    )
