"""Residual classification over CBWRLSU dictionaries (Sheykhivand et al., 2020)."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from sparsejax.coding import Code, Tally, omp
from sparsejax.dictionaries import CorrelatedRLS
from sparsejax.dictionaries.span import spanning_with
from sparsejax.errors import check_count, check_number
from sparsejax.methods.base import Atoms, Parameters
from sparsejax.methods.training import Layout, Training
from sparsejax.methods.waveform import WaveformMethod, draw_members
from sparsejax.runtime.strategy import map_independent

_PAPER_ATOMS = 6000


class CBWRLSU(WaveformMethod):
    """Learn one dictionary per subclass from random atoms, and code a signal over each separately.

    The dictionaries are learned by the correlation-based weighted recursive least-squares updates
    of Sheykhivand et al. (2020). The one that leaves the least residual gives the class (equations
    5 and 6).

    Attributes:
        atoms: Atoms in each dictionary; by default 512. The paper has 6000.
        sparsity: Atoms in an OMP code; by default 10.
        initial_gain: For each new signal, the inverse of the codes' correlation matrix restarts at
            this multiple of the identity; by default 100.
        max_signals: The most signals that a dictionary learns from, drawn at random; by default
            256. The cost grows with their square.
        length: Use only so many samples from the start of each signal; by default all.
    """

    name: ClassVar[str] = "cbwrlsu"
    summary: ClassVar[str] = (
        "Learns atoms by weighted recursive least squares, and picks the best-fitting set."
    )
    citation: ClassVar[str] = (
        "Sheykhivand et al. (2020). Automatic identification of epileptic seizures from EEG "
        "signals using sparse representation-based classification. IEEE Access, "
        "doi:10.1109/ACCESS.2020.3011877."
    )

    atoms: int = eqx.field(default=512, static=True)
    sparsity: int = eqx.field(default=10, static=True)
    initial_gain: float = 100.0
    max_signals: int = eqx.field(default=256, static=True)

    def __check_init__(self) -> None:
        for name in ("atoms", "sparsity", "max_signals"):
            check_count(name, getattr(self, name))
        check_number("initial_gain", self.initial_gain, positive=True)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        layout, features = training.layout, training.features
        count = min(max(layout.subclass_sizes) * layout.channels, self.max_signals)
        learner = CorrelatedRLS(self.sparsity, count, self.initial_gain)
        atom_key, order_key = jax.random.split(key)
        start = jax.random.normal(atom_key, (self.atoms, features.shape[-1]), features.dtype)
        within_span = spanning_with(start, count)

        def learn_subclass(subclass: Array) -> tuple[Array, Array, Tally]:
            members = training.mask & (training.subclasses == subclass)
            signals = draw_members(order_key, features, members, count)
            rows, restore = within_span(signals)
            first = learner.init(rows[count:])
            state, progress = learner.update(first, rows[:count], signals.any(axis=1))
            codes = Code(state.indices, state.values, jnp.zeros(count, jnp.int32), self.atoms)
            use = jnp.sum(codes.dense() ** 2, axis=0)
            # A subclass that this fold lacks gets no atoms, so that it cannot win by chance.
            return jnp.where(members.any(), restore(state.dictionary), 0), use, progress.tally

        dictionaries, use, counts = map_independent(
            learn_subclass, jnp.arange(len(layout.subclass_sizes))
        )
        return {"dictionaries": dictionaries, "use": use}, counts.sum(axis=0)

    def approximate(
        self, parameters: Parameters, signals: Array, layout: Layout
    ) -> tuple[Array, Array]:
        def code(dictionary: Array) -> tuple[Array, Array]:
            found = omp(dictionary, signals, self.sparsity)
            return found.reconstruct(dictionary), found.status

        parts, status = map_independent(code, parameters["dictionaries"])
        errors = jnp.sum((signals[None] - parts) ** 2, axis=-1)
        own = jnp.arange(layout.classes)[:, None] == jnp.array(layout.subclass_labels)[None]
        best = jnp.argmin(jnp.where(own[:, :, None], errors[None], jnp.inf), axis=1)
        return parts[best.T, jnp.arange(len(signals))[:, None]], status.max(axis=0)

    def waveforms(self, parameters: Parameters, layout: Layout) -> Atoms:
        """The atoms that the training signals use, most used first. The rest are still noise.

        Args:
            parameters: What `learn` returned.
            layout: The sizes of the training set.

        Returns:
            The waveforms `[atoms, samples]`, and the class of each.
        """
        use, atoms = (np.asarray(parameters[name]) for name in ("use", "dictionaries"))
        order = np.argsort(-use.reshape(-1), kind="stable")[: np.count_nonzero(use)]
        labels = np.array(layout.subclass_labels, np.int32)[order // self.atoms]
        return Atoms(*jax.device_put((np.concatenate(atoms)[order], labels)))

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return self

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        remarks = []
        if self.atoms < _PAPER_ATOMS:
            remarks.append(f"uses {self.atoms} atoms a dictionary; the paper uses {_PAPER_ATOMS}")
        if max(layout.subclass_sizes) * layout.channels > self.max_signals:
            remarks.append(f"learns each dictionary from at most {self.max_signals} signals")
        return tuple(remarks)
