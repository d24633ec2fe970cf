"""The classifiers and the coder as scikit-learn estimators, for pipelines and grid searches.

Example:
    >>> import numpy as np
    >>> SparseCoder(np.eye(3), penalty=0.25).fit_transform(np.ones((1, 3)))
    array([[0.75, 0.75, 0.75]], dtype=float32)
"""

import contextlib
import dataclasses
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsejax.coding import lasso, matching_pursuit, omp, tally, warn_of_trouble
from sparsejax.data.arrays import from_arrays
from sparsejax.data.segments import BONN_RATE
from sparsejax.dictionaries import learn_dictionary
from sparsejax.errors import InputError, check_choice
from sparsejax.methods.base import Method
from sparsejax.methods.registry import make_method

__all__ = ["DictionaryLearner", "MethodClassifier", "SparseCoder"]

Seed = int | np.random.RandomState | None
_FLOATS = [np.float32, np.float64]


class MethodClassifier(ClassifierMixin, BaseEstimator):
    """Any method as a classifier of `[signals, samples]` or `[signals, channels, samples]`.

    The method's settings are parameters too, named like `method__penalty`.

    Args:
        method: A `Method`, its class, or a name or address as for `make_method`. By default
            `spectral_src`.
        rate: Samples per second, which filters and spectra depend on. The default is Bonn's 173.61.
        random_state: The seed of the fit. A whole number `n` gives `jax.random.key(n)`, and None
            or a `RandomState` draws one. 0 by default.

    Attributes:
        model_: The fitted `Model`.
        classes_: The labels, in the order of the scores.
    """

    def __init__(
        self, method: Method | str = "spectral_src", rate: float = BONN_RATE, random_state: Seed = 0
    ) -> None:
        self.method = method
        self.rate = rate
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """List the parameters.

        Args:
            deep: Whether to include the method's settings, as `method__NAME`. True by default.

        Returns:
            Each parameter by name.
        """
        parameters = super().get_params(deep)
        if deep:
            # scikit-learn reads parameters to print and clone, and leaves checking them to `fit`.
            with contextlib.suppress(InputError):
                parameters |= {f"method__{k}": v for k, v in self._method().settings().items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Change some parameters.

        Args:
            **parameters: New values by name, with the method's settings as `method__NAME`.

        Returns:
            This estimator.
        """
        nested = [name for name in parameters if name.startswith("method__")]
        settings = {name.removeprefix("method__"): parameters.pop(name) for name in nested}
        super().set_params(**parameters)
        if settings:
            # A method is frozen, so it is replaced where an estimator would be changed.
            method = self._method()
            for name in settings:
                check_choice(f"{method.name} setting", name, method.settings())
            plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in settings.items()}
            self.method = method.with_settings(**plain)
        return self

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the method.

        Args:
            X: `[signals, samples]` or `[signals, channels, samples]`, in microvolts.
            y: `[signals]`, the labels. The seizure class should sort last.
            groups: `[signals]`. Signals that share a value stay together where the method holds
                some out to choose a setting. By default all are unrelated.

        Returns:
            This estimator, fitted.
        """
        X, y = validate_data(self, X, y, allow_nd=True, dtype=np.float32)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y holds one class: a classifier needs at least two")
        data = from_arrays(X, labels, rate=self.rate, groups=groups)
        data = dataclasses.replace(data, class_names=tuple(map(str, self.classes_)))
        self.model_ = self._method().fit(_key(self.random_state), data)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Score signals. The scores are not probabilities.

        Args:
            X: Signals shaped like those of `fit`.

        Returns:
            `[signals, classes]`; or for two classes `[signals]`, the second's lead over the first.
        """
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> np.ndarray:
        """Classify signals.

        Args:
            X: Signals shaped like those of `fit`.

        Returns:
            `[signals]`, the likeliest of `classes_` for each.
        """
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _method(self) -> Method:
        if not isinstance(self.method, Method | str | type):
            raise InputError(
                f"method must be a name, or an instance such as SRC(), not {self.method!r}"
            )
        return make_method(self.method)

    def _scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, allow_nd=True, dtype=np.float32)
        return np.array(self.model_.scores(X))


class _Coder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Dense codes over `components_`, with a `SolverWarning` for any that failed."""

    components_: np.ndarray
    solver: str
    penalty: float
    sparsity: int

    def transform(self, X: Any) -> np.ndarray:
        """Compute sparse codes, with a `SolverWarning` for any that failed.

        Args:
            X: `[signals, samples]`.

        Returns:
            The coefficients as a dense array, `[signals, atoms]`.
        """
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=_FLOATS)
        check_choice("solver", self.solver, ("lasso", "omp", "matching_pursuit"))
        if self.solver == "lasso":
            code = lasso(self.components_, X, self.penalty)
        else:
            code = (omp if self.solver == "omp" else matching_pursuit)(
                self.components_, X, self.sparsity
            )
        warn_of_trouble(tally(code.status), f"coding with {self.solver}")
        return np.array(code.dense())

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Reconstruct signals from their codes.

        Args:
            X: The coefficients, `[signals, atoms]`.

        Returns:
            `[signals, samples]`.
        """
        check_is_fitted(self)
        return check_array(X, dtype=_FLOATS) @ self.components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)


class SparseCoder(_Coder):
    """Code signals over a given dictionary.

    Args:
        dictionary: `[atoms, samples]`, one atom in each row.
        solver: `lasso` (the default), `omp` or `matching_pursuit`.
        penalty: The weight of the lasso's L1 term. The default, 0.1, suits signals of unit norm.
        sparsity: The number of atoms for OMP, or of steps for matching pursuit; 10 by default.

    Attributes:
        components_: The dictionary, once `fit` has checked it.
    """

    def __init__(
        self, dictionary: Any, *, solver: str = "lasso", penalty: float = 0.1, sparsity: int = 10
    ) -> None:
        self.dictionary = dictionary
        self.solver = solver
        self.penalty = penalty
        self.sparsity = sparsity

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check that the signals are as long as the atoms. Nothing is learned.

        Args:
            X: `[signals, samples]`.
            y: Ignored.

        Returns:
            This estimator.
        """
        X = validate_data(self, X, dtype=_FLOATS)
        atoms = check_array(self.dictionary, dtype=_FLOATS, input_name="dictionary")
        if atoms.shape[1] != X.shape[1]:
            raise InputError(
                f"the atoms have {atoms.shape[1]} samples, and the signals {X.shape[1]}:"
                " give both as rows of one length"
            )
        self.components_ = atoms
        return self


