"""Signals and a dictionary in, sparse codes out."""

from sparsejax.coding.code import Code
from sparsejax.coding.lasso import lasso, lasso_gram
from sparsejax.coding.matching_pursuit import matching_pursuit
from sparsejax.coding.omp import omp
from sparsejax.coding.path import LassoPath, lasso_path
from sparsejax.coding.status import Status, Tally, describe_trouble, tally, warn_of_trouble

__all__ = [
    "Code",
    "LassoPath",
    "Status",
    "Tally",
    "describe_trouble",
    "lasso",
    "lasso_gram",
    "lasso_path",
    "matching_pursuit",
    "omp",
    "tally",
    "warn_of_trouble",
]
