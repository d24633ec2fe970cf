"""Hard inputs, and the lasso's optimality conditions in float64."""

import numpy as np
from hypothesis import strategies as st

# Few shapes, because each one is a compilation.
WIDE, TALL = (40, 12), (12, 40)
SIGNALS = 8
FLAWS = ["copied", "negated", "near", "zero", "unequal", "coherent", "low rank", "integer"]


def gaussian(shape, seed=0, signals=SIGNALS):
    rng = np.random.default_rng(seed)
    dictionary = rng.standard_normal(shape)
    dictionary /= np.linalg.norm(dictionary, axis=1, keepdims=True)
    return np.float32(dictionary), np.float32(rng.standard_normal((signals, shape[1])))


def flawed(shape, flaws, seed, scale=1.0):
    rng = np.random.default_rng(seed)
    dictionary, signals = (np.float64(x) for x in gaussian(shape, seed))
    if "coherent" in flaws:
        dictionary = np.cumsum(dictionary, axis=1) + 1
        signals = np.cumsum(signals, axis=1)
    if "low rank" in flaws:
        dictionary = rng.standard_normal((shape[0], 4)) @ dictionary[:4]
    if "integer" in flaws:
        # Small integers make correlations tie, and atoms enter and leave together.
        dictionary, signals = np.sign(dictionary) * rng.integers(0, 2, shape), np.round(signals)
    for flaw, factor, noise in [
        ("copied", 1, 0),
        ("negated", -1, 0),
        ("near", 1, 1),
        ("zero", 0, 0),
    ]:
        if flaw in flaws:
            to, source = rng.permutation(shape[0])[:6].reshape(2, 3)
            jitter = noise * 10.0 ** rng.uniform(-7, -2) * rng.standard_normal((3, shape[1]))
            dictionary[to] = factor * dictionary[source] + jitter
    if "unequal" in flaws:
        dictionary *= 10.0 ** rng.uniform(-1.5, 1.5, (shape[0], 1))
    signals[0], signals[1], signals[2] = 0, dictionary[0], dictionary[:3].sum(axis=0)
    return np.float32(dictionary), np.float32(scale * signals)


hard_problems = st.builds(
    flawed,
    st.sampled_from([WIDE, TALL]),
    st.sets(st.sampled_from(FLAWS), max_size=4),
    st.integers(0, 2**16),
    st.sampled_from([1.0, 1e-6, 1e6]),
)


def largest_penalty(dictionary, signals):
    """For each signal, the penalty above which its code is empty; 1 for a zero signal."""
    top = np.abs(signals @ dictionary.T).max(axis=-1)
    return np.where(top > 0, top, 1)


def breach(dictionary, signals, codes, penalty, ridge=0.0, positive=False):
    """Each signal's worst breach of the optimality conditions, as a fraction of its penalty."""
    dictionary, signals, codes = (np.asarray(x, np.float64) for x in (dictionary, signals, codes))
    penalty = np.asarray(penalty, np.float64)[..., None]
    pull = (signals - codes @ dictionary) @ dictionary.T - ridge * codes
    outside = np.maximum((pull if positive else np.abs(pull)) - penalty, 0)
    inside = np.abs(pull - penalty * np.sign(codes))
    return (np.where(codes != 0, inside, outside) / penalty).max(axis=-1)


def errors(dictionary, signals, codes):
    return np.linalg.norm(signals - np.float64(codes) @ dictionary, axis=-1)