class DictionaryLearner(_Coder):
    """Learn a dictionary by `sparsejax.learn_dictionary`, then code as `SparseCoder` does.

    Args:
        atoms: The number of atoms to learn; 512 by default.
        penalty: The weight of the lasso's L1 term, in learning and in coding. The default, 0.1,
            suits signals of unit norm.
        batch_size: The number of signals in each mini-batch; 256 by default.
        steps: The number of mini-batches; 40 by default.
        solver: What `transform` codes with: `lasso` (the default), `omp` or `matching_pursuit`.
        sparsity: The number of atoms for OMP, or of steps for matching pursuit; 10 by default.
        random_state: The seed of the fit. A whole number `n` gives `jax.random.key(n)`, and None
            or a `RandomState` draws one. 0 by default.

    Attributes:
        components_: The learned atoms, `[atoms, samples]`.
    """

    def __init__(
        self,
        atoms: int = 512,
        *,
        penalty: float = 0.1,
        batch_size: int = 256,
        steps: int = 40,
        solver: str = "lasso",
        sparsity: int = 10,
        random_state: Seed = 0,
    ) -> None:
        self.atoms = atoms
        self.penalty = penalty
        self.batch_size = batch_size
        self.steps = steps
        self.solver = solver
        self.sparsity = sparsity
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the dictionary.

        Args:
            X: `[signals, samples]`.
            y: Ignored.

        Returns:
            This estimator, fitted.
        """
        X = validate_data(self, X, dtype=_FLOATS)
        sizes = (self.atoms, self.penalty, self.batch_size, self.steps)
        self.components_ = np.array(learn_dictionary(_key(self.random_state), X, *sizes))
        return self


def _key(seed: Seed) -> jax.Array:
    """A whole number gives the key that `jax.random.key` gives, so that results can be matched."""
    if isinstance(seed, int | np.integer):
        return jax.random.key(seed)
    return jax.random.key(check_random_state(seed).randint(2**31 - 1))
