"""The problems that the self-test solves: one for each solver and method, on simulated EEG."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from sparsejax import coding
from sparsejax.coding.gabor.api import gabor_pursuit
from sparsejax.data import Dataset, simulate
from sparsejax.dictionaries import learn_dictionary
from sparsejax.methods.registry import METHODS, make_method
from sparsejax.selftest import conditions
from sparsejax.selftest.conditions import Condition, all_solved, energy

PENALTY = 0.1  # The usual weight of the L1 term for signals of unit length.
SPARSITY = 16
WINDOW = 256


class Verdict(NamedTuple):
    """The conditions that an answer must meet, and the figures by which two answers compare."""

    conditions: list[Condition]
    figures: np.ndarray


def residuals_agree(ours: np.ndarray, reference: np.ndarray) -> Condition:
    """Rounding may break a tie between atoms differently, which moves the mean error little."""
    gap = np.abs(ours - reference).mean() / reference.mean()
    return Condition("relative difference from the CPU's residual energy", gap, 0.01)


def objectives_agree(ours: np.ndarray, reference: np.ndarray) -> Condition:
    """Rounding sends learning to another local minimum, of about the same depth."""
    gap = abs(ours.mean() / reference.mean() - 1)
    return Condition("relative difference from the CPU's objective", gap, 0.03)


def predictions_agree(ours: np.ndarray, reference: np.ndarray) -> Condition:
    """Two fits that differ by rounding may disagree on the few signals near the boundary."""
    return Condition("share of predictions unlike the CPU's", np.mean(ours != reference), 0.1)


class Case(NamedTuple):
    """One problem.

    Attributes:
        size: The problem's shape, in words.
        inputs: The arrays that are put on the device.
        solve: Called with those arrays. Its time is measured.
        verify: Called with the answer, on the host.
        compare: Called with the figures of the device's verdict and of the CPU's.
    """

    size: str
    inputs: tuple[np.ndarray, ...]
    solve: Callable[..., Any]
    verify: Callable[[Any], Verdict]
    compare: Callable[[np.ndarray, np.ndarray], Condition] = residuals_agree


def make_cases(signals: int) -> dict[str, Callable[[], Case]]:
    """What builds each case, by name. The solvers code `signals` windows, or a share of them."""
    solvers: dict[str, Callable[[np.ndarray, np.ndarray], Case]] = {
        "lasso": functools.partial(_lasso, solve=_lasso_from_atoms),
        "lasso_gram": functools.partial(_lasso, solve=_lasso_from_gram),
        "lasso_path": _lasso_path,
        "omp": functools.partial(_omp, solver=coding.omp),
        "matching_pursuit": functools.partial(_pursuit, solver=coding.matching_pursuit),
        "simultaneous_omp": _on_channels(_omp, coding.simultaneous_omp),
        "simultaneous_pursuit": _on_channels(_pursuit, coding.simultaneous_pursuit),
        "gabor_pursuit": _gabor_pursuit,
        "convolutional_pursuit": _convolutional_pursuit,
        "convolutional_lasso": _convolutional_lasso,
        "learn_dictionary": _learning,
    }
    windows = functools.cache(lambda: _atoms_and_windows(signals))
    dataset = functools.cache(lambda: simulate("A-E", per_set=50, samples=1024))

    def solver_case(name: str) -> Case:
        return solvers[name](*windows())

    def method_case(name: str) -> Case:
        return _method(name, dataset())

    return {
        **{name: functools.partial(solver_case, name) for name in solvers},
        **{name: functools.partial(method_case, name) for name in METHODS},
    }


def _atoms_and_windows(signals: int) -> tuple[np.ndarray, np.ndarray]:
    """Centred windows of unit length: twice as many atoms as samples, and other ones to code."""
    atoms, per_segment = 2 * WINDOW, 16
    per_set = -(-(atoms + signals) // (5 * per_segment))
    rows = simulate("all", per_set=per_set, samples=per_segment * WINDOW).signals
    rows = np.random.default_rng(0).permutation(rows.reshape(-1, WINDOW))
    rows = _unit(rows - rows.mean(axis=1, keepdims=True))
    return rows[:atoms], rows[atoms : atoms + signals]


def _unit(rows: np.ndarray) -> np.ndarray:
    return (rows / np.linalg.norm(rows, axis=-1, keepdims=True)).astype(np.float32)


def _shapes(atoms: np.ndarray, signals: np.ndarray) -> str:
    return f"{' x '.join(map(str, signals.shape))}, {len(atoms)} atoms"


def _lasso_from_atoms(atoms: jax.Array, signals: jax.Array) -> coding.Code:
    return coding.lasso(atoms, signals, PENALTY)


def _lasso_from_gram(atoms: jax.Array, signals: jax.Array) -> coding.Code:
    gram, correlations = (
        jax.numpy.matmul(x, atoms.T, precision="highest") for x in (atoms, signals)
    )
    return coding.lasso_gram(gram, correlations, PENALTY, capacity=WINDOW)


def _lasso_verdict(
    atoms: np.ndarray, signals: np.ndarray, coefficients: np.ndarray, status: np.ndarray
) -> Verdict:
    residuals = signals - coefficients @ atoms
    optimal = conditions.lasso_optimality(coefficients, residuals @ atoms.T, PENALTY)
    return Verdict([all_solved(status), optimal], energy(residuals))


def _lasso(atoms: np.ndarray, signals: np.ndarray, solve: Callable[..., coding.Code]) -> Case:
    def verify(code: Any) -> Verdict:
        return _lasso_verdict(atoms, signals, conditions.dense(code), code.status)

    return Case(_shapes(atoms, signals), (atoms, signals), solve, verify)


def _lasso_path(atoms: np.ndarray, windows: np.ndarray) -> Case:
    signals = windows[:16]  # A path stores every coefficient at every knot.

    def solve(atoms: jax.Array, signals: jax.Array) -> tuple[jax.Array, jax.Array]:
        path = coding.lasso_path(atoms, signals, min_penalty=PENALTY / 2)
        return path.at(PENALTY), path.status

    def verify(answer: Any) -> Verdict:
        return _lasso_verdict(atoms, signals, answer[0].astype(np.float64), answer[1])

    return Case(_shapes(atoms, signals), (atoms, signals), solve, verify)


def _omp(atoms: np.ndarray, signals: np.ndarray, solver: Callable[..., coding.Code]) -> Case:
    def verify(code: Any) -> Verdict:
        coefficients = conditions.dense(code)
        residuals = signals - coefficients @ atoms
        orthogonal = conditions.orthogonality(coefficients, residuals @ atoms.T)
        missing = SPARSITY - np.count_nonzero(coefficients, axis=-1).min()
        full = Condition("atoms missing from a code", missing, 0)
        return Verdict([all_solved(code.status), orthogonal, full], energy(residuals))

    solve = functools.partial(solver, sparsity=SPARSITY)
    return Case(_shapes(atoms, signals), (atoms, signals), solve, verify)


def _pursuit_verdict(code: Any, signals: np.ndarray, residuals: np.ndarray) -> Verdict:
    conserved = conditions.energy_conservation(code.values, signals, residuals)
    empty = Condition("steps that took nothing", int(np.sum(code.values == 0)), 0)
    return Verdict([all_solved(code.status), conserved, empty], energy(residuals))


def _pursuit(atoms: np.ndarray, signals: np.ndarray, solver: Callable[..., coding.Code]) -> Case:
    def verify(code: Any) -> Verdict:
        return _pursuit_verdict(code, signals, signals - conditions.dense(code) @ atoms)

    solve = functools.partial(solver, steps=SPARSITY)
    return Case(_shapes(atoms, signals), (atoms, signals), solve, verify)


def _on_channels(
    make: Callable[..., Case], solver: Callable[..., coding.Code]
) -> Callable[[np.ndarray, np.ndarray], Case]:
    """A case whose windows are grouped in fours, as the channels of a signal."""
    return lambda atoms, windows: make(atoms, windows.reshape(-1, 4, WINDOW), solver)


def _gabor_pursuit(_: np.ndarray, windows: np.ndarray) -> Case:
    signals = windows[:256]

    def verify(code: Any) -> Verdict:
        return _pursuit_verdict(code, signals, signals - conditions.add_gabor_atoms(code))

    solve = functools.partial(gabor_pursuit, steps=SPARSITY)
    return Case(f"{len(signals)} x {WINDOW}, {SPARSITY} steps", (signals,), solve, verify)


def _short_atoms(atoms: np.ndarray, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eight short atoms, and up to 64 signals of four windows each."""
    short = atoms[:8, :32]
    return _unit(short - short.mean(axis=1, keepdims=True)), windows.reshape(-1, 4 * WINDOW)[:64]


