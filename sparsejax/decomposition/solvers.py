"""The convolutional solvers and learner, made to take recordings as well as arrays.

These are the functions that the top level of sparsejax exports. Arrays pass straight through, and
the modules that read recordings are imported only when one is given.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

from sparsejax import coding, dictionaries


def _is_recording(signals: Any) -> bool:
    marks = ("read_samples", "get_data")
    return isinstance(signals, str | os.PathLike) or any(hasattr(signals, name) for name in marks)


def _taking_recordings(solver: Callable[..., coding.ConvolutionalCode]) -> Callable[..., Any]:
    @functools.wraps(solver, assigned=("__name__", "__qualname__", "__doc__", "__annotations__"))
    def solve(dictionary: Any, signals: Any, *settings: Any, **named: Any) -> Any:
        if _is_recording(signals):
            from sparsejax.decomposition.learning import samples_for

            signals = samples_for(dictionary, signals)
        return solver(dictionary, signals, *settings, **named)

    return solve


convolutional_lasso = _taking_recordings(coding.convolutional_lasso)
convolutional_pursuit = _taking_recordings(coding.convolutional_pursuit)


@functools.wraps(dictionaries.learn_convolutional_dictionary, assigned=("__doc__",))
def learn_convolutional_dictionary(key: Any, signals: Any, *settings: Any, **named: Any) -> Any:
    if not _is_recording(signals):
        return dictionaries.learn_convolutional_dictionary(key, signals, *settings, **named)
    from sparsejax.decomposition.learning import learn_from_recording

    return learn_from_recording(key, signals, *settings, **named)
