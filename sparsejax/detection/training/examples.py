"""Contrast vectors to learn from: real windows, and real windows with something simulated added."""

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sparsejax.detection.pipeline.baseline import (
    BLOCK_SECONDS,
    MEMORY_SECONDS,
    Baseline,
    quiet_level,
)
from sparsejax.detection.pipeline.contrast import contrast
from sparsejax.detection.pipeline.dropouts import mark_all_dropouts
from sparsejax.detection.pipeline.features import WindowFeatures, activity, join, read_features
from sparsejax.detection.pipeline.preprocess import preprocess
from sparsejax.detection.training import augment
from sparsejax.detection.training.corpus import BACKGROUND, SEIZURE, Labelled, share, spread
from sparsejax.detection.training.folds import Origins
from sparsejax.features.activity import COLUMNS

# Background is read in tiles this long, so that most of each has a full baseline behind it.
_TILE_SECONDS = 600.0
# A window may be drawn so many times, each with other channels.
_REPEATS = 3
# The sizes of an example's channel subset, which span one-channel devices and the whole cap.
_SUBSETS = (1, 2, 4, 8, np.inf, np.inf)


class _Kind(NamedTuple):
    """The class of the window that an example is made from, its own class, and how many there are.

    `share` is their number as a multiple of the setting `examples`. The shares were set by looking
    at the built-in detector's data.
    """

    source: int
    label: int
    share: float


_KINDS = {
    "background": _Kind(BACKGROUND, BACKGROUND, 1.25),
    "harmless": _Kind(BACKGROUND, BACKGROUND, 1.4),
    "ictal": _Kind(BACKGROUND, SEIZURE, 0.6),
    "seizure": _Kind(SEIZURE, SEIZURE, 1.0),
    "faded": _Kind(SEIZURE, SEIZURE, 0.5),
    "rejected": _Kind(BACKGROUND, BACKGROUND, 0.5),
}
_UNCHANGED = ("background", "seizure", "rejected")


class Passage(NamedTuple):
    """An unbroken run of windows, by number, from the recording whose index is `group`."""

    group: int
    numbers: Int[np.ndarray, " windows"]
    labels: Int[np.ndarray, " windows"]
    windows: WindowFeatures


class Examples(NamedTuple):
    """The contrast vectors that the classifier learns from, and where each came from."""

    vectors: Float[np.ndarray, "signals size"]
    origins: Origins


