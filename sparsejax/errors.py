"""The errors and warnings that the whole package raises, and the checks on settings behind them."""

import contextlib
import math
import numbers
from collections.abc import Collection


class InputError(ValueError):
    """A mistake in what the user supplied. The message is one line: the cause, then the remedy."""


class InputWarning(UserWarning):
    """Some input was left out, converted or guessed at."""


class SolverWarning(RuntimeWarning):
    """Some codes did not end with `Status.OK`."""


def check_count(name: str, value: object, least: int = 1) -> None:
    """Require a whole number that is known before tracing, since it decides a shape."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_number(name: str, value: object, *, positive: bool = False) -> None:
    """Require a finite number of at least zero. Batches and traced values pass unchecked."""
    if getattr(value, "shape", None) == ():
        # A tracer has no value yet, and says so with a TypeError.
        with contextlib.suppress(TypeError):
            value = float(value)  # type: ignore[arg-type]
    if isinstance(value, numbers.Real):
        valid = math.isfinite(value) and (float(value) > 0 if positive else float(value) >= 0)
    else:
        valid = hasattr(value, "dtype")
    if not valid:
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require one of a few values."""
    if value not in choices:
        raise InputError(f"unknown {name} {value!r}: choose from {', '.join(map(str, choices))}")
