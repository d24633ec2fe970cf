import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.naive_bayes import GaussianNB

from sparsejax.classifiers.bayes import fit_gaussians

RNG = np.random.default_rng(0)
LABELS = np.repeat(np.arange(3), [50, 30, 20])
POINTS = ((RNG.normal(size=(100, 4)) + LABELS[:, None]) @ RNG.normal(size=(4, 4))).astype("f")
ALL = np.ones(100, bool)


@jax.jit
def likelihoods(training, mask, points):
    return fit_gaussians(training, LABELS, 3, mask=mask).log_likelihoods(points)


def test_densities_match_scipy_and_ignore_padding():
    mask = np.arange(100) % 5 > 0
    floor = np.diag(1e-3 * POINTS[mask].var(axis=0))
    classes = [POINTS[mask & (c == LABELS)].astype(float) for c in range(3)]
    densities = [multivariate_normal(c.mean(0), np.cov(c.T, ddof=0) + floor) for c in classes]
    found = likelihoods(np.where(mask[:, None], POINTS, np.nan), mask, POINTS)
    np.testing.assert_allclose(found.T, [d.logpdf(POINTS) for d in densities], rtol=1e-3)


def test_the_diagonal_form_is_naive_bayes_with_equal_priors():
    peer = GaussianNB(priors=np.full(3, 1 / 3)).fit(POINTS, LABELS)
    fit = jax.jit(lambda x: fit_gaussians(x, LABELS, 3, diagonal=True, ridge=0).log_likelihoods(x))
    np.testing.assert_allclose(jax.nn.softmax(fit(POINTS)), peer.predict_proba(POINTS), atol=1e-4)


def test_the_units_of_a_feature_do_not_matter():
    scaled = POINTS * np.float32([1e-6, 1, 1e6, 1])
    np.testing.assert_allclose(
        likelihoods(scaled, ALL, scaled), likelihoods(POINTS, ALL, POINTS), rtol=1e-3
    )


@pytest.mark.parametrize("constant", [0, 0.7])
def test_a_constant_feature_and_a_class_of_one_keep_a_density(constant):
    points = np.where(np.arange(4) == 1, np.float32(constant), POINTS)
    found = np.asarray(likelihoods(points, np.arange(100) <= 80, points))
    assert np.isfinite(found).all()
    assert found[80].argmax() == 2
