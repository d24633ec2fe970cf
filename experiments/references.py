"""Algorithms in plain NumPy, written as their papers state them, to check and time ours against."""

import numpy as np


def unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def matching_pursuit(dictionary: np.ndarray, signals: np.ndarray, steps: int) -> np.ndarray:
    """The residuals after so many steps over unit atoms, with one matrix product a step."""
    rows = np.arange(len(signals))
    for _ in range(steps):
        products = signals @ dictionary.T
        best = np.abs(products).argmax(axis=1)
        signals = signals - products[rows, best, None] * dictionary[best]
    return signals


def omp(dictionary: np.ndarray, signal: np.ndarray, sparsity: int) -> np.ndarray:
    """The dense code of one signal over unit atoms."""
    code, support, residual = np.zeros(len(dictionary), signal.dtype), [], signal
    for _ in range(sparsity):
        support.append(np.abs(dictionary @ residual).argmax())
        atoms = dictionary[support]
        code[support] = np.linalg.solve(atoms @ atoms.T, atoms @ signal)
        residual = signal - code[support] @ atoms
    return code


def correlated_rls(
    dictionary: np.ndarray, signals: np.ndarray, sparsity: int, initial_gain: float = 100.0
) -> np.ndarray:
    """Algorithm 2 of Sheykhivand et al. (2020), with its step numbers."""
    dictionary, codes = unit(dictionary), np.zeros((len(signals), len(dictionary)), signals.dtype)
    for i, signal in enumerate(signals):
        codes[i] = omp(dictionary, signal, sparsity)  # 4
        related = np.flatnonzero(codes[:, codes[i] != 0].any(axis=1))  # 5, 6
        subset = np.flatnonzero(codes[related].any(axis=0))  # 7
        atoms = dictionary[subset]
        inverse = initial_gain * np.eye(len(subset), dtype=signals.dtype)
        for j in related:
            code = codes[j, subset]
            gain = inverse @ code  # 9
            error = signals[j] - code @ atoms  # 10
            weight = 1 / (error @ error)  # 11
            step = weight / (1 + weight * code @ gain)  # 12
            atoms = unit(atoms + np.outer(step * gain, error))  # 13
            inverse -= step * np.outer(gain, gain)  # 14
        dictionary[subset] = atoms  # 16
        codes[i] = omp(dictionary, signal, sparsity)  # 17
    return dictionary