def choose_passages(corpus: Sequence[Labelled], hours: float) -> list[tuple[int, np.ndarray]]:
    """Every seizure and rejected event with its baseline, and about `hours` more of background.

    Each passage is given as the index of its recording and the numbers of its windows.
    """
    tile = max(round(_TILE_SECONDS / corpus[0].adapter.windowing.hop), 1)
    near = (
        part.touching_any((*part.recording.seizures, *part.recording.rejected), MEMORY_SECONDS)
        for part in corpus
    )
    needed = [np.unique(np.flatnonzero(mask) // tile) for mask in near]
    others = [np.setdiff1d(p.whole // tile, own) for p, own in zip(corpus, needed, strict=True)]
    # The last tile of a recording is short.
    windows = sum(np.isin(p.whole // tile, o).sum() for p, o in zip(corpus, others, strict=True))
    fraction = hours * 3600 / _TILE_SECONDS * tile / max(windows, 1)
    chosen = spread(others, fraction * sum(map(len, others)))
    passages = []
    for group, (part, *tiles) in enumerate(zip(corpus, needed, chosen, strict=True)):
        numbers = part.whole[np.isin(part.whole // tile, np.concatenate(tiles))]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) >= tile) + 1)
        passages += [(group, run) for run in runs if len(run)]
    return passages


def read_passage(
    corpus: Sequence[Labelled], group: int, numbers: np.ndarray, high: float
) -> Passage:
    part = corpus[group]
    features = read_features(part, numbers, high)
    windows = join(mark_all_dropouts([features], part.adapter.windowing.hop))
    return Passage(group, numbers, part.labels[numbers], windows)


def usable(passage: Passage, label: int) -> Int[np.ndarray, " rows"]:
    """The rows of one class that have a good channel, if there is background to judge them by."""
    calm = (passage.labels == BACKGROUND) & passage.windows.clean.any(axis=1)
    found = (passage.labels == SEIZURE) & passage.windows.good.any(axis=1) & calm.any()
    return np.flatnonzero(calm if label == BACKGROUND else found)


def draw_examples(
    corpus: Sequence[Labelled], passages: Sequence[Passage], most: int, high: float, seed: int
) -> Examples:
    """Draw each kind of example from all passages, on random subsets of their channels."""
    quotas = {
        name: _quotas([_pool(corpus[p.group], p, name) for p in passages], passages, most, name)
        for name in _KINDS
    }
    vectors, rows = [], []
    for place, passage in enumerate(passages):
        wanted = {kind: each[place] for kind, each in quotas.items() if each[place]}
        if wanted:
            sampler = _PassageSampler(
                corpus[passage.group], passage, np.random.default_rng([seed, place])
            )
            for vector, row, label in sampler.draw(wanted, high):
                vectors.append(vector)
                rows.append((passage.group, passage.numbers[row], label))
    return Examples(np.array(vectors, np.float32), Origins(*np.array(rows, int).reshape(-1, 3).T))


def _pool(part: Labelled, passage: Passage, kind: str) -> Int[np.ndarray, " rows"]:
    """The rows of a passage that this kind of example can be made from."""
    rows = usable(passage, _KINDS[kind].source)
    rejected = part.rejected[passage.numbers[rows]]
    # A simulated discharge on top of a rejected event would teach that event as a seizure.
    return rows[rejected] if kind == "rejected" else rows[~rejected] if kind == "ictal" else rows


def _quotas(
    pools: Sequence[np.ndarray], passages: Sequence[Passage], most: int, kind: str
) -> list[int]:
    """How many examples of a kind to draw from each passage.

    Seizures and rejected events are shared evenly, so that a long one cannot crowd out the others.
    Half of the background comes from beside the seizures, so that a site or a person does not give
    the class away. The rest goes by the square root of each passage's length.
    """
    sizes, total = (
        np.array([_REPEATS * len(pool) for pool in pools]),
        round(most * _KINDS[kind].share),
    )
    if _KINDS[kind].source == SEIZURE or kind == "rejected":
        return share(sizes.tolist(), total)
    beside = share((sizes * [SEIZURE in p.labels for p in passages]).tolist(), total // 2)
    ends = np.cumsum(np.sqrt(sizes)) / max(np.sqrt(sizes).sum(), 1) * (total - sum(beside))
    return np.minimum(beside + np.diff(np.rint(ends).astype(int), prepend=0), sizes).tolist()


class _PassageSampler:
    """The examples of one passage. Its labels, and not a classifier, keep its baseline calm."""

    def __init__(self, part: Labelled, passage: Passage, random: np.random.Generator) -> None:
        self.part, self.passage, self.random = part, passage, random
        self.rate, hop = part.adapter.windowing.rate, part.adapter.windowing.hop
        self.calm, windows = usable(passage, BACKGROUND), passage.windows
        self.block, memory = (max(round(s / hop), 1) for s in (BLOCK_SECONDS, MEMORY_SECONDS))
        ends = np.searchsorted(self.calm, np.arange(0, len(passage.labels), self.block))
        pools = (self.calm[: max(end, self.block)][-memory:] for end in ends)
        self.baselines = [quiet_level(windows.take(pool)) for pool in pools]
        levels = np.stack([level.features[:, COLUMNS["sustained"]] for level in self.baselines])
        sustained = windows.features[..., COLUMNS["sustained"]]
        growth = (sustained - levels[np.arange(len(sustained)) // self.block]).mean(axis=-1)
        self.growth = np.where(windows.good, growth, -np.inf)

    def draw(self, wanted: dict[str, int], high: float) -> Iterator[tuple[np.ndarray, int, int]]:
        """Each example's vector, its row in the passage, and its class."""
        picks = [(kind, row) for kind, number in wanted.items() for row in self._rows(kind, number)]
        backgrounds = {row: self.random.choice(self.calm) for kind, row in picks if kind == "faded"}
        changed = [(kind, row) for kind, row in picks if kind not in _UNCHANGED]
        signals = self._read(sorted({*(row for _, row in changed), *backgrounds.values()}))
        changes: dict[str, Callable[[int], np.ndarray]] = {
            "harmless": lambda row: augment.disturb(self.random, signals[row], self.rate),
            "ictal": lambda row: augment.seize(self.random, signals[row], self.rate),
            "faded": lambda row: augment.fade(self.random, signals[row], signals[backgrounds[row]]),
        }
        made = np.array([changes[kind](row) for kind, row in changed])
        anew = collections.deque(activity(made, self.rate, high) if changed else ())
        windows = self.passage.windows
        features = np.array(
            [anew.popleft() if kind in changes else windows.features[row] for kind, row in picks]
        )
        levels = (self.baselines[row // self.block] for _, row in picks)
        baseline = Baseline(*map(np.stack, zip(*levels, strict=True)))
        labels = [_KINDS[kind].label for kind, _ in picks]
        growth = (features - baseline.features)[..., COLUMNS["sustained"]].mean(axis=-1)
        good = [
            self._subset(windows.good[row], own, kind != "background")
            for (kind, row), own in zip(picks, growth, strict=True)
        ]
        found = contrast(features, np.array(good), baseline)
        for place in np.flatnonzero(found.weights.any(axis=1)):
            yield found.vectors[place], picks[place][1], labels[place]

    def _rows(self, kind: str, number: int) -> list[int]:
        """Loud background is favoured, as it is what raises alarms, and so are seizures to fade."""
        pool = _pool(self.part, self.passage, kind)
        rank = 1.0 + self.growth[pool].max(axis=1).argsort().argsort()
        odds = rank ** {"background": 2, "faded": 1}.get(kind, 0)
        return self.random.choice(pool, number, p=odds / odds.sum()).tolist()

    def _subset(self, good: np.ndarray, growth: np.ndarray, affected: bool) -> np.ndarray:
        """Some of the good channels; if `affected`, with one that shows what there is to see."""
        channels = np.flatnonzero(good)
        chosen = self.random.permutation(channels)
        chosen = chosen[: int(min(self.random.choice(_SUBSETS), len(chosen)))]
        leading = channels[np.argsort(-growth[channels])[: max(len(channels) // 4, 1)]]
        if affected and not np.isin(chosen, leading).any():
            chosen[0] = self.random.choice(leading)
        return np.isin(np.arange(len(good)), chosen)

    def _read(self, rows: Sequence[int]) -> dict[int, np.ndarray]:
        batches = self.part.batches(self.passage.numbers[list(rows)])
        parts = (preprocess(self.part.adapter, batch).signals for _, batch in batches)
        return dict(zip(rows, (window for part in parts for window in part), strict=True))
