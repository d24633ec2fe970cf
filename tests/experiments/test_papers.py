"""The paper scripts in their quick form, and the parts that they share."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from experiments import li2019, peng2019, results, sheykhivand2020, wang2011
from experiments.baselines import Network, time_features
from experiments.study import Run, Study, print_tables
from sparsejax.data import load, select_task
from sparsejax.errors import InputError
from sparsejax.evaluation import cross_validate
from sparsejax.methods.cbwrlsu import CBWRLSU
from sparsejax.methods.gabor_bayes import GaborBayes
from sparsejax.methods.texture_svm import TextureSVM

pytestmark = pytest.mark.slow
METHOD = GaborBayes()


@pytest.fixture(scope="module")
def study():
    return Study.small()


@pytest.fixture(scope="module", autouse=True)
def quick_compiles():
    """These runs are tiny, so optimising them would cost more than it saves."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


def script(*flags):
    command = [sys.executable, "-m", "experiments.wang2011", *flags]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("paper", "published"),
    [
        (peng2019, "(465.8)"),
        (sheykhivand2020, "(95.45)"),
        (wang2011, "(98.42)"),
        (li2019, "(100)"),
        (results, "| 100 "),
    ],
)
def test_the_quick_form_prints_every_table(paper, published, study, capsys):
    print_tables(paper.TABLES, study)
    printed = capsys.readouterr().out
    assert len(re.findall(r"^\| ---", printed, re.MULTILINE)) == len(paper.TABLES)
    assert "simulated" in printed
    assert published in printed
    assert not re.search(r"\bnan\b", printed)


def cells(table, *leading):
    """Our figures in the row of a table that starts with these cells."""
    (row,) = (row for row in table.rows if tuple(row[: len(leading)]) == leading)
    return [float(cell.split()[0]) for cell in row[len(leading) :]]


def held_out(method, study, task, seed=0, split="random"):
    """The true classes and the scores, by the public route and without the scripts' code."""
    data = select_task(study.sets, task)
    result = cross_validate(method, data, key=jax.random.key(seed), folds=2, split=split)
    return data.labels, np.asarray(result.scores)


def by_sklearn(truth, predicted):
    """Accuracy, sensitivity and specificity in per cent, to the tables' one decimal."""
    recalls = [metrics.recall_score(truth, predicted, pos_label=label) for label in (1, 0)]
    figures = [metrics.accuracy_score(truth, predicted), *recalls]
    return pytest.approx([100 * figure for figure in figures], abs=0.051)


@pytest.mark.parametrize("kind", peng2019.METHODS)
def test_pengs_tables_hold_each_methods_own_figures(kind, study):
    truth, scores = held_out(kind(length=173), study, "A-E")
    row, details = ("A-E", kind.__name__), peng2019.details(study)
    printed = cells(peng2019.accuracy(study), *row)
    printed += cells(details, *row, "sensitivity") + cells(details, *row, "specificity")
    assert printed == by_sklearn(truth, scores.argmax(axis=1))
    area = metrics.roc_auc_score(truth, scores[:, 1] - scores[:, 0])
    assert cells(details, *row, "auc") == pytest.approx([100 * area], abs=0.051)


def test_sheykhivands_scenarios_come_from_the_five_sets_scores(study):
    sets, scores = held_out(CBWRLSU(atoms=100, sparsity=10), study, "A-B-C-D-E")
    table = sheykhivand2020.scenarios(study)
    for task, (first, second) in {"B-E": ([1], [4]), "AB-CD": ([0, 1], [2, 3])}.items():
        rows = np.isin(sets, first + second)
        predicted = scores[rows][:, second].max(axis=1) > scores[rows][:, first].max(axis=1)
        assert cells(table, task) == by_sklearn(np.isin(sets[rows], second), predicted)


def test_lis_table_holds_the_methods_own_figures(study):
    truth, scores = held_out(TextureSVM(), study, "A-E")
    assert cells(li2019.cases(study), "A-E") == by_sklearn(truth, scores.argmax(axis=1))


