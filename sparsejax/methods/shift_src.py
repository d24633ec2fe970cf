"""Sparse-representation classification with atoms that may shift."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sparsejax.classifiers.resemblance import fit_resemblance, resemblance
from sparsejax.coding import ConvolutionalCode, Tally, convolutional_pursuit, tally
from sparsejax.coding.convolutional.events import Events, overlay
from sparsejax.dictionaries import Convolutional
from sparsejax.dictionaries.learn_convolutional import draw_stretches, run_on_stretches
from sparsejax.dictionaries.learner import unit
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.features import lowpass
from sparsejax.methods.base import Atoms, Explanation, Method, Parameters, Scored
from sparsejax.methods.firing import FiringExplanation, Firings
from sparsejax.methods.training import Layout, Training
from sparsejax.runtime.form import Form
from sparsejax.runtime.strategy import by_platform

Pieces = Float[Array, "signals views pieces samples"]

_CORNERS = (1.5, 10.0)
"""In Hz. Above each, the pre-emphasised view rises by a further 6 dB an octave."""

_PIECE = 5.3
"""A piece is about this many atoms long."""

_SHORTEST = 16

_CALIBRATION_ROWS, _CALIBRATION_PIECES = 1024, 6
"""The most signals, and pieces of each, for the regression, whose cost is cubic in the signals."""


class ShiftSRC(Method):
    """Learn short atoms for each class, and judge a signal by the residuals that they leave.

    Each subclass has one dictionary for the waveform, and one for a pre-emphasised view in which
    fast activity counts as much as slow. Convolutional matching pursuit codes a signal over each.
    Some dictionaries fit everything better than others do, so the winner is not the class of least
    residual, but the one whose training signals left the most similar residuals.

    Attributes:
        atoms: Atoms in each dictionary; by default 12.
        seconds: An atom's duration; by default 0.28. It is at least 4 samples, and at most half a
            signal.
        density: Steps of the pursuit for each sample; by default 0.1875.
        steps: Updates of each dictionary; by default 20.
        batch_size: Pieces of signal per update, each about five atoms long; by default 16.
        high: The highest frequency kept, in Hz; by default 45. Signals that are sampled far faster
            are decimated.
        ridge: Regularisation of the kernel ridge regression from residuals to scores; by default
            0.1.
    """

    name: ClassVar[str] = "shift_src"
    summary: ClassVar[str] = (
        "Learns short atoms that may shift for each class, and compares the residuals they leave."
    )

    atoms: int = eqx.field(default=12, static=True)
    seconds: float = eqx.field(default=0.28, static=True)
    density: float = eqx.field(default=0.1875, static=True)
    steps: int = eqx.field(default=20, static=True)
    batch_size: int = eqx.field(default=16, static=True)
    high: float = eqx.field(default=45.0, static=True)
    ridge: float = 0.1

    def __check_init__(self) -> None:
        for name in ("atoms", "steps", "batch_size"):
            check_count(name, getattr(self, name))
        for name in ("seconds", "density", "high", "ridge"):
            check_number(name, getattr(self, name), positive=True)
        if self.density > 1:
            raise InputError(f"density is in steps per sample, so at most 1, not {self.density}")

    def features(self, signals: Array, rate: float) -> Pieces:
        """Make the plain and the pre-emphasised view, and cut both into centred pieces.

        Args:
            signals: `[signals, channels, samples]`.
            rate: Samples per second.

        Returns:
            `[signals, 2, pieces, samples]`: all of the first channel's pieces, then the next one's.

        Raises:
            InputError: If the signals have fewer than 16 samples.
        """
        count, channels, samples = signals.shape
        if samples < _SHORTEST:
            raise InputError(f"{self.name} needs at least {_SHORTEST} samples, not {samples}")
        stride, pieces, size, _ = self._geometry(rate, samples)
        # Subtracting a sample first makes a flat signal exactly zero.
        plain = sharp = lowpass(signals - signals[..., :1], rate, self.high)[..., ::stride]
        for corner in _CORNERS:
            before = jnp.concatenate([sharp[..., :1], sharp[..., :-1]], axis=-1)
            sharp = sharp - math.exp(-2 * math.pi * corner * stride / rate) * before
        views = jnp.stack([plain, sharp], axis=1)[..., : pieces * size]
        views = views.reshape(count, 2, channels * pieces, size)
        return views - views.mean(axis=-1, keepdims=True)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        layout, features = training.layout, training.features
        kinds, size = len(layout.subclass_sizes), features.shape[-1]
        length, live = self._geometry(layout.rate, layout.samples)[3], _live(features)
        members = (training.subclasses[None] == jnp.arange(kinds)[:, None]) & (
            training.mask & live.any(axis=1)
        )[None]
        sample, owners = _calibration_sample(features, members, layout)
        learner = Convolutional(sparsity=self._depths(size)[-1])
        table, coded = (_with_margins(x, length).swapaxes(0, 1) for x in (features, sample))

        def learn_one(view: tuple[Array, ...], kind: Array) -> tuple[Array, Array, Tally]:
            number, pieces, calibration = view
            rows = lax.collapse(pieces, 0, 2)[:, None]
            wanted = (members[kind][:, None] & live).reshape(-1)
            schedule = self.steps, self.batch_size, rows.shape[-1]
            own_key = jax.random.fold_in(key, number * kinds + kind)
            first, batches = draw_stretches(own_key, rows, wanted, (self.atoms, length), schedule)
            state, progress = run_on_stretches(
                learner, learner.init(first), rows, batches, rows.shape[-1]
            )
            code, residuals = self._pursue(state.dictionary, calibration, size)
            counts = tally(code.status, owners.any(axis=0)[:, None])
            return state.dictionary, residuals, counts + progress.tally.sum(axis=0)

        dictionaries, residuals, counts = _each_dictionary(
            learn_one, (jnp.arange(2), table, coded), kinds
        )
        parameters = fit_resemblance(_profiles(sample, residuals), owners, self.ridge)
        dictionaries = dictionaries.reshape(2, kinds, self.atoms, length)
        return parameters | {"dictionaries": dictionaries}, counts.sum(axis=0)

    def score(self, parameters: Parameters, features: Pieces, layout: Layout) -> Scored:
        return self.score_and_reconstruct(parameters, features, layout, 0)[0]

    def score_and_reconstruct(
        self, parameters: Parameters, features: Pieces, layout: Layout, row: Array | int
    ) -> tuple[Scored, Explanation | None]:
        dictionaries = parameters["dictionaries"]
        if not len(features):
            return (jnp.zeros((0, layout.classes), features.dtype), jnp.zeros(0, jnp.int32)), None
        stride, pieces, size, length = self._geometry(layout.rate, layout.samples)
        table, kinds = _with_margins(features, length).swapaxes(0, 1), dictionaries.shape[1]

        def code_one(view: tuple[Array, ...], kind: Array) -> Any:
            code, residuals = self._pursue(view[0][kind], view[1], size)
            shown = tuple(x[row, :pieces, : self._depths(size)[1]] for x in code.events)
            return residuals, code.status.max(axis=1), shown

        residuals, status, events = _each_dictionary(code_one, (dictionaries, table), kinds)
        votes = resemblance(parameters, _profiles(features, residuals))
        own = np.equal.outer(np.arange(layout.classes), layout.subclass_labels)
        scores = jnp.where(own[None], votes[:, None], 0).sum(axis=-1)
        scores = jnp.where(_live(features).any(axis=1)[:, None], scores, 0)
        nearest = jnp.where(own, votes[row][None], -jnp.inf).argmax(axis=-1)
        explanation = _explain(
            features[row, 0, :pieces],
            dictionaries[0, nearest],
            jax.tree.map(lambda column: column[nearest], events),
            scores[row],
            layout.rate / stride,
        )
        return (scores, status.max(axis=0)), explanation

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return self

    def reconstruct(
        self, parameters: Parameters, features: Pieces, layout: Layout
    ) -> Explanation | None:
        explain = jax.jit(type(self).score_and_reconstruct, static_argnums=3)
        return explain(self, parameters, features[:1], layout, 0)[1]

    def waveforms(self, parameters: Parameters, layout: Layout) -> Atoms:
        """The plain view's atoms, at the signals' own rate.

        Args:
            parameters: What `learn` returned.
            layout: The sizes of the training set.

        Returns:
            The waveforms `[atoms, samples]`, and the class of each.
        """
        atoms = np.asarray(parameters["dictionaries"])[0]
        stride, length = self._geometry(layout.rate, layout.samples)[0], atoms.shape[-1]
        times = np.arange((length - 1) * stride + 1) / stride
        filled = atoms.reshape(-1, length) @ np.sinc(np.subtract.outer(np.arange(length), times))
        labels = np.repeat(layout.subclass_labels, self.atoms).astype(np.int32)
        return Atoms(*jax.device_put(((filled / stride**0.5).astype(atoms.dtype), labels)))

    def _geometry(self, rate: float, samples: int) -> tuple[int, int, int, int]:
        """The decimation factor, the pieces in a signal, and the samples in a piece and an atom."""
        stride = max(min(int(rate / (2.7 * self.high)), samples // _SHORTEST), 1)
        kept = -(-samples // stride)
        length = min(max(round(self.seconds * rate / stride), 4), kept // 2)
        pieces = max(round(kept / (_PIECE * length)), 1)
        return stride, pieces, kept // pieces, length

    def _depths(self, size: int) -> list[int]:
        """The numbers of steps after which a piece's residual is measured."""
        return [math.ceil(share * self.density * size) for share in (1 / 16, 1 / 4, 1)]

    def _pursue(self, atoms: Array, framed: Array, size: int) -> tuple[ConvolutionalCode, Array]:
        """The code of each piece, and the log of the share of its energy left at each depth."""
        depths = self._depths(size)
        code = convolutional_pursuit(atoms, framed, depths[-1])
        taken = jnp.stack([jnp.sum(code.values[..., :depth] ** 2, axis=-1) for depth in depths], -1)
        return code, jnp.log(jnp.maximum(1 - taken, 0) + 1e-4)


