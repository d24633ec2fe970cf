import jax
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import rbf_kernel

from sparsejax.features.kernels import entropy_components, gaussian_kernel, mean_squared_distance

POINTS = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32)
KERNEL = rbf_kernel(POINTS, gamma=0.5)
MASK = np.arange(40) % 4 > 0
keca = jax.jit(entropy_components, static_argnums=1)


def test_the_kernel_and_its_width_match_scikit_learn_and_scipy():
    np.testing.assert_allclose(gaussian_kernel(POINTS, POINTS[:7], 2.0), KERNEL[:, :7], atol=1e-5)
    expected = cdist(POINTS[MASK], POINTS[MASK], "sqeuclidean").mean()
    np.testing.assert_allclose(mean_squared_distance(POINTS, MASK), expected, rtol=1e-5)


def test_keca_follows_the_papers_equations_on_the_unmasked_rows():
    kernel = KERNEL[np.ix_(MASK, MASK)]
    values, vectors = np.linalg.eigh(kernel.astype(float))
    entropies = values * vectors.sum(axis=0) ** 2
    best = np.argsort(-entropies)[:6]
    assert set(best) != set(np.argsort(-values)[:6]), "kernel PCA would pass too"
    expected = (vectors * np.sqrt(values) * np.sign(vectors.sum(axis=0)))[:, best]

    found = keca(np.where(MASK[:, None], KERNEL, np.nan), 6, MASK)
    np.testing.assert_allclose(found.entropies, entropies[best], rtol=1e-3)
    np.testing.assert_allclose(KERNEL[MASK] @ found.projection, expected, atol=1e-3)


def test_all_components_hold_the_whole_entropy_estimate_and_the_rest_are_zero():
    copies = np.tile(KERNEL[:5, :5], (8, 8))
    found = keca(copies, 50)
    np.testing.assert_allclose(found.entropies.sum(), copies.sum(), rtol=1e-5)
    assert found.projection.shape == (40, 50)
    assert np.count_nonzero(np.abs(found.projection).sum(axis=0)) == 5