def test_wangs_figures_tell_the_classes_apart_and_show_missed_seizures(study):
    def figures(sets):
        table = wang2011.headline(dataclasses.replace(study, sets=sets, finished={}))
        return cells(table, *table.rows[0][:3])[:3]

    # Set E becomes one loud sine, and then half of it becomes like set A again.
    noise = np.random.default_rng(0).normal(size=study.sets.signals.shape).astype(np.float32)
    sine = 50 * np.sin(0.3 * np.arange(noise.shape[-1], dtype=np.float32))
    seizure = (study.sets.labels == 4)[:, None]
    assert figures(dataclasses.replace(study.sets, signals=noise + seizure * sine)) == [100] * 3
    half = seizure & (np.arange(len(noise)) % 2 == 0)[:, None]
    accuracy, sensitivity, specificity = figures(
        dataclasses.replace(study.sets, signals=noise + half * sine)
    )
    assert sensitivity < 90 < specificity
    assert accuracy == pytest.approx((sensitivity + specificity) / 2, abs=0.1)


def test_the_summary_holds_the_mean_over_three_seeds_for_each_split(study):
    expected = []
    for split in ("random", "grouped"):
        runs = [held_out(METHOD, study, "A-E", seed, split) for seed in range(3)]
        expected.append(np.mean([100 * (s.argmax(axis=1) == truth) for truth, s in runs]))
    printed = cells(results.splits(study), "A-E", "`gabor_bayes`", "100")
    assert printed == pytest.approx(expected, abs=0.051)


def test_a_script_runs_from_the_command_line_and_never_downloads_unasked():
    done = script("--quick", "--tables=sizes")
    assert done.returncode == 0, done.stderr
    assert "Table 5" in done.stdout
    assert "Table 2" not in done.stdout
    refused = script()
    assert refused.returncode == 1
    assert refused.stderr.count("\n") == 1
    assert "--data" in refused.stderr


def test_a_run_equals_cross_validation_and_a_sweep_is_its_first_folds(study):
    run = study.run(METHOD, "A-E")
    result = cross_validate(METHOD, select_task(study.sets, "A-E"), key=jax.random.key(0), folds=2)
    np.testing.assert_array_equal(run.scores, result.scores[np.argsort(result.folds, stable=True)])
    assert run.figure() == result.accuracy
    part = dataclasses.replace(study, sweep_folds=1).run(METHOD, "A-E", sweep=True)
    np.testing.assert_allclose(part.scores, result.scores[result.folds == 0], atol=1e-3)


def test_the_cache_keeps_cells_apart_and_names_a_damaged_one(study, tmp_path):
    cached = dataclasses.replace(study, cache=tmp_path)
    first = cached.run(METHOD, "A-E")
    assert cached.run(METHOD, "A-E").seconds == first.seconds
    (cell,) = tmp_path.iterdir()
    dataclasses.replace(cached, seed=1).run(METHOD, "A-E")
    cached.run(dataclasses.replace(METHOD, ridge=0.5), "A-E")
    assert len(list(tmp_path.iterdir())) == 3
    cell.write_bytes(cell.read_bytes()[:50])
    with pytest.raises(InputError, match="is damaged"):
        cached.run(METHOD, "A-E")


def test_tables_share_a_cell_without_a_cache(study):
    first = study.run(METHOD, "A-E")
    assert study.run(METHOD, "A-E").scores is first.scores
    other = dataclasses.replace(study, seed=1).run(METHOD, "A-E")
    assert not np.array_equal(other.scores, first.scores)


def test_a_merged_class_scores_what_its_best_set_does():
    run = Run(np.array([0, 1, 2, 3]), np.arange(16.0).reshape(4, 4) % 5, 0.0)
    merged = sheykhivand2020.merge(run, "A-B-C-E", "E-AB")
    assert merged.labels.tolist() == [1, 1, 0]
    assert merged.scores.tolist() == [[3, 1], [2, 4], [0, 3]]


def test_time_features_match_scipy():
    x = np.random.default_rng(0).exponential(size=(3, 200))
    rms = np.sqrt(np.mean(x**2, axis=1))
    skewness, kurtosis = stats.skew(x, axis=1), stats.kurtosis(x, axis=1, fisher=False)
    columns = [x.min(1), x.max(1), skewness, x.max(1) / rms, x.var(1), rms, x.mean(1), kurtosis]
    np.testing.assert_allclose(jax.jit(time_features)(x), np.transpose(columns), rtol=1e-4)


def test_the_network_learns_what_no_line_separates():
    points = np.random.default_rng(0).normal(size=(400, 2))
    labels = (points[:, 0] * points[:, 1] > 0).astype(int)
    data = load(points[:300], labels=labels[:300], groups=range(300), rate=1)
    model = Network(raw=True).fit(jax.random.key(0), data)
    assert (model.predict(points[300:]) == labels[300:]).mean() > 0.9
