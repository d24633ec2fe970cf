"""Decision rules: class residuals, Gaussian Bayes and the support vector machine."""

from sparsejax.classifiers.bayes import Gaussians, fit_gaussians
from sparsejax.classifiers.residuals import class_reconstructions, class_residuals
from sparsejax.classifiers.search import TunedSVM, tune_svm
from sparsejax.classifiers.svm import Machines, fit_svm, svm_margins

__all__ = [
    "Gaussians",
    "Machines",
    "TunedSVM",
    "class_reconstructions",
    "class_residuals",
    "fit_gaussians",
    "fit_svm",
    "svm_margins",
    "tune_svm",
]
