"""Each learner against its paper's equations in plain NumPy, and what they all promise."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.decomposition import sparse_encode

import sparsejax as sj
from experiments import references
from experiments.references import unit
from sparsejax.dictionaries import KSVD, MOD, RLS, CorrelatedRLS, Online, TaskDriven, run_learner
from sparsejax.dictionaries.span import spanning_with

ATOMS, SAMPLES, BATCH = 12, 8, 30
LEARNERS = {
    "online": Online(0.1, forgetting=0.0),
    "ksvd": KSVD(sparsity=2, iterations=200),
    "mod": MOD(sparsity=2),
    "rls": RLS(sparsity=2, retention=0.99),
    "correlated_rls": CorrelatedRLS(sparsity=2, memory=2 * BATCH, initial_gain=0.01),
}
learners = pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)


@pytest.fixture
def planted():
    """A start near a hidden dictionary, and two batches of noisy two-atom mixtures of it."""
    rng = np.random.default_rng(0)
    hidden = unit(rng.standard_normal((ATOMS, SAMPLES)))
    pairs = hidden[np.arange(2 * BATCH) % ATOMS], hidden[rng.integers(ATOMS, size=2 * BATCH)]
    signals = unit(pairs[0] + 0.5 * pairs[1] + 0.05 * rng.standard_normal((2 * BATCH, SAMPLES)))
    start = unit(hidden + 0.15 * rng.standard_normal(hidden.shape))
    return np.float32(start), np.float32(signals).reshape(2, BATCH, SAMPLES)


def learned(name, start, batches):
    state = LEARNERS[name].init(start)
    for batch in batches:
        state, _ = LEARNERS[name].update(state, batch)
    return state.dictionary


def omp_codes(dictionary, signals):
    return np.array([references.omp(dictionary, signal, 2) for signal in np.float64(signals)])


@pytest.mark.usefixtures("form")
def test_online_learning_follows_equations_17_to_19(planted):
    atoms, a, b = np.float64(planted[0]), 0, 0
    for batch in np.float64(planted[1]):
        codes = sparse_encode(batch, atoms, algorithm="lasso_lars", alpha=0.1)
        a, b = a + codes.T @ codes, b + codes.T @ batch
        for j in range(ATOMS):
            atoms[j] = unit(atoms[j] + (b[j] - a[j] @ atoms) / a[j, j])
    np.testing.assert_allclose(learned("online", *planted), atoms, atol=1e-4)


@pytest.mark.usefixtures("form")
def test_ksvd_fits_each_atom_by_an_svd(planted):
    atoms, batches = np.float64(planted[0]), planted[1][[0, 0]]
    for batch in batches:
        codes = omp_codes(atoms, batch)
        for j in range(ATOMS):
            users = codes[:, j] != 0
            codes[:, j] = 0
            left, values, right = np.linalg.svd((batch - codes @ atoms)[users])
            sign = np.sign(right[0] @ atoms[j])
            atoms[j], codes[users, j] = sign * right[0], sign * values[0] * left[:, 0]
    np.testing.assert_allclose(learned("ksvd", planted[0], batches), atoms, atol=1e-4)


@pytest.mark.usefixtures("form")
def test_mod_is_least_squares(planted):
    atoms = np.float64(planted[0])
    for batch in planted[1]:
        atoms = unit(np.linalg.lstsq(omp_codes(atoms, batch), batch)[0])
    np.testing.assert_allclose(learned("mod", *planted), atoms, atol=1e-4)


@pytest.mark.usefixtures("form")
def test_rls_solves_the_weighted_normal_equations(planted):
    atoms = np.float64(planted[0])
    a, b = np.eye(ATOMS), atoms
    for signal in planted[1][0]:
        code = omp_codes(unit(atoms), [signal])[0] / np.linalg.norm(atoms, axis=1)
        a, b = 0.99 * a + np.outer(code, code), 0.99 * b + np.outer(code, signal)
        atoms = np.linalg.solve(a, b)
    np.testing.assert_allclose(learned("rls", planted[0], planted[1][:1]), unit(atoms), atol=1e-4)


@pytest.mark.usefixtures("form")
def test_correlated_rls_follows_algorithm_2_across_batches(planted):
    start, batches = (np.float64(x) for x in planted)
    expected = references.correlated_rls(start, batches.reshape(-1, SAMPLES), 2, 0.01)
    np.testing.assert_allclose(learned("correlated_rls", *planted), expected, atol=1e-4)


@pytest.mark.usefixtures("form")
def test_correlated_rls_follows_algorithm_2_over_a_screened_dictionary():
    rng = np.random.default_rng(1)
    start, signals = rng.standard_normal((1100, 24)), unit(rng.standard_normal((25, 24)) + 1)
    learner = CorrelatedRLS(sparsity=4, memory=25)
    state, _ = learner.update(learner.init(start), signals)
    expected = references.correlated_rls(start, signals, 4)
    assert np.abs(expected - unit(start)).max() > 0.1
    np.testing.assert_allclose(state.dictionary, expected, atol=1e-3)


@learners
def test_learning_lowers_the_objective_and_keeps_unit_atoms(learner, planted):
    start, batches = planted
    state, progress = run_learner(learner, learner.init(start), batches[0], [np.arange(BATCH)] * 2)
    assert progress.objective[1] < 0.97 * progress.objective[0]
    np.testing.assert_allclose(np.linalg.norm(state.dictionary, axis=1), 1, rtol=1e-5)


@learners
def test_masked_rows_are_ignored_and_broken_ones_counted(learner, planted):
    start, (batch, other) = planted
    mask = np.arange(BATCH) % 10 != 3
    masked, _ = learner.update(learner.init(start), np.where(mask[:, None], batch, other), mask)
    broken, progress = learner.update(learner.init(start), np.where(mask[:, None], batch, np.nan))
    np.testing.assert_array_equal(masked.dictionary, broken.dictionary)
    assert progress.tally[sj.Status.NOT_FINITE] == 3 and progress.tally[sj.Status.OK] == 27


@learners
def test_dead_atoms_are_revived_from_the_data(learner, planted):
    start, batches = planted
    start[4] = 0
    state, _ = learner.update(learner.init(start), batches[0])
    assert np.abs(batches[0] @ state.dictionary[4]).max() == pytest.approx(1, abs=1e-5)


def test_learn_dictionary_gives_the_same_atoms_under_jit(planted):
    def learn(signals):
        return sj.learn_dictionary(jax.random.key(0), signals, ATOMS, batch_size=BATCH, steps=3)

    np.testing.assert_allclose(jax.jit(learn)(planted[1]), learn(planted[1]), atol=1e-4)


def test_learn_dictionary_warns_of_signals_left_out(planted):
    planted[1][0, 0, 0] = np.nan
    with pytest.warns(sj.SolverWarning, match="1 of 60 codes met NaN"):
        atoms = sj.learn_dictionary(jax.random.key(0), planted[1], ATOMS, batch_size=BATCH, steps=2)
    assert np.isfinite(atoms).all()


def test_task_driven_steps_on_the_atoms_alone_lower_a_supervised_loss(planted):
    def loss(code, dictionary, head, signals, targets):
        return jnp.mean((code.dense() @ head - targets) ** 2)

    start, (batch, _) = planted
    learner, head = TaskDriven(loss, head_learning_rate=0.0), start[:, 0]
    state, losses = learner.init(start, head), []
    for _ in range(40):
        state, progress = learner.update(state, batch, batch[:, 1])
        losses.append(progress.objective)
    assert losses[-1] < 0.7 * losses[0]
    np.testing.assert_array_equal(state.head, head)
    after, _ = learner.update(state, batch, batch[:, 1] * np.nan)
    np.testing.assert_array_equal(after.dictionary, state.dictionary)


@learners
@pytest.mark.parametrize("dtype", [jnp.bfloat16, np.float16])
def test_sixteen_bits_are_learned_from_in_thirty_two(learner, dtype, planted):
    start, batch = planted[0].astype(dtype), planted[1][0].astype(dtype)
    state, _ = learner.update(learner.init(start), batch)
    expected, _ = learner.update(learner.init(np.float32(start)), np.float32(batch))
    np.testing.assert_array_equal(state.dictionary, expected.dictionary)


@pytest.mark.parametrize("masked", [False, True])
def test_signals_that_all_lack_a_sample_are_refused(planted, masked):
    signals = np.ma.masked_array(
        planted[1], np.broadcast_to(np.arange(SAMPLES) == 3, (2, BATCH, 8))
    )
    with pytest.raises(sj.InputError, match="none of the 60 signals"):
        sj.learn_dictionary(jax.random.key(0), signals if masked else signals.filled(np.nan), ATOMS)


def test_a_loop_of_threaded_steps_learns_what_one_program_does(planted, monkeypatch):
    learner, (start, signals) = Online(0.1), (planted[0], planted[1][0])
    batches = [np.arange(BATCH)] * 2
    expected = run_learner(learner, learner.init(start), signals, batches)
    monkeypatch.setattr("sparsejax.dictionaries.learn._WORTH_THREADS", 0)
    found = run_learner(learner, learner.init(start), signals, batches)
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-4), found, expected)


@pytest.mark.parametrize("samples", [20, 64])
def test_coordinates_in_a_span_keep_inner_products_and_lead_back(samples):
    rows = np.random.default_rng(0).standard_normal((14, samples), np.float32)
    rows[1], rows[2] = 0, rows[0]
    coordinates, restore = spanning_with(jnp.asarray(rows[4:]), 4)(jnp.asarray(rows[:4]))
    np.testing.assert_allclose(coordinates @ coordinates.T, rows @ rows.T, atol=1e-4)
    np.testing.assert_allclose(restore(coordinates), rows, atol=1e-5)


@pytest.mark.parametrize(
    "settings", [{"atoms": 10**12}, {"steps": 10**12}, {"learner": CorrelatedRLS(memory=10**12)}]
)
def test_sizes_beyond_memory_are_refused_before_allocating(settings, planted):
    usual = {"atoms": ATOMS, "batch_size": BATCH, "steps": 2}
    with pytest.raises(sj.InputError, match="GB of memory"):
        sj.learn_dictionary(jax.random.key(0), planted[1], **usual | settings)
