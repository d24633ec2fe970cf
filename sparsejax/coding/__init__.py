"""Signals and a dictionary in, sparse codes out."""

from sparsejax.coding.code import Code
from sparsejax.coding.convolutional.code import ConvolutionalCode
from sparsejax.coding.convolutional.lasso import convolutional_lasso
from sparsejax.coding.convolutional.pursuit import convolutional_pursuit
from sparsejax.coding.gabor.api import gabor_pursuit
from sparsejax.coding.gabor.code import GaborCode
from sparsejax.coding.greedy.matching_pursuit import matching_pursuit
from sparsejax.coding.greedy.omp import omp
from sparsejax.coding.greedy.simultaneous import simultaneous_omp, simultaneous_pursuit
from sparsejax.coding.lasso.api import lasso, lasso_gram
from sparsejax.coding.lasso.path import LassoPath, lasso_path
from sparsejax.coding.status import Status, Tally, describe_trouble, tally, warn_of_trouble

__all__ = [
    "Code",
    "ConvolutionalCode",
    "GaborCode",
    "LassoPath",
    "Status",
    "Tally",
    "convolutional_lasso",
    "convolutional_pursuit",
    "describe_trouble",
    "gabor_pursuit",
    "lasso",
    "lasso_gram",
    "lasso_path",
    "matching_pursuit",
    "omp",
    "simultaneous_omp",
    "simultaneous_pursuit",
    "tally",
    "warn_of_trouble",
]
