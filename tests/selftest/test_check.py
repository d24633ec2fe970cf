"""`sparsejax check` passes right answers, and names wrong ones."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import pytest

import sparsejax as sj
from sparsejax import coding
from sparsejax.cli.main import execute
from sparsejax.selftest.cases import make_cases

SMALL = "--signals=8"
SOLVERS = [name for name in make_cases(8) if name not in sj.methods.METHODS]


def spoil(monkeypatch, name, change):
    solver = getattr(coding, name)
    monkeypatch.setattr(coding, name, lambda *a, **k: change(solver(*a, **k)))


def inflate(code):
    return dataclasses.replace(code, values=code.values * 1.05)


def test_right_answers_pass_and_are_timed_beside_the_cpu():
    found = sj.check_device(jax.devices()[1], only=["matching_pursuit"], signals=8)
    assert found.faults == []
    assert found.cases[0].seconds > 0 and found.cases[0].cpu_seconds > 0
    assert "CPU's" in found.cases[0].conditions[-1].name
    assert "speed-up" in str(found)


def test_a_wrong_answer_gives_exit_code_1_and_is_named(monkeypatch, capsys):
    command = ["check", "--only=omp,matching_pursuit", SMALL]
    assert execute(command) == 0
    assert "no other to compare" in capsys.readouterr().out
    spoil(monkeypatch, "omp", inflate)
    assert execute(command) == 1
    printed = capsys.readouterr().out
    assert "FAILED omp: correlation of the residual" in printed
    assert "FAILED matching_pursuit" not in printed
    assert execute([*command, "--json"]) == 1
    stored = json.loads(capsys.readouterr().out)
    assert (stored["format"], stored["passed"]) == (1, False)
    assert [bool(case["faults"]) for case in stored["cases"]] == [True, False]
    assert stored["cases"][1]["cpu_seconds"] is None


def test_a_consistent_but_poorer_answer_is_caught_by_the_cpu(monkeypatch):
    solver, device = coding.matching_pursuit, jax.devices()[1]

    def stops_early(atoms, signals, steps):
        return solver(atoms, signals, steps // 2 if atoms.devices() == {device} else steps)

    monkeypatch.setattr(coding, "matching_pursuit", stops_early)
    (fault,) = sj.check_device(device, only="matching_pursuit", signals=8).faults
    assert "difference from the CPU's residual" in fault


def test_an_error_on_the_device_is_a_fault_and_the_rest_still_run(monkeypatch):
    def refuse(*arguments, **options):
        raise RuntimeError("UNIMPLEMENTED: no such operation\nat length")

    monkeypatch.setattr(coding, "omp", refuse)
    found = sj.check_device(only=["omp", "matching_pursuit"], signals=8)
    assert found.faults == ["omp: raised RuntimeError: UNIMPLEMENTED: no such operation"]
    assert found.cases[1].seconds > 0


def test_not_a_number_is_wrong(monkeypatch):
    spoil(monkeypatch, "omp", lambda code: dataclasses.replace(code, values=code.values * jnp.nan))
    assert sj.check_device(only=["omp"], signals=8).faults


@pytest.mark.parametrize("flag", ["--only=lars", "--only=", "--signals=6", "--signals=10000000000"])
def test_bad_flags_get_one_line(flag, capsys):
    assert execute(["check", flag]) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_passes_and_fails_once_its_values_are_off(name):
    case = make_cases(8)[name]()
    answer = jax.device_get(case.solve(*case.inputs))
    assert all(condition.holds for condition in case.verify(answer).conditions)
    off = jax.tree.map(lambda leaf: leaf * 1.05 if leaf.dtype.kind == "f" else leaf, answer)
    assert not all(condition.holds for condition in case.verify(off).conditions)


@pytest.mark.slow
def test_a_method_passes_and_fails_once_its_classes_are_swapped():
    case = make_cases(8)["gabor_bayes"]()
    scores, status = jax.device_get(case.solve(*case.inputs))
    assert all(condition.holds for condition in case.verify((scores, status)).conditions)
    assert not all(condition.holds for condition in case.verify((-scores, status)).conditions)
