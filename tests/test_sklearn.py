import pickle
from unittest import SkipTest

import jax
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import sparse_encode
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer
from sklearn.utils import check_array
from sklearn.utils.estimator_checks import estimator_checks_generator

import sparsejax as sj
from sparsejax.methods.registry import METHODS
from sparsejax.sklearn import DictionaryLearner, MethodClassifier, SparseCoder
from tests.evaluation.toys import Memoriser

RANDOM = np.random.default_rng(0)
NAMES = np.array(["slow", "fast"] * 12)
CYCLES = np.where(NAMES == "slow", 2, 5)[:, None]
WAVES = np.sin(2 * np.pi * (CYCLES * np.arange(32) / 32 + RANDOM.random((24, 1))))
WAVES = (WAVES + 0.1 * RANDOM.normal(size=WAVES.shape)).astype(np.float32)
ATOMS = Normalizer().fit_transform(RANDOM.normal(size=(8, 32)))


@pytest.mark.parametrize("name", METHODS)
def test_every_method_clones_with_its_settings(name):
    original = MethodClassifier(name)
    settings = {k: v for k, v in original.get_params().items() if k.startswith("method__")}
    assert settings and original.method == name
    changed = clone(original).set_params(**settings)
    assert (
        clone(changed).get_params()
        == changed.get_params()
        == original.get_params() | {"method": changed.method}
    )
    with pytest.raises(ValueError, match=r"unknown .* setting 'colour'"):
        changed.set_params(method__colour=1)


def test_a_classifier_in_a_searched_pipeline_equals_the_library():
    pipeline = make_pipeline(FunctionTransformer(np.negative), MethodClassifier("src", rate=128))
    grid = {"methodclassifier__method__penalty": np.array([10, 0.05])}
    search = GridSearchCV(pipeline, grid, cv=2, scoring="roc_auc", refit=False).fit(WAVES, NAMES)
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], [0.5, 1])
    with pytest.raises(NotFittedError):
        pipeline[-1].predict(WAVES)

    fitted = pipeline.set_params(**search.best_params_).fit(WAVES[:12], NAMES[:12])
    fitted = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(fitted.predict(WAVES[12:]), NAMES[12:])
    data = sj.load(-WAVES[:12], labels=NAMES[:12], rate=128)
    scores = sj.SRC(penalty=0.05).fit(jax.random.key(0), data).scores(-WAVES[12:])
    np.testing.assert_allclose(fitted.decision_function(WAVES[12:]), np.diff(scores)[:, 0])


@pytest.mark.parametrize(("solver", "peer"), [("lasso", "lasso_lars"), ("omp", "omp")])
def test_the_coder_agrees_with_scikit_learn(solver, peer):
    coder = clone(SparseCoder(ATOMS, solver=solver, penalty=0.2, sparsity=3))
    expected = sparse_encode(np.float64(WAVES), ATOMS, algorithm=peer, alpha=0.2, n_nonzero_coefs=3)
    codes = coder.fit_transform(WAVES)
    np.testing.assert_allclose(codes, expected, atol=1e-4)
    np.testing.assert_allclose(coder.inverse_transform(codes), expected @ ATOMS, atol=1e-4)
    assert len(coder.get_feature_names_out()) == 8
    with pytest.raises(ValueError, match="atoms have 32 samples"):
        coder.fit(WAVES[:, :5])


def test_learned_codes_feed_another_estimator():
    learner = DictionaryLearner(8, steps=5)
    pipeline = make_pipeline(Normalizer(), learner, FunctionTransformer(abs), LogisticRegression())
    search = GridSearchCV(pipeline, {"dictionarylearner__penalty": [5.0, 0.1]}, cv=2, refit=False)
    scores = search.fit(WAVES, NAMES).cv_results_["mean_test_score"]
    assert scores[0] == 0.5 and scores[1] > 0.9


@pytest.mark.parametrize("method", ["lasso", None, -1, [1], dict])
def test_a_bad_method_can_be_printed_and_cloned_and_fails_only_in_fit(method):
    classifier = clone(MethodClassifier(method))
    assert set(classifier.get_params()) == {"method", "rate", "random_state"}
    assert "method=" in repr(classifier)
    with pytest.raises(sj.InputError, match="method"):
        classifier.fit(WAVES, NAMES)


class Nearest(Memoriser):
    """Far quicker to compile than any real method."""

    def score(self, parameters, features, layout):
        distances = ((features[:, None] - parameters["rows"][None]) ** 2).sum(axis=-1)
        members = parameters["labels"][None, None] == np.arange(layout.classes)[:, None, None]
        scores = -distances[None].repeat(layout.classes, 0).min(-1, where=members, initial=1e9)
        return scores.T, np.zeros(len(features), np.int32)


class AnyWidth(SparseCoder):
    """The checks feed one estimator signals of many lengths, which no one dictionary fits."""

    def fit(self, X, y=None):
        given = self.dictionary
        self.dictionary = np.eye(3, check_array(X).shape[1])
        try:
            return super().fit(X)
        finally:
            self.dictionary = given


PURSUIT = {"solver": "matching_pursuit", "sparsity": 2}
ESTIMATORS = {
    "classifier": (
        MethodClassifier(Nearest()),
        {"check_fit2d_1feature": "one sample is no signal, and the refusal speaks of samples"},
    ),
    "coder": (AnyWidth(None, **PURSUIT), {}),
    "learner": (DictionaryLearner(3, **PURSUIT), {}),
}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_scikit_learns_own_checks(kind, monkeypatch):
    """They try dozens of shapes, so the adapters get the work that is quickest to compile."""
    monkeypatch.setattr(
        "sparsejax.sklearn.learn_dictionary", lambda key, X, atoms, *_: np.eye(atoms, X.shape[1])
    )
    estimator, expected = ESTIMATORS[kind]
    failures = {}
    for instance, check in estimator_checks_generator(estimator):
        try:
            check(instance)
        except SkipTest:
            continue
        except Exception as error:
            failures[check.func.__name__] = error
    assert failures.keys() == expected.keys(), failures
