import jax
import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from sparsejax.classifiers.svm import fit_svm, svm_margins
from sparsejax.coding import Status

RNG = np.random.default_rng(0)
LABELS = RNG.integers(3, size=90)
POINTS = RNG.normal(size=(90, 3)) + 1.5 * np.eye(3)[LABELS]
POINTS[80:] = POINTS[:10]  # copies, some under another label
KERNEL = rbf_kernel(POINTS, gamma=0.3).astype(np.float32)
MASK = np.arange(90) % 7 > 0


@jax.jit
def fit(cost, mask, max_steps=100_000):
    kernel = jax.numpy.where(mask[:, None], KERNEL, np.nan)
    return fit_svm(kernel, LABELS, 3, cost, mask=mask, max_steps=max_steps)


@pytest.mark.parametrize("cost", [0.1, 2.0, 100.0])
@pytest.mark.usefixtures("form")
def test_matches_scikit_learn(cost):
    machines = fit(cost, MASK)
    assert (machines.status == Status.OK).all()
    peer = SVC(C=cost, gamma=0.3, tol=1e-6, decision_function_shape="ovo")
    expected = peer.fit(POINTS[MASK], LABELS[MASK]).decision_function(POINTS)
    weights = np.asarray(machines.weights)
    np.testing.assert_allclose(
        KERNEL @ weights.T + np.asarray(machines.biases), -expected, atol=0.02
    )
    np.testing.assert_allclose(weights.sum(axis=1), 0, atol=1e-4 * cost)
    assert not weights[:, ~MASK].any()

    margins = np.asarray(svm_margins(KERNEL, machines.weights, machines.biases, 3))
    clear = margins.max(axis=1) > 0.02
    assert clear.mean() > 0.8
    np.testing.assert_array_equal(margins.argmax(axis=1)[clear], peer.predict(POINTS)[clear])


@pytest.mark.usefixtures("form")
def test_the_step_limit_shows_in_the_status():
    assert (fit(2.0, MASK, 3).status == Status.STEP_LIMIT).all()


@pytest.mark.usefixtures("form")
def test_an_absent_class_loses_every_duel():
    machines = fit(2.0, LABELS != 1)
    margins = np.asarray(svm_margins(KERNEL, machines.weights, machines.biases, 3))
    assert np.isfinite(margins).all()
    assert set(margins.argmax(axis=1)) == {0, 2}
