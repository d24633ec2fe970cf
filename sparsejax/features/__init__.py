"""Descriptions of signals: filters, noise, spectra, textures and their reduction."""

from sparsejax.features.filters import bandpass, lowpass
from sparsejax.features.noise import add_noise

__all__ = ["add_noise", "bandpass", "lowpass"]
