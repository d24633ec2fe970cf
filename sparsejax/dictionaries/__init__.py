"""Make a dictionary: from a grid of Gabor atoms, or by learning it from signals."""

from sparsejax.dictionaries.batch import KSVD, MOD, BatchState
from sparsejax.dictionaries.convolutional import Convolutional, ConvolutionalState
from sparsejax.dictionaries.correlated_rls import CorrelatedRLS, CorrelatedRLSState
from sparsejax.dictionaries.gabor import GaborDictionary, gabor_dictionary
from sparsejax.dictionaries.learn import draw_atoms, draw_batches, learn_dictionary, run_learner
from sparsejax.dictionaries.learn_convolutional import learn_convolutional_dictionary
from sparsejax.dictionaries.learner import Learner, Progress
from sparsejax.dictionaries.online import Online, OnlineState
from sparsejax.dictionaries.rls import RLS, RLSState
from sparsejax.dictionaries.task_driven import TaskDriven, TaskDrivenState

__all__ = [
    "KSVD",
    "MOD",
    "RLS",
    "BatchState",
    "Convolutional",
    "ConvolutionalState",
    "CorrelatedRLS",
    "CorrelatedRLSState",
    "GaborDictionary",
    "Learner",
    "Online",
    "OnlineState",
    "Progress",
    "RLSState",
    "TaskDriven",
    "TaskDrivenState",
    "draw_atoms",
    "draw_batches",
    "gabor_dictionary",
    "learn_convolutional_dictionary",
    "learn_dictionary",
    "run_learner",
]
