"""alphacsc and SPORCO on one convolutional problem, each in the form that suits it best."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

History = list[tuple[float, np.ndarray]]
"""The seconds so far and the dictionary, after each iteration."""

_MOST_STEPS = 3000


class Problem(NamedTuple):
    """Rank-one atoms `[atoms, channels, length]`, and signals `[signals, channels, samples]`."""

    dictionary: np.ndarray
    signals: np.ndarray
    penalty: float

    def objective(self, codes: np.ndarray) -> float:
        """For codes `[signals, atoms, positions]`, in float64."""
        codes, atoms = codes.astype(np.float64), self.dictionary.astype(np.float64)
        error = self.signals - fftconvolve(codes[:, :, None], atoms[None], axes=-1).sum(axis=1)
        return float(np.sum(error**2) / 2 + self.penalty * np.abs(codes).sum())


class _OutOfTimeError(Exception):
    pass


def _factors(dictionary: np.ndarray) -> np.ndarray:
    """alphacsc's form of rank-one atoms: the pattern, then the waveform."""
    patterns, _, waveforms = np.linalg.svd(dictionary.astype(np.float64), full_matrices=False)
    return np.concatenate([patterns[:, :, 0], waveforms[:, 0]], axis=1)


def alphacsc_code(problem: Problem, tolerance: float, jobs: int) -> np.ndarray:
    """Locally greedy coordinate descent, which works in float64 only."""
    from alphacsc.update_z_multi import update_z_multi

    atoms, signals, penalty = problem
    start = np.zeros((len(signals), len(atoms), signals.shape[-1] - atoms.shape[-1] + 1))
    options = {"solver": "lgcd", "solver_kwargs": {"tol": tolerance * penalty}, "positive": False}
    rows = signals.astype(np.float64)
    return update_z_multi(rows, _factors(atoms), penalty, start, n_jobs=jobs, **options)[0]


def alphacsc_learn(problem: Problem, budget: float, jobs: int) -> History:
    """Batch learning of rank-one atoms, after a short run that compiles its loops."""
    from alphacsc import learn_d_z_multi
    from alphacsc.utils.dictionary import get_D

    (atoms, channels, length), history, start = problem.dictionary.shape, [], 0.0

    def record(encoder: Any, _: Any) -> None:
        history.append((time.perf_counter() - start, get_D(encoder.D_hat, channels)))
        if history[-1][0] > budget:
            raise _OutOfTimeError

    options = {
        "reg": problem.penalty,
        "solver_z": "lgcd",
        "solver_z_kwargs": {"tol": 0.1 * problem.penalty},
        "eps": 0,
        "verbose": 0,
        "raise_on_increase": False,
        "random_state": 0,
        "n_jobs": jobs,
    }
    signals, first = problem.signals.astype(np.float64), _factors(problem.dictionary)
    learn_d_z_multi(signals[: 2 * jobs, :, :2048], atoms, length, 2, D_init=first.copy(), **options)
    start = time.perf_counter()
    with contextlib.suppress(_OutOfTimeError):
        learn_d_z_multi(
            signals, atoms, length, _MOST_STEPS, D_init=first, callback=record, **options
        )
    return history


def _time_first(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """SPORCO's axes: time, channels if there are several, then atoms or signals."""
    atoms, signals = (np.ascontiguousarray(x.T) for x in problem[:2])
    return (atoms[:, 0], signals[:, 0]) if atoms.shape[1] == 1 else (atoms, signals)


def sporco_code(problem: Problem, target: float, budget: float, rho: float | None) -> float:
    """The seconds that ADMM takes to the target in float32, not counting its checks of that.

    Args:
        rho: Its step, or None for its own rule, which may never settle.
    """
    from sporco.admm.cbpdn import ConvBPDN

    def done(solver: Any) -> bool:
        return solver.itstat[-1].ObjFun <= target or solver.timer.elapsed("solve_wo_func") > budget

    options = {"MaxMainIter": _MOST_STEPS, "RelStopTol": 0.0, "AuxVarObj": True, "Callback": done}
    if rho is not None:
        options |= {"rho": rho, "AutoRho": {"Enabled": False}}
    settings = ConvBPDN.Options(options)
    solver = ConvBPDN(*_time_first(problem), problem.penalty, settings, dimK=1, dimN=1)
    solver.solve()
    return solver.timer.elapsed("solve_wo_func") if solver.itstat[-1].ObjFun <= target else math.inf


def sporco_learn(problem: Problem, budget: float, update: str) -> History:
    """ADMM for the codes, and one of its updates for the atoms, which have full rank."""
    from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn

    history: History = []

    def record(learner: Any) -> bool:
        atoms = learner.getdict().reshape(problem.dictionary.shape[::-1]).T.copy()
        history.append((learner.timer.elapsed("solve"), atoms))
        return history[-1][0] > budget

    options = {"MaxMainIter": _MOST_STEPS, "Callback": record, "CBPDN": {"NonNegCoef": True}}
    methods = {"xmethod": "admm", "dmethod": update}
    settings = ConvBPDNDictLearn.Options(options, **methods)
    ConvBPDNDictLearn(*_time_first(problem), problem.penalty, settings, dimN=1, **methods).solve()
    return history
