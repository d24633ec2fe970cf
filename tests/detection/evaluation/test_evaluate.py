"""Cross-validating detectors by events: the folds, the figures, and the files."""

import csv
import dataclasses
import datetime
import json

import jax
import numpy as np
import pytest
import scipy.stats

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.detection import Contender, Counts
from sparsejax.detection.evaluation import statistics
from sparsejax.detection.evaluation.splits import Protocol, open_records, plan_folds
from tests.detection.recordings import builtin, changed, patient, stored_detector

KEY = jax.random.key(0)


def blank(name, subject, events=(), seconds=1000):
    """A recording that is only there for its name and its marks."""
    return sj.Recording.from_array(np.zeros(seconds), 1, events=events, name=name, subject=subject)


def names(records):
    return "".join(record.recording.name for record in records)


def one_patient():
    marks = {"a": [], "b": [(9, 9)], "c": [], "d": [(9, 9), (500, 9)], "e": [(9, 9)], "f": []}
    return [blank(name, "ann", events) for name, events in marks.items()]


def write_tables(folder, rows):
    folder.mkdir()
    for name, events in rows.items():
        lines = [f"{onset}\t{length}\tsz\t{sure}" for onset, length, sure in events]
        header = "onset\tduration\teventType\tconfidence"
        (folder / f"{name}_events.tsv").write_text("\n".join([header, *lines]))
    return folder


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [("def", "abc"), ("abcef", "d"), ("abcd", "ef")]),
        ({"earlier": True}, [("ab", "cd"), ("abcd", "e"), ("abcde", "f")]),
        ({"first": 1}, [("ab", "cdef")]),
        ({"first": 2}, [("abcd", "ef")]),
    ],
)
def test_the_record_split(options, expected):
    folds = plan_folds(open_records(one_patient()), Protocol("record", **options))
    assert [(names(fold.own), names(fold.test)) for fold in folds] == expected


def test_earlier_goes_by_the_headers_clock():
    recordings = [
        dataclasses.replace(each, start=datetime.datetime(2020, 3, 20 - n))
        for n, each in enumerate(one_patient())
    ]
    (fold,) = plan_folds(open_records(recordings), Protocol("record", first=1))
    assert (names(fold.own), names(fold.test)) == ("fe", "dcba")
    anonymised = [
        dataclasses.replace(each, start=datetime.datetime(1985, 1, 1, 20 - n))
        for n, each in enumerate(recordings)
    ]
    (fold,) = plan_folds(open_records(anonymised), Protocol("record", first=1))
    assert names(fold.own) == "ab"


@pytest.mark.parametrize("split", ["subject", "record", "source"])
def test_no_general_detector_learns_from_a_tested_person(split):
    def people(*numbers):
        return [blank(f"{n}{day}", f"p{n}", [(9, 9)]) for n in numbers for day in "ab"]

    records = open_records({"one": people(0, 1, 2), "two": people(2, 3, 4)})
    extra, unseen = open_records(people(1, 5)), open_records({"unseen": people(6)})
    folds = plan_folds(records, Protocol(split, 3), extra, unseen)
    assert {r for fold in folds for r in fold.test} == {*records, *unseen}
    for fold in folds:
        trained = {record.subject for record in fold.general}
        assert "p5" in trained and "p6" not in trained
        assert not trained & {record.subject for record in fold.test}
        assert all(record.subject != fold.test[0].subject for record in fold.other_patient)
        assert bool(fold.other_patient) == (split == "record")


def test_tables_give_the_figures_that_are_counted_by_hand(tmp_path):
    recordings = [
        blank("a", "ann", [(100, 10), (500, 50)], 3600),
        blank("b", "bob", [(300, 60), (2000, 100, "unsure")], 3700),
        blank("c", "cat", [(300, 60)], 3600),
    ]
    rows = {
        "a": [(125, 10, 0.9), (460, 60, 0.4), (1500, 10, 0.6)],
        "b": [(305, 20, 0.8), (1000, 10, 0.2), (2050, 100, 0.7)],
    }
    with pytest.warns(sj.InputWarning) as caught:
        result = sj.evaluate_detectors(
            recordings, {"tool": write_tables(tmp_path / "tool", rows)}, key=KEY, false_alarms=5
        )
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    assert "no result for 1 recording" in result.warnings[0]
    assert "100 s, with 1 detection" in result.warnings[1]
    figures = result.figures("tool")
    assert (figures.found, figures.seizures, figures.overlapped, figures.early) == (3, 4, 2, 1)
    assert (figures.hours, figures.false_alarms, figures.false_alarms_per_day) == (3, 2, 16)
    assert (figures.short, figures.short_overlapped, figures.sensitivity_at_aim) == (1, 0, 0.5)
    latencies = [row.latency for row in result.seizures]
    np.testing.assert_array_equal(latencies, [25, -30, 5, np.nan])
    points = {(p.sensitivity, p.false_alarms_per_day) for p in result.curve("tool")}
    assert points == {(0.25, 0), (0.5, 0), (0.5, 8), (0.75, 8), (0.75, 16)}


def test_an_alarm_that_never_stops_does_not_win(tmp_path):
    tables = write_tables(tmp_path / "tool", {"a": [(0, 200, 0.1)]})
    with pytest.warns(sj.InputWarning, match="flags 100% of the background"):
        result = sj.evaluate_detectors([blank("a", "ann", [(90, 40)], 200)], [tables], key=KEY)
    figures = result.figures(str(tables))
    assert (figures.sensitivity, figures.false_alarms, figures.early) == (1, 0, 1)
    assert not figures.sensitivity_at_aim > 0


