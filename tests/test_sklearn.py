import pickle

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

import sparsejax as sj
from sparsejax.methods.registry import METHODS
from sparsejax.sklearn import DictionaryLearner, MethodClassifier, SparseCoder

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