def _each_dictionary(function: Callable, views: tuple[Array, ...], subclasses: int) -> Any:
    """Stack `function(view, subclass)`, view by view. Subclasses share a view's arrays."""
    function = jax.jit(function)

    def run(form: Form) -> Any:
        numbers = jnp.arange(subclasses)
        return form.map(lambda view: form.map(functools.partial(function, view), numbers), views)

    return jax.tree.map(lambda results: lax.collapse(results, 0, 2), by_platform(run))


def _live(features: Pieces) -> Bool[Array, "signals pieces"]:
    return jnp.all(jnp.sum(features**2, axis=-1) > 0, axis=1)


def _with_margins(features: Pieces, length: int) -> Pieces:
    """Pieces of unit length, between margins that let atoms overhang their ends."""
    return jnp.pad(unit(features), [(0, 0)] * 3 + [(length // 2,) * 2])


def _profiles(
    features: Pieces, residuals: Float[Array, "dictionaries signals pieces depths"]
) -> Float[Array, "signals profile"]:
    """Each view's log energy, then what each dictionary leaves: means over the live pieces."""
    live = _live(features)[..., None]
    levels = jnp.log(jnp.sum(features**2, axis=-1)).swapaxes(1, 2)
    each = jnp.concatenate([levels, lax.collapse(jnp.moveaxis(residuals, 0, 2), 2, 4)], axis=-1)
    return jnp.where(live, each, 0).sum(axis=1) / jnp.maximum(live.sum(axis=1), 1)


def _calibration_sample(
    features: Pieces, members: Bool[Array, "kinds signals"], layout: Layout
) -> tuple[Pieces, Bool[Array, "kinds sample"]]:
    """Evenly spaced pieces of evenly spaced members of each subclass, and whose they are."""
    counts = np.clip(layout.subclass_sizes, 1, max(_CALIBRATION_ROWS // len(members), 32))
    kinds = np.repeat(np.arange(len(counts)), counts)
    turns = np.concatenate([np.arange(count) for count in counts])
    sizes = members.sum(axis=1)[kinds]
    ranks = turns * jnp.maximum(sizes, counts[kinds]) // counts[kinds]
    rows = jnp.argmax(jnp.cumsum(members, axis=1)[kinds] > ranks[:, None], axis=1)
    pieces = features.shape[2]
    kept = min(_CALIBRATION_PIECES, pieces)
    # Each signal starts elsewhere, so that every channel and time is seen.
    picked = (np.arange(kept)[None] * pieces // kept + turns[:, None]) % pieces
    sample = features[rows[:, None], :, picked].swapaxes(1, 2)
    present = _live(sample).any(axis=1) & (sizes > turns)
    return sample, present[None] & (jnp.arange(len(counts))[:, None] == kinds[None])


def _explain(
    pieces: Array, dictionaries: Array, events: Events, scores: Array, rate: float
) -> Explanation:
    """Join the pieces of one channel, and their events `[classes, pieces, steps]`."""
    (classes, _, length), signal = dictionaries.shape, pieces.reshape(-1)
    size, margin = pieces.shape[1], length // 2
    indices, positions, values = events
    values = values * jnp.linalg.norm(pieces, axis=1)[None, :, None]

    def rebuild(atoms: Array, *own: Array) -> Array:
        framed = overlay(atoms[:, None], own, size + 2 * margin)  # type: ignore[arg-type]
        return framed[:, 0, margin : margin + size].reshape(-1)

    parts = jax.vmap(rebuild)(dictionaries, indices, positions, values)
    starts = positions + (size * jnp.arange(len(pieces)) - margin)[None, :, None]
    indices, starts, values = (x.reshape(classes, -1) for x in (indices, starts, values))
    return FiringExplanation.of(
        Explanation(signal, parts, jnp.linalg.norm(signal[None] - parts, axis=1)),
        Firings(indices, starts, values, dictionaries, scores, jnp.asarray(rate)),
    )
