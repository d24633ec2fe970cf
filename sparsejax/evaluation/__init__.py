"""Folds, the sharded cross-validation driver, metrics and sweeps."""

from sparsejax.evaluation.comparison import Comparison, PairedTest
from sparsejax.evaluation.folds import SPLITS, assign_folds
from sparsejax.evaluation.result import Result
from sparsejax.evaluation.sweeps.config import SweepConfig
from sparsejax.evaluation.sweeps.running import sweep
from sparsejax.evaluation.sweeps.summary import Sweep
from sparsejax.evaluation.validation import compare, cross_validate

__all__ = [
    "SPLITS",
    "Comparison",
    "PairedTest",
    "Result",
    "Sweep",
    "SweepConfig",
    "assign_folds",
    "compare",
    "cross_validate",
    "sweep",
]
