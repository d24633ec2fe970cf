import numpy as np
import pytest

import sparsejax as sj


def test_atoms_follow_their_parameters_and_none_is_a_copy():
    atoms, *parameters = sj.gabor_dictionary(32)
    position, scale, frequency, phase = (np.float64(column)[:, None] for column in parameters)
    time = np.arange(32) - position
    waves = np.exp(-np.pi * (time / scale) ** 2) * np.cos(frequency * time + phase)
    np.testing.assert_allclose(atoms, waves / np.linalg.norm(waves, axis=1)[:, None], atol=1e-4)
    assert np.abs(np.triu(np.float64(atoms) @ atoms.T, 1)).max() < 1 - 1e-7
    assert set(scale.ravel()) == {2, 4, 8, 16, 32}


@pytest.mark.parametrize("size", [520, 1800, 14638])
def test_the_grid_comes_near_the_size_asked_for(size):
    assert len(sj.gabor_dictionary(241, size).atoms) == pytest.approx(size, rel=0.1)
