"""Figures of merit, and their uncertainty when signals come in related groups.

They avoid scipy.stats and scikit-learn, whose imports would add seconds to a command.
"""

import math
import statistics

import numpy as np
from jaxtyping import Bool, Float, Int

Labels = Int[np.ndarray, " signals"]
Scores = Float[np.ndarray, "signals classes"]
Right = Bool[np.ndarray, " signals"]


def predict(scores: Scores) -> Labels:
    """The class with the highest score, or -1 where a score is NaN."""
    return np.where(np.isnan(scores).any(axis=1), -1, scores.argmax(axis=1))


def margins(labels: Labels, scores: Scores) -> Float[np.ndarray, " signals"]:
    """The last class's lead over the best other. A signal without scores ranks worst."""
    bounded = np.clip(scores.astype(float), -1e300, 1e300)
    lead = bounded[:, -1] - bounded[:, :-1].max(axis=1)
    return np.where(np.isnan(lead), np.where(labels == scores.shape[1] - 1, -1e301, 1e301), lead)


def roc_counts(labels: Labels, scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """False and true positives of the last class, from none to all, as the threshold falls."""
    levels, places = np.unique(-margins(labels, scores), return_inverse=True)
    positive = labels == scores.shape[1] - 1
    false, true = (
        np.bincount(places[rows] + 1, minlength=len(levels) + 1).cumsum()
        for rows in (~positive, positive)
    )
    return false, true


def measure(labels: Labels, scores: Scores) -> dict[str, float]:
    """Accuracy over all classes; sensitivity, specificity and AUC of the last against the rest.

    A figure that these signals cannot give, such as sensitivity without a seizure, is NaN.
    """
    last = scores.shape[1] - 1
    predicted, positive = predict(scores), labels == last
    right = predicted == labels
    false, true = roc_counts(labels, scores)
    pairs = int(false[-1]) * int(true[-1])
    return {
        "accuracy": _mean(right),
        "balanced_accuracy": _mean(
            np.array([_mean(right[labels == k]) for k in np.unique(labels)])
        ),
        "sensitivity": _mean(right[positive]),
        "specificity": _mean(~np.isin(predicted[~positive], (last, -1))),
        "auc": float(np.trapezoid(true, false)) / pairs if pairs else math.nan,
    }


def confusion_matrix(labels: Labels, scores: Scores) -> Int[np.ndarray, "classes classes"]:
    """Counts by true class (rows) and predicted class, without the signals that have no scores."""
    classes, predicted = scores.shape[1], predict(scores)
    cells = (labels * classes + predicted)[predicted >= 0]
    return np.bincount(cells, minlength=classes**2).reshape(classes, classes)


def accuracy_interval(right: Right, groups: Labels) -> tuple[float, float]:
    """Wilson's 95% interval, at the effective sample size of the groups."""
    accuracy, size = float(right.mean()), _effective_size(right, groups)
    z2_over_n = statistics.NormalDist().inv_cdf(0.975) ** 2 / size
    centre = accuracy + z2_over_n / 2
    half_width = math.sqrt(z2_over_n * accuracy * (1 - accuracy) + z2_over_n**2 / 4)
    low, high = ((centre + sign * half_width) / (1 + z2_over_n) for sign in (-1, 1))
    return max(0.0, low), min(1.0, high)


def paired_test(first: Right, second: Right, groups: Labels) -> float:
    """The exact two-sided p-value that two methods are right equally often.

    Each group's lead in right answers is given either sign. With one signal to a group this is
    McNemar's exact test.
    """
    numbers = np.unique(groups, return_inverse=True)[1]
    leads = np.bincount(numbers, first.astype(int) - second).astype(int)
    probabilities = np.ones(1)  # of each possible sum of the positive leads
    for lead, count in zip(*np.unique(np.abs(leads[leads != 0]), return_counts=True), strict=True):
        spread = np.zeros(lead * count + 1)
        spread[::lead] = _binomial(count)
        probabilities = np.convolve(probabilities, spread)
    smaller = min(leads[leads > 0].sum(), -leads[leads < 0].sum())
    return min(1.0, 2 * float(probabilities[: smaller + 1].sum()))


def holm(p_values: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
    """Holm's correction of p-values for the number of tests."""
    order = np.argsort(p_values)
    corrected = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1.0)[np.argsort(order)]


def _effective_size(right: Right, groups: Labels) -> float:
    """The effective sample size, which is lower where errors cluster or groups are few.

    The number of signals is divided by the design effect (the variance over groups as a multiple
    of that of independent signals), and by the squared ratio of Student's t for the groups to that
    for the signals. It is at least the number of groups, and just that at 0 or 100% accuracy.
    """
    numbers = np.unique(groups, return_inverse=True)[1]
    sizes, accuracy, signals = np.bincount(numbers), float(right.mean()), len(right)
    # Kish's count, which is lower where a few groups hold most of the signals.
    count = signals**2 / float(sizes @ sizes)
    if accuracy in (0, 1) or len(sizes) in (1, signals):
        return count
    from scipy.special import stdtrit

    excess = np.bincount(numbers, right - accuracy)
    clustered = float(excess @ excess) * count / (count - 1)
    independent = signals * accuracy * (1 - accuracy) * signals / (signals - 1)
    t_ratio = float(stdtrit(count - 1, 0.975) / stdtrit(signals - 1, 0.975))
    return max(count, signals / max(1.0, clustered / independent) / t_ratio / t_ratio)


def _binomial(tosses: int) -> np.ndarray:
    """The binomial distribution of the number of heads from a fair coin."""
    logs = np.array([math.lgamma(count + 1) for count in range(tosses + 1)])
    return np.exp(logs[-1] - logs - logs[::-1] - tosses * math.log(2))


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan
