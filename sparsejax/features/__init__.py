"""Descriptions of signals: filters, noise, spectra, textures and their reduction."""

from sparsejax.features.filters import bandpass, lowpass
from sparsejax.features.gabor import cut_pieces, gabor_parameters
from sparsejax.features.kernels import EntropyComponents, entropy_components, gaussian_kernel
from sparsejax.features.noise import add_noise
from sparsejax.features.ranking import kruskal_wallis
from sparsejax.features.spectra import band_means, frame_power
from sparsejax.features.texture import local_binary_patterns, pattern_histograms, stft

__all__ = [
    "EntropyComponents",
    "add_noise",
    "band_means",
    "bandpass",
    "cut_pieces",
    "entropy_components",
    "frame_power",
    "gabor_parameters",
    "gaussian_kernel",
    "kruskal_wallis",
    "local_binary_patterns",
    "lowpass",
    "pattern_histograms",
    "stft",
]
