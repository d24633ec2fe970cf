"""The rows of an evaluation's tables, and the main table as text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sparsejax.data.notes import count

LEGEND = (
    "Found, false alarms and F1 follow SzCORE, at each contender's own threshold. In brackets: 95%"
    " intervals over subjects.",
    "At N a day: the best sensitivity within that rate, and with at most 5% of the background"
    " flagged. Its threshold is chosen on the test data.",
    "Overlapped: without SzCORE's tolerances. Early: an alarm started 15 to 120 s before the"
    " seizure.",
)
"""How to read `figure_table`."""


class ContenderFacts(NamedTuple):
    """What a reader must know of a contender to judge its figures.

    Attributes:
        name: Its name in the tables.
        learned_from: What it was fitted to, in words.
        baseline_and_artefact_rules: Whether it compared each channel with its own baseline and set
            artefacts aside. None if that is unknown, as for another tool, or differed by fold.
        seen_recordings: How many tested recordings were in its training data. None if unknown.
        seen_subjects: The tested subjects whose names are among those of its general training.
            None if it does not record them.
        failed_recordings: How many tested recordings gave no result. Their seizures are missed.
    """

    name: str
    learned_from: str
    baseline_and_artefact_rules: bool | None
    seen_recordings: int | None
    seen_subjects: tuple[str, ...] | None
    failed_recordings: int


class Figures(NamedTuple):
    """One contender's figures on one data set, at its own threshold. Intervals are 95%.

    Attributes:
        contender: The name of the contender.
        data: The data set, or `all`.
        subjects: How many people were tested.
        hours: The EEG that was scored. A test-only recording counts once for each detector.
        seizures: SzCORE's reference events: seizures under 90 s apart are one, and long ones split.
        found: How many of those were detected.
        sensitivity: Their share.
        sensitivity_low: The lower end of its interval.
        sensitivity_high: The upper end.
        false_alarms: The detections that match no seizure.
        false_alarms_per_day: Their rate.
        false_alarms_low: The lower end of its interval.
        false_alarms_high: The upper end.
        precision: The hits as a share of hits and false alarms.
        f1: The harmonic mean of sensitivity and precision.
        mean_f1: SzCORE's summary, which is the mean of the subjects' own F1.
        sensitivity_at_aim: The best sensitivity on the curve within the aim for false alarms. Its
            threshold is chosen on the test data, so it is optimistic for every contender alike.
        annotated: The seizures as they were annotated, without merging or splitting.
        overlapped: How many of those a detection overlapped, without SzCORE's tolerances.
        short: How many of those last under 15 s.
        short_overlapped: How many of the short ones a detection overlapped.
        early: How many had an alarm that started 15 to 120 s before them.
        latency: The median seconds from a seizure's onset to its detection's onset.
        seizure_time_flagged: The share of the seizures' seconds that lie within detections.
        background_flagged: The same share of all other seconds.
    """

    contender: str
    data: str
    subjects: int
    hours: float
    seizures: int
    found: int
    sensitivity: float
    sensitivity_low: float
    sensitivity_high: float
    false_alarms: int
    false_alarms_per_day: float
    false_alarms_low: float
    false_alarms_high: float
    precision: float
    f1: float
    mean_f1: float
    sensitivity_at_aim: float
    annotated: int
    overlapped: int
    short: int
    short_overlapped: int
    early: int
    latency: float
    seizure_time_flagged: float
    background_flagged: float


class CurvePoint(NamedTuple):
    """The pooled figures at one threshold.

    Attributes:
        level: What was added to each fold's threshold; for tables, the least confidence. NaN marks
            the contender's own threshold.
        sensitivity: The share of seizures found, by SzCORE's rules.
        false_alarms_per_day: The rate of false alarms, by the same rules.
        background_flagged: The share of the time outside seizures that lies within detections.
    """

    level: float
    sensitivity: float
    false_alarms_per_day: float
    background_flagged: float


class SubjectTest(NamedTuple):
    """Wilcoxon's signed-rank test of two contenders over the subjects.

    Attributes:
        measure: `sensitivity`, `false_alarms_per_day`, `f1` or `sensitivity_at_aim`.
        first: The name of one contender.
        second: The name of the other.
        subjects: How many subjects have this measure for both.
        first_higher: For how many of them the first's is higher.
        second_higher: For how many the second's is.
        difference: The mean over them of the first's less the second's.
        p_value: The exact two-sided p-value.
        p_holm: The same, corrected by Holm's method for the number of pairs of contenders.
    """

    measure: str
    first: str
    second: str
    subjects: int
    first_higher: int
    second_higher: int
    difference: float
    p_value: float
    p_holm: float


def figure_table(rows: Sequence[Figures], aim: float) -> list[list[str]]:
    """A header and a row of text for each of `rows`, for a terminal or a page."""
    header = ["contender", "data", "found", "sensitivity", "false alarms a day", "F1"]
    header += [f"at {aim:g} a day", "overlapped", "under 15 s", "early", "background flagged"]
    return [header] + [
        [
            row.contender,
            row.data,
            _of_total(row.found, row.seizures),
            shown(
                "{:.0%} ({:.0%}–{:.0%})", row.sensitivity, row.sensitivity_low, row.sensitivity_high
            ),
            shown(
                "{:.1f} ({:.1f}–{:.1f})",
                row.false_alarms_per_day,
                row.false_alarms_low,
                row.false_alarms_high,
            ),
            shown("{:.2f}", row.f1 if row.seizures else math.nan),
            shown("{:.0%}", row.sensitivity_at_aim),
            _of_total(row.overlapped, row.annotated),
            _of_total(row.short_overlapped, row.short),
            str(row.early) if row.annotated else "n/a",
            shown("{:.1%}", row.background_flagged),
        ]
        for row in rows
    ]


def shown(form: str, *numbers: float) -> str:
    """Formatted numbers, or `n/a` if the first is undefined."""
    return form.format(*numbers) if math.isfinite(numbers[0]) else "n/a"


def _of_total(part: int, whole: int) -> str:
    return f"{part} of {whole}" if whole else "n/a"


def facts_table(contenders: Sequence[ContenderFacts]) -> list[list[str]]:
    """A header, and for each contender what it had and what it saw."""

    def saw(facts: ContenderFacts) -> str:
        if facts.seen_recordings:
            return f"YES: {count(facts.seen_recordings, 'recording')}"
        if facts.seen_subjects:
            return f"LIKELY: {count(len(facts.seen_subjects), 'subject')} by name"
        if facts.seen_recordings is None:
            return "unknown"
        return "not these files; people unknown" if facts.seen_subjects is None else "no"

    rules = {True: "yes", False: "no", None: "unknown"}
    header = [
        "contender",
        "baseline and artefact rules",
        "trained on the test data",
        "learned from",
    ]
    return [header] + [
        [facts.name, rules[facts.baseline_and_artefact_rules], saw(facts), facts.learned_from]
        for facts in contenders
    ]
