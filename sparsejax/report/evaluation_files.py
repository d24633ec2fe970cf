"""The page, JSON and CSV files of an evaluation of detectors. See docs/evaluation.md."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sparsejax
from sparsejax.detection.evaluation.result import ALL, Evaluation
from sparsejax.detection.evaluation.rows import LEGEND, facts_table, figure_table, shown
from sparsejax.detection.evaluation.scoring import SeizureResult
from sparsejax.files import replacing_together
from sparsejax.report.evaluation_plots import plot_evaluation
from sparsejax.report.page import write_page
from sparsejax.report.tables import write_csv, write_json

FORMAT = 1
_MEASURES = {
    "sensitivity": ("sensitivity", "{:+.1%}"),
    "false_alarms_per_day": ("false alarms a day", "{:+.1f}"),
    "f1": ("F1", "{:+.2f}"),
    "sensitivity_at_aim": ("sensitivity at the same false alarms", "{:+.1%}"),
}
Rows = list[dict[str, Any]]


def write_evaluation(evaluation: Evaluation, out: str | os.PathLike[str]) -> list[Path]:
    """Write an evaluation's page, its JSON and its tables. No file is replaced until all are ready.

    Args:
        evaluation: The result of `evaluate_detectors`.
        out: The folder, which is made if need be.

    Returns:
        The paths of `evaluation.html`, `evaluation.json`, and the CSV files of the figures,
        subjects, seizures, false alarms, curves and paired tests.
    """
    tables = _tables(evaluation)
    names = ["evaluation.html", "evaluation.json", *(f"evaluation_{name}.csv" for name in tables)]
    record = {
        "format": FORMAT,
        "written_by": f"sparsejax {sparsejax.__version__}",
        **{name: getattr(evaluation, name) for name in ("protocol", "aim", "simulated")},
        **{name: getattr(evaluation, name) for name in ("test_only", "folds", "warnings", "notes")},
        "contenders": [facts._asdict() for facts in evaluation.contenders],
        **tables,
    }
    paths = [Path(out, name) for name in names]
    with replacing_together(paths) as (page, json, *drafts):
        _write_page(page, evaluation)
        write_json(json, record)
        for draft, rows in zip(drafts, tables.values(), strict=True):
            header = list(rows[0]) if rows else ["contender"]
            write_csv(draft, header, (list(row.values()) for row in rows))
    return paths


def _tables(evaluation: Evaluation) -> dict[str, Rows]:
    pairs = [(name, data) for data in evaluation.data_sets for name in evaluation.names]
    return {
        "figures": [evaluation.figures(*pair)._asdict() for pair in pairs],
        "subjects": [
            {"contender": name, "data": data, "subject": subject}
            | scores.figures()["event"]
            | {"latency": scores.latency, "background_flagged": scores.background_flagged}
            for name, data in pairs
            for subject, scores in evaluation.subjects(name, data).items()
        ],
        "seizures": [seizure._asdict() for seizure in evaluation.seizures],
        "false_alarms": [
            {"contender": result.contender, "data": record.source, "subject": record.subject}
            | {"recording": record.recording.name, "onset": start, "duration": stop - start}
            for result in evaluation.results
            for record in [result.record]
            for start, stop in result.match().false_alarms
        ],
        "curves": [
            {"contender": name, "data": data} | point._asdict()
            for name, data in pairs
            for point in evaluation.curve(name, data)
        ],
        "paired_tests": [test._asdict() for test in evaluation.paired_tests()],
    }


def _write_page(path: Path, evaluation: Evaluation) -> None:
    names, sets = evaluation.names, evaluation.data_sets
    figures = [evaluation.figures(name, data) for data in sets for name in names]
    tests = [
        [
            *(_MEASURES[t.measure][0], t.first, t.second, t.first_higher, t.second_higher),
            t.subjects - t.first_higher - t.second_higher,
            _MEASURES[t.measure][1].format(t.difference),
            *(f"{p:.3f}" if p >= 0.001 else "<0.001" for p in (t.p_value, t.p_holm)),
        ]
        for t in evaluation.paired_tests()
    ]
    write_page(
        path,
        "evaluation.html",
        evaluation=evaluation,
        total=evaluation.figures(names[0]),
        curves=plot_evaluation(evaluation) if evaluation.figures(names[0]).seizures else None,
        figures=figure_table(figures, evaluation.aim),
        legend=LEGEND,
        facts=facts_table(evaluation.contenders),
        tests=tests,
        subjects=_subject_rows(evaluation),
        seizures=_seizure_rows(evaluation),
    )


def _subject_rows(evaluation: Evaluation) -> list[list[str]]:
    each = [evaluation.subjects(name, ALL) for name in evaluation.names]
    return [
        [
            subject,
            f"{scores.event.seconds / 3600:.2f}",
            str(scores.event.reference),
            *(f"{own[subject].event.hits} / {own[subject].event.false_alarms}" for own in each),
        ]
        for subject, scores in each[0].items()
    ]


def _seizure_rows(evaluation: Evaluation) -> list[list[str]]:
    """A row for each seizure and a column for each contender, with the most missed first."""

    def cell(seizure: SeizureResult) -> str:
        if not seizure.found:
            return "MISSED"
        remarks = ", early" * seizure.early + ", no overlap" * (not seizure.overlapped)
        return shown("{:+.0f} s", seizure.latency) + remarks

    def row(seizures: Sequence[SeizureResult]) -> list[str]:
        one = seizures[0]
        return [
            one.recording,
            one.subject,
            f"{one.onset:g}",
            f"{one.duration:g}",
            *map(cell, seizures),
        ]

    every = evaluation.seizures
    columns = ([s for s in every if s.contender == name] for name in evaluation.names)
    ordered = sorted(zip(*columns, strict=True), key=lambda each: sum(s.found for s in each))
    return [row(seizures) for seizures in ordered]