def test_the_statistics_agree_with_scipy():
    gaps = np.array([0.5, -0.5, 0.25, 1, 1, 0, 0.75, -0.1, 0.25, 0.3])
    exact = scipy.stats.wilcoxon(gaps[gaps != 0], method=scipy.stats.PermutationMethod())
    assert statistics.signed_rank_p(gaps) == pytest.approx(exact.pvalue)
    assert statistics.signed_rank_p(np.zeros(3)) == 1
    alike = [Counts(10, 8, 0, 43_200)] * 4
    expected = scipy.stats.binomtest(32, 40).proportion_ci()
    assert statistics.sensitivity_interval(alike) == pytest.approx(tuple(expected))
    assert statistics.false_alarm_interval(alike) == pytest.approx((0, -np.log(0.025) / 2))
    assert statistics.false_alarm_interval(alike, repeats=2)[1] == pytest.approx(-np.log(0.025))
    # The same totals, but all the misses are one person's.
    low, high = statistics.sensitivity_interval([Counts(8, 0), *[Counts(8, 8)] * 4])
    assert low < expected.low - 0.1 and high == 1


@pytest.mark.filterwarnings("ignore::sparsejax.InputWarning")
def test_detectors_are_fitted_on_the_fold_and_scored_as_by_hand():
    days = [patient(subject, seed) for subject in (0, 1) for seed in (0, 1)]
    taught = []

    def general(recordings, key):
        taught.append({recording.subject for recording in recordings})
        return builtin()

    leaky = sj.adapt_detector(builtin(), days[1], key=KEY)
    contenders = {
        "general": Contender(general, "general"),
        "adapted": Contender(general, "adapted"),
        "control": "misadapted",
        "leaky": leaky,
        "absolute": stored_detector(),
    }
    result = sj.evaluate_detectors(days, contenders, key=KEY, split="record", earlier=True)
    assert taught == [{"simulated-1"}, {"simulated-0"}]
    for name, lesson in (("adapted", days[0]), ("control", days[2])):
        events = sj.detect(sj.adapt_detector(builtin(), lesson, key=KEY), days[1]).events
        assert result.subjects(name)["simulated-0"] == sj.score_events(days[1], events, 300)
    facts = {each.name: each for each in result.contenders}
    assert [facts[name].seen_recordings for name in ("adapted", "leaky", "absolute")] == [
        0,
        1,
        None,
    ]
    assert [facts[name].baseline_and_artefact_rules for name in facts] == [True] * 4 + [False]
    assert any("leaky was trained on the test data" in warning for warning in result.warnings)


def test_a_badly_chosen_threshold_does_not_decide_the_curve():
    contenders = {"sound": builtin(), "deaf": builtin().tune(threshold=5)}
    result = sj.evaluate_detectors([patient(0), patient(1)], contenders, key=KEY)
    figures = [result.figures(name) for name in contenders]
    assert [(f.sensitivity, f.sensitivity_at_aim) for f in figures] == [(1, 1), (0, 1)]
    tests = {test.measure: test for test in result.paired_tests()}
    assert (tests["sensitivity"].first_higher, tests["sensitivity"].p_value) == (2, 0.5)
    assert tests["sensitivity_at_aim"].difference == 0


@pytest.mark.parametrize(
    ("contenders", "options", "message"),
    [
        ("adapted", {}, "set split to record"),
        ("builtin", {"earlier": True}, "set split to record"),
        ("dwlh", {}, "unknown contender 'dwlh'"),
        ("adapted:dlwh", {"split": "record"}, "only spectral_src"),
        ("builtin", {"split": "record", "first": 9}, "no patient has more records after 9"),
        ("dlwh", {}, "nobody else to train on"),
    ],
)
def test_a_mistake_is_named(contenders, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.evaluate_detectors(one_patient(), contenders, key=KEY, **options)


def test_the_command_writes_files_that_agree_with_score(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for subject in (0, 1):
        (folder := tmp_path / "data" / f"sub-{subject}").mkdir(parents=True)
        stem = folder / f"=<b>{subject}"
        sj.data.write_recording(f"{stem}.edf", changed(patient(subject).read()))
        (folder / f"{stem.name}_events.tsv").write_text("onset\tduration\teventType\n120\t40\tsz\n")
    assert execute(["detect", "--data=data", "--out=found", "--nopage", "--nocache"]) == 0
    capsys.readouterr()
    assert execute(["score", "--reference=data", "--hypothesis=found", "--json"]) == 0
    scored = json.loads(capsys.readouterr().out)["pooled"]
    # The results lie among the data, and a second run must not take them for annotations.
    for _ in range(2):
        flags = ["--data=data", "--detectors=builtin,found", "--out=data/results", "--nocache"]
        assert execute(["evaluate", *flags]) == 0
        out, err = capsys.readouterr()
        assert "2 of 2" in out and "warning" not in err, err
    record = json.loads((tmp_path / "data/results/evaluation.json").read_text())
    assert record["format"] == 1 and len(record["figures"]) == 2
    for row in record["figures"]:
        assert (row["found"], row["latency"]) == (scored["event"]["hits"], scored["latency"])
        assert row["seizure_time_flagged"] == scored["sample"]["sensitivity"]
    with (tmp_path / "data/results/evaluation_seizures.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["recording"] for row in rows} == {"'=<b>0", "'=<b>1"}
    page = (tmp_path / "data/results/evaluation.html").read_text()
    assert "=&lt;b&gt;0" in page and "<b>0" not in page and "<script" not in page
