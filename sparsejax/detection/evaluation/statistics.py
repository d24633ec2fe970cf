"""Confidence intervals and paired tests, with the subject as the unit."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from sparsejax.detection.evaluation.szcore import Counts

Interval = tuple[float, float]
_RESAMPLES = 2000
_TAILS = (0.025, 0.975)


def sensitivity_interval(subjects: Sequence[Counts], repeats: float = 1) -> Interval:
    """A 95% interval: the bootstrap over subjects, or Clopper and Pearson's where that is wider.

    The bootstrap allows for subjects who differ, but collapses if all their seizures are found.
    Recordings that were tested `repeats` times, by several detectors, count as evidence only once.
    """
    total = sum(subjects, Counts())
    if not total.reference:
        return math.nan, math.nan
    hits, misses = total.hits / repeats, (total.reference - total.hits) / repeats
    low = scipy.special.betaincinv(hits, misses + 1, _TAILS[0]) if hits else 0.0
    high = scipy.special.betaincinv(hits + 1, misses, _TAILS[1]) if misses else 1.0
    return _widened((low, high), [(s.hits, s.reference) for s in subjects if s.reference])


def false_alarm_interval(subjects: Sequence[Counts], repeats: float = 1) -> Interval:
    """The same for false alarms per day, with the exact Poisson interval."""
    total = sum(subjects, Counts())
    if not (days := total.seconds / 86_400 / repeats):
        return math.nan, math.nan
    alarms = total.false_alarms / repeats
    low = scipy.special.gammaincinv(alarms, _TAILS[0]) if alarms else 0.0
    high = scipy.special.gammaincinv(alarms + 1, _TAILS[1])
    pairs = [(s.false_alarms, s.seconds / 86_400) for s in subjects if s.seconds]
    return _widened((low / days, high / days), pairs)


def signed_rank_p(differences: np.ndarray) -> float:
    """The two-sided p-value of Wilcoxon's signed-rank test. Subjects who tie are left out.

    It is exact, also with tied ranks, which are common where each subject has a few seizures.
    """
    from scipy.stats import rankdata

    nonzero = differences[differences != 0]
    # Doubled ranks are whole numbers, and their sum's distribution is a product of polynomials.
    ranks = np.rint(2 * rankdata(np.round(np.abs(nonzero), 12))).astype(int)
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1.0
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    smaller = min(ranks[nonzero > 0].sum(), ranks[nonzero < 0].sum())
    return float(min(2 * chances[: smaller + 1].sum(), 1.0))


def _widened(exact: Interval, pairs: Sequence[tuple[float, float]]) -> Interval:
    """Widen an interval to hold that of a ratio of sums, when subjects are resampled."""
    draws = np.random.default_rng(0).integers(len(pairs), size=(_RESAMPLES, len(pairs)))
    parts, wholes = np.array(pairs, float)[draws].sum(axis=1).T
    low, high = np.quantile(parts / wholes, _TAILS)
    return float(min(low, exact[0])), float(max(high, exact[1]))
