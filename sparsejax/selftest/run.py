"""Running the self-test's cases on a device and on the CPU, and reporting the outcome."""

import dataclasses
import math
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
from tqdm.auto import tqdm

import sparsejax
from sparsejax.errors import InputError, check_choice, check_count
from sparsejax.evaluation.comparison import align
from sparsejax.runtime.threads import cores
from sparsejax.selftest.cases import Case, make_cases
from sparsejax.selftest.conditions import Condition

FORMAT = 1
# Compiling is most of the test, so cases compile side by side. Each may take a gigabyte.
MOST_COMPILERS = 8


@dataclasses.dataclass(frozen=True)
class CaseResult:
    """How one solver or method did.

    Attributes:
        name: The solver's or method's name.
        size: The problem's shape, in words.
        seconds: One call on the device, once compiled. NaN if it raised an error.
        cpu_seconds: The same on the CPU, or NaN if the device is that CPU.
        conditions: What was checked, each with its `name`, its measured `error` and its `limit`.
        faults: One line for each condition that was missed, or for the error that was raised.
    """

    name: str
    size: str
    seconds: float
    cpu_seconds: float
    conditions: tuple[Condition, ...]
    faults: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class DeviceCheck:
    """What `check_device` found. Printing it gives a table.

    Attributes:
        device: The kind of device, such as `Tesla T4`.
        compared: Whether the answers were also compared with those of a separate CPU device.
        first_run_seconds: The time of the first calls of all cases, which is mostly compiling.
        cases: For each solver and method, its `name`, `size`, `seconds`, `cpu_seconds`, the
            `conditions` that were checked, and its `faults` as lines of text.
    """

    device: str
    compared: bool
    first_run_seconds: float
    cases: tuple[CaseResult, ...]

    @property
    def faults(self) -> list[str]:
        """One line for each thing that went wrong, led by the name of its case."""
        return [f"{case.name}: {fault}" for case in self.cases for fault in case.faults]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, as `sparsejax check --json` prints them.

        Returns:
            A dictionary for `json.dumps`, with None for a number that is not finite.
        """
        cases = [
            {
                "name": case.name,
                "size": case.size,
                "seconds": _finite(case.seconds),
                "cpu_seconds": _finite(case.cpu_seconds),
                "conditions": [
                    {"name": name, "error": _finite(error), "limit": limit}
                    for name, error, limit in case.conditions
                ],
                "faults": list(case.faults),
            }
            for case in self.cases
        ]
        return {
            "format": FORMAT,
            "sparsejax": sparsejax.__version__,
            "jax": jax.__version__,
            "device": self.device,
            "compared_with_cpu": self.compared,
            "first_run_seconds": self.first_run_seconds,
            "passed": not self.faults,
            "cases": cases,
        }

    def __str__(self) -> str:
        rows = [["case", "simulated EEG", "answer", f"{self.device}, ms", "CPU, ms", "speed-up"]]
        for case in self.cases:
            numbers = 1e3 * case.seconds, 1e3 * case.cpu_seconds, case.cpu_seconds / case.seconds
            cells = [f"{number:.1f}" if math.isfinite(number) else "" for number in numbers]
            rows.append([case.name, case.size, "WRONG" if case.faults else "right", *cells])
        lines = [
            align([row if self.compared else row[:4] for row in rows], left=3),
            f"\nTimes leave out the first run, which took {self.first_run_seconds:.0f} s in all.",
        ]
        if not self.compared:
            lines.append("The default device is the CPU, so there was no other to compare it with.")
        return "\n".join(lines + [f"FAILED {fault}" for fault in self.faults])


def check_device(
    device: Any = None,
    *,
    only: Iterable[str] | None = None,
    signals: int = 2048,
    progress: bool = False,
) -> DeviceCheck:
    """Run the solvers and the seven methods on a device, check their answers, and time them.

    The signals are simulated EEG. Each solver's answer is checked in float64 NumPy against its
    optimality conditions, and each method's against the true classes. Every answer is also
    compared with the CPU's, unless the device is that CPU.

    Args:
        device: A `jax.Device`. By default, JAX's default device.
        only: Names of the solvers and methods to run, such as `["lasso", "dlwh"]`. By default, all.
        signals: How many windows of 256 samples the solvers code, a multiple of 4. Default 2048.
        progress: Show a progress bar on standard error. Default False.

    Returns:
        A `DeviceCheck`, whose `faults` is empty if every answer is right. An error on the device
        is one of the faults, and does not stop the other cases.

    Raises:
        InputError: A name is unknown, `signals` is out of range, or JAX was started without a CPU.

    Example:
        >>> check_device(only=["matching_pursuit"], signals=8).faults
        []
    """
    check_count("signals", signals, 4)
    if signals % 4 or signals > 2**16:
        raise InputError(f"signals must be a multiple of 4 and at most {2**16}, not {signals}")
    makers = make_cases(signals)
    names = list(makers if only is None else [only] if isinstance(only, str) else only)
    for name in names or [""]:
        check_choice("solver or method", name, makers)
    cases = {name: makers[name]() for name in names}
    (device,) = [device] if device else jax.numpy.zeros(()).devices()
    devices = list(dict.fromkeys([device, _cpu()]))

    with tqdm(total=2 * len(cases), disable=not progress, leave=False, desc="checking") as bar:

        def first_run(case: Case) -> tuple[list[Condition], list[str]]:
            outcome = _verify(case, devices)
            bar.update()
            return outcome

        start = time.perf_counter()
        pool = ThreadPoolExecutor(min(cores(), MOST_COMPILERS))
        try:
            outcomes = list(pool.map(first_run, cases.values()))
        finally:
            pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for every case
        first_run_seconds = time.perf_counter() - start
        results = []
        for (name, case), (conditions, faults) in zip(cases.items(), outcomes, strict=True):
            # A case that raised an error has no conditions, and is not timed.
            times = [_solve(case, one)[1] for one in devices if conditions] + [math.nan] * 2
            results.append(
                CaseResult(name, case.size, times[0], times[1], tuple(conditions), tuple(faults))
            )
            bar.update()
    return DeviceCheck(device.device_kind, len(devices) > 1, first_run_seconds, tuple(results))


def _cpu() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise InputError("JAX has no CPU to compare with: add cpu to JAX_PLATFORMS") from None


def _solve(case: Case, device: Any) -> tuple[Any, float]:
    """The answer, and the seconds of the call without moving its inputs or its answer."""
    with jax.default_device(device):
        inputs = jax.block_until_ready(jax.device_put(case.inputs, device))
        start = time.perf_counter()
        answer = jax.block_until_ready(case.solve(*inputs))
        return answer, time.perf_counter() - start


def _verify(case: Case, devices: list[Any]) -> tuple[list[Condition], list[str]]:
    """The conditions on the first device's answer, and a line for each one that it misses."""
    try:
        ours, *others = (case.verify(jax.device_get(_solve(case, one)[0])) for one in devices)
    except Exception as error:  # Whatever a device's compiler raises is a finding.
        cause = str(error).strip().partition("\n")[0]
        return [], [f"raised {type(error).__name__}: {cause[:300]}"]
    conditions = ours.conditions + [case.compare(ours.figures, cpu.figures) for cpu in others]
    missed = (condition for condition in conditions if not condition.holds)
    return conditions, [f"{name} is {error:.3g}, over {limit:g}" for name, error, limit in missed]


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
