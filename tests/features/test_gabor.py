import jax
import numpy as np
import pytest

from sparsejax.dictionaries import gabor_dictionary
from sparsejax.features.gabor import cut_pieces, gabor_parameters


def test_a_bonn_segment_is_cut_into_the_papers_17_pieces():
    np.testing.assert_array_equal(cut_pieces(np.arange(4097), 241), np.arange(4097).reshape(17, -1))


@pytest.mark.parametrize(("samples", "shape"), [(4096, (17, 241)), (256, (2, 241)), (50, (1, 50))])
def test_pieces_cover_a_signal_of_any_length(samples, shape):
    pieces = cut_pieces(np.arange(samples), 241)
    assert pieces.shape == shape
    assert len(np.unique(pieces)) == samples


def test_the_parameters_rebuild_what_plain_matching_pursuit_finds():
    dictionary = gabor_dictionary(32, 500)
    signals = np.random.default_rng(0).normal(size=(6, 32)).astype(np.float32)
    found, status = jax.jit(lambda x: gabor_parameters(dictionary, x, 3))(signals)
    assert not status.any()
    assert (found[..., 0] > 0).all()
    assert (found[..., 4] >= np.pi).any(), "no coefficient was negative"
    for residual, steps in zip(signals, np.asarray(found), strict=True):
        for magnitude, position, scale, frequency, phase in steps:
            correlations = dictionary.atoms @ residual
            best = np.abs(correlations).argmax()
            expected = correlations[best] * dictionary.atoms[best]
            time = np.arange(32) - position
            wave = np.exp(-np.pi * (time / scale) ** 2) * np.cos(frequency * time + phase)
            np.testing.assert_allclose(magnitude * wave / np.linalg.norm(wave), expected, atol=1e-3)
            residual = residual - expected
