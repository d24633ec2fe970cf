import jax
import numpy as np
import pytest
from scipy import signal
from skimage.feature import local_binary_pattern, multiblock_lbp
from skimage.transform import integral_image

from sparsejax.errors import InputError
from sparsejax.features.texture import (
    TextureGrid,
    count_by_product,
    local_binary_patterns,
    pattern_histograms,
    stft,
)

RNG = np.random.default_rng(0)
SIGNAL = RNG.normal(size=600).astype(np.float32)


def skimage_patterns(image):
    summed = integral_image(image.astype(np.float32))
    rows, columns = (range(size - 2) for size in image.shape)
    return np.array([[multiblock_lbp(summed, r, c, 1, 1) for c in columns] for r in rows])


def uniform_patterns():
    """The patterns that scikit-image does not lump together as non-uniform."""
    ring = ([0, 0, 0, 1, 2, 2, 2, 1], [0, 1, 2, 2, 2, 1, 0, 0])
    kept = []
    for pattern in range(256):
        # The corners are extreme, since scikit-image blends them with the pixels beside them.
        image = np.zeros((3, 3), int)
        image[ring] = (2 * np.unpackbits(np.uint8(pattern)).astype(int) - 1) * np.tile([99, 1], 4)
        if local_binary_pattern(image, 8, 1, "nri_uniform")[1, 1] != 58:
            kept.append(pattern)
    return kept


def test_stft_matches_scipy():
    signals = np.stack([SIGNAL, SIGNAL[::-1]])
    window = signal.windows.hamming(64)
    expected = signal.stft(
        signals, window=window, nperseg=64, noverlap=64 - 5, boundary=None, padded=False
    )[2]
    expected = expected.swapaxes(1, 2) * window.sum()
    np.testing.assert_allclose(stft(signals, 64, 5), expected, atol=2e-5)
    with pytest.raises(InputError, match="does not fit"):
        stft(signals, 601, 5)


def test_patterns_match_scikit_image_with_ties():
    image = RNG.integers(4, size=(12, 17))
    np.testing.assert_array_equal(local_binary_patterns(image), skimage_patterns(image))


def test_histograms_keep_the_58_uniform_patterns_and_allow_an_empty_block():
    patterns = np.arange(256).reshape(16, 16)
    shares = np.asarray(pattern_histograms(patterns, np.where(patterns < 128, 0, 2), 3))
    kept = np.array(uniform_patterns())
    np.testing.assert_array_equal(shares * 128, [kept < 128, np.zeros(58), kept >= 128])


@pytest.mark.parametrize("image", ["amplitude", "phase"])
def test_a_texture_follows_the_papers_equations(image):
    grid = TextureGrid(rate=128.0, window=128, hop=16, blocks=2)
    spectrum = np.asarray(grid.spectrum(SIGNAL))
    windows = [np.pad(np.hamming(128), (start, 472 - start)) for start in range(0, 473, 16)]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(600) / 128, np.arange(61)))
    integral = (SIGNAL * windows) @ waves
    if image == "amplitude":
        texture = jax.jit(grid.amplitude_texture)(spectrum, 12.0)
        grey = np.minimum(np.abs(integral) / 12, 1)
    else:
        texture = jax.jit(grid.phase_texture)(spectrum)
        grey = np.arctan(integral.imag / integral.real) / np.pi + 0.5
    patterns = skimage_patterns(np.round(255 * grey))
    kept = uniform_patterns()
    # Column 0 of the patterns is the bin at 1 Hz.
    expected = [
        np.bincount(block.ravel(), minlength=256)[kept] / block.size
        for half in np.split(patterns, 2)
        for block in np.split(half, [3, 7, 14, 29], axis=1)
    ]
    np.testing.assert_allclose(texture, np.concatenate(expected), atol=1e-6)


@pytest.mark.parametrize(
    ("samples", "window", "hop"), [(4097, 1024, 32), (1024, 512, 16), (178, 89, 3), (8, 4, 1)]
)
def test_the_grid_shrinks_for_short_signals(samples, window, hop):
    grid = TextureGrid.fitting(samples, 500.0, 1024, 32, 2)
    assert (grid.window, grid.hop) == (window, hop)
    assert min(jax.eval_shape(grid.spectrum, np.zeros(samples, np.float32)).shape) >= 3


def test_a_signal_too_short_for_any_texture_is_refused():
    with pytest.raises(InputError, match="at least 8 samples"):
        TextureGrid.fitting(7, 100.0, 1024, 32, 2)


def test_the_tpus_product_counts_the_uniform_patterns_of_each_block():
    random = np.random.default_rng(0)
    blocks, patterns = random.integers(3, size=5000), random.integers(256, size=5000)
    uniform = [p for p in range(256) if f"{p:08b}{p >> 7}".count("01") <= 1]
    expected = [np.bincount(patterns[blocks == block], minlength=256) for block in range(4)]
    found = count_by_product(blocks, patterns, 4)
    np.testing.assert_array_equal(found, np.array(expected)[:, uniform])