def _convolutional_pursuit(long_atoms: np.ndarray, windows: np.ndarray) -> Case:
    atoms, signals = _short_atoms(long_atoms, windows)

    def verify(code: Any) -> Verdict:
        residuals = signals - conditions.convolve(conditions.dense_convolutional(code), atoms)
        return _pursuit_verdict(code, signals, residuals)

    solve = functools.partial(coding.convolutional_pursuit, steps=SPARSITY)
    return Case(_shapes(atoms, signals), (atoms, signals), solve, verify)


def _convolutional_lasso(long_atoms: np.ndarray, windows: np.ndarray) -> Case:
    atoms, signals = _short_atoms(long_atoms, windows)

    def verify(code: Any) -> Verdict:
        coefficients = conditions.dense_convolutional(code)
        residuals = signals - conditions.convolve(coefficients, atoms)
        correlations = conditions.correlate(residuals, atoms)
        optimal = conditions.lasso_optimality(coefficients, correlations, PENALTY)
        return Verdict([all_solved(code.status), optimal], energy(residuals))

    solve = functools.partial(coding.convolutional_lasso, penalty=PENALTY)
    return Case(_shapes(atoms, signals), (atoms, signals), solve, verify)


def _learning(start: np.ndarray, signals: np.ndarray) -> Case:
    def solve(start: jax.Array, signals: jax.Array) -> tuple[jax.Array, coding.Code]:
        atoms = learn_dictionary(jax.random.key(0), signals, penalty=PENALTY, steps=10, init=start)
        return atoms, coding.lasso(atoms, signals, PENALTY)

    def verify(answer: Any) -> Verdict:
        atoms, coefficients = answer[0], conditions.dense(answer[1])
        verdict = _lasso_verdict(atoms, signals, coefficients, answer[1].status)
        unit = Condition("error in an atom's squared length", np.abs(energy(atoms) - 1).max(), 1e-4)
        objectives = verdict.figures / 2 + PENALTY * np.abs(coefficients).sum(axis=1)
        return Verdict([*verdict.conditions, unit], objectives)

    return Case(_shapes(start, signals), (start, signals), solve, verify, objectives_agree)


def _method(name: str, data: Dataset) -> Case:
    # Channels of one recording fall on both sides. That leak makes the task easy for every method,
    # which is what a test of the arithmetic needs.
    held_out = np.arange(len(data)) % 2 == 1
    training, test = data.take(~held_out), data.take(held_out)

    def solve(signals: jax.Array) -> tuple[jax.Array, jax.Array]:
        return make_method(name).fit(jax.random.key(0), training).scores_and_status(signals)

    def verify(answer: Any) -> Verdict:
        scores, status = answer
        predicted = scores.argmax(axis=1)
        finite = Condition("scores that are not finite", int(np.sum(~np.isfinite(scores))), 0)
        # Chance is a half, and on a CPU every method gets nearly all of these signals right.
        wrong = Condition("share of signals misclassified", np.mean(predicted != test.labels), 0.25)
        return Verdict([all_solved(status), finite, wrong], predicted)

    size = f"fit {len(training)}, score {len(test)} x {test.signals.shape[-1]}"
    return Case(size, (test.signals,), solve, verify, predictions_agree)
