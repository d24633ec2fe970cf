import jax
import numpy as np
from scipy.stats import kruskal

from sparsejax.features.ranking import kruskal_wallis


def test_matches_scipy_with_ties_padding_and_a_constant_feature():
    rng = np.random.default_rng(0)
    labels, mask = rng.integers(3, size=60), rng.random(60) < 0.8
    points = (rng.normal(size=(60, 5)) + labels[:, None] * np.arange(5) / 4).astype(np.float32)
    points[:, 2] = points[:, 2].round()
    points[:, 4] = 7
    points[~mask] = np.nan
    expected = kruskal(*(points[mask & (labels == c), :4] for c in range(3))).statistic
    found = jax.jit(kruskal_wallis, static_argnums=2)(points, labels, 3, mask)
    np.testing.assert_allclose(found, [*expected, 0], rtol=1e-4, atol=1e-4)
