"""What `evaluate_detectors` returns: every contender's results, and the tables made from them."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sparsejax.detection.evaluation import statistics
from sparsejax.detection.evaluation.rows import (
    ContenderFacts,
    CurvePoint,
    Figures,
    SubjectTest,
    figure_table,
)
from sparsejax.detection.evaluation.scoring import (
    SHORT_SECONDS,
    RecordResult,
    SeizureResult,
    curve_levels,
    pooled,
)
from sparsejax.detection.evaluation.szcore import EventScores, mean_over_subjects, sum_by_subject
from sparsejax.errors import check_choice
from sparsejax.evaluation.comparison import align
from sparsejax.evaluation.metrics import holm

ALL = "all"
"""The name under which the data sets are pooled, apart from those that are only tested."""

MOST_FLAGGED = 0.05
"""A threshold that flags more of the background is not compared at a rate of false alarms.

SzCORE counts an alarm that runs into a seizure as a hit however long it is, so in short
recordings a detector that never stops would find everything with no false alarm.
"""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """Detectors cross-validated by events. Printing it gives the table of `figures`.

    `sparsejax.report.write_evaluation` writes its page, JSON and CSV files.

    Attributes:
        contenders: The `ContenderFacts` of each contender.
        results: Each contender's proposals in each tested recording.
        protocol: What was left out, in words.
        folds: For each fold, its name and the names of the recordings that it tested.
        aim: The false alarms per day at which the contenders' curves are compared.
        test_only: The data sets that nothing was trained on, and that `all` leaves out.
        warnings: What puts the figures in doubt.
        notes: What was reported while reading, training and detecting.
    """

    contenders: tuple[ContenderFacts, ...]
    results: tuple[RecordResult, ...]
    protocol: str
    folds: dict[str, tuple[str, ...]]
    aim: float
    test_only: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the contenders."""
        return tuple(facts.name for facts in self.contenders)

    @property
    def data_sets(self) -> tuple[str, ...]:
        """The names of the tested data sets, after `all` if there are several to pool."""
        sources = dict.fromkeys(result.record.source for result in self.results)
        main = [source for source in sources if source not in self.test_only]
        return (*[ALL] * (len(main) > 1), *main, *(s for s in sources if s not in main))

    @property
    def simulated(self) -> bool:
        """Whether any tested recording is simulated."""
        return any(result.record.recording.simulated for result in self.results)

    @property
    def seizures(self) -> list[SeizureResult]:
        """A row for each contender and each tested seizure, found or missed."""
        return [seizure for result in self.results for seizure in result.seizures]

    def figures(self, contender: str, data: str = ALL) -> Figures:
        """Sum up one contender at its own threshold.

        Args:
            contender: One of `names`.
            data: One of `data_sets`. By default `all`.

        Returns:
            Its `Figures`.
        """
        results, subjects = self._of(contender, data), self.subjects(contender, data)
        total, counts = pooled(results), [scores.event for scores in subjects.values()]
        rows = [seizure for result in results for seizure in result.seizures]
        short = [row for row in rows if row.duration < SHORT_SECONDS]
        event, best = total.event, self._at_aim(contender, data)
        repeats = len(results) / len({result.record for result in results})
        sensitivity = statistics.sensitivity_interval(counts, repeats)
        false_alarms = statistics.false_alarm_interval(counts, repeats)
        return Figures(
            contender=contender,
            data=data,
            subjects=len(subjects),
            hours=event.seconds / 3600,
            seizures=event.reference,
            found=event.hits,
            sensitivity=event.sensitivity,
            sensitivity_low=sensitivity[0],
            sensitivity_high=sensitivity[1],
            false_alarms=event.false_alarms,
            false_alarms_per_day=event.false_alarms_per_day,
            false_alarms_low=false_alarms[0],
            false_alarms_high=false_alarms[1],
            precision=event.precision,
            f1=event.f1,
            mean_f1=mean_over_subjects(subjects)["event"]["f1"],
            sensitivity_at_aim=best.sensitivity if best else math.nan,
            annotated=len(rows),
            overlapped=sum(row.overlapped for row in rows),
            short=len(short),
            short_overlapped=sum(row.overlapped for row in short),
            early=sum(row.early for row in rows),
            latency=total.latency,
            seizure_time_flagged=total.sample.sensitivity,
            background_flagged=total.background_flagged,
        )

    def subjects(
        self, contender: str, data: str = ALL, level: float | None = None
    ) -> dict[str, EventScores]:
        """Add up one contender's SzCORE scores for each subject.

        Args:
            contender: One of `names`.
            data: One of `data_sets`. By default `all`.
            level: The `level` of a point on its curve. By default None, its own threshold.

        Returns:
            The `EventScores` of each subject, by name.
        """
        results = self._of(contender, data)
        return sum_by_subject((r.record.subject, r.match(level).scores) for r in results)

    def curve(self, contender: str, data: str = ALL) -> list[CurvePoint]:
        """Trace sensitivity against false alarms, as every fold's threshold is moved alike.

        Args:
            contender: One of `names`.
            data: One of `data_sets`. By default `all`.

        Returns:
            The `CurvePoint` of its own threshold, then others from the strictest to the loosest.
            Tables without confidences have only the first.
        """
        if (contender, data) not in self._curves:
            results = self._of(contender, data)
            self._curves[contender, data] = list(_trace(results, self._levels[contender]))
        return self._curves[contender, data]

    def paired_tests(self) -> list[SubjectTest]:
        """Test each pair of contenders on each measure, with the subject as the unit.

        Returns:
            A `SubjectTest` for each measure and pair. With under six subjects who differ, no
            p-value can fall below 0.05.
        """
        tests, values = [], {name: self._measures(name) for name in self.names}
        for measure in ("sensitivity", "false_alarms_per_day", "f1", "sensitivity_at_aim"):
            family = []
            for first, second in itertools.combinations(self.names, 2):
                gaps = values[first][measure] - values[second][measure]
                if len(gaps := gaps[~np.isnan(gaps)]):
                    sides = (len(gaps), int((gaps > 0).sum()), int((gaps < 0).sum()))
                    p = statistics.signed_rank_p(gaps)
                    family.append(
                        SubjectTest(measure, first, second, *sides, float(gaps.mean()), p, p)
                    )
            corrected = holm(np.array([test.p_value for test in family])).tolist()
            tests += [t._replace(p_holm=p) for t, p in zip(family, corrected, strict=True)]
        return tests

    def __repr__(self) -> str:
        rows = [self.figures(name, data) for data in self.data_sets for name in self.names]
        return align(figure_table(rows, self.aim), left=2)

    def _of(self, contender: str, data: str) -> list[RecordResult]:
        check_choice("contender", contender, self.names)
        check_choice("data set", data, dict.fromkeys((ALL, *self.data_sets)))
        sources = set(self.data_sets) - set(self.test_only) if data == ALL else {data}
        return [r for r in self.results if r.contender == contender and r.record.source in sources]

    @functools.cached_property
    def _curves(self) -> dict[tuple[str, str], list[CurvePoint]]:
        return {}

    @functools.cached_property
    def _levels(self) -> dict[str, list[float]]:
        return {
            name: curve_levels([r for r in self.results if r.contender == name]).tolist()
            for name in self.names
        }

    def _at_aim(self, contender: str, data: str) -> CurvePoint | None:
        """The most sensitive point within the aim. A detector can always meet it by silence."""
        curve = self.curve(contender, data)
        silent = [CurvePoint(math.inf, 0 * curve[0].sensitivity, 0, 0)] * (len(curve) > 1)
        within = [
            point
            for point in (*curve, *silent)
            if point.false_alarms_per_day <= self.aim
            and not point.background_flagged > MOST_FLAGGED
        ]
        return max(within, key=lambda point: point.sensitivity, default=None)

    def _measures(self, contender: str) -> dict[str, np.ndarray]:
        """Each measure for each subject, in an order that all contenders share."""
        own, best = self.subjects(contender), self._at_aim(contender, ALL)
        level = None if best is None or math.isnan(best.level) else best.level
        at_aim, order = self.subjects(contender, level=level), sorted(own)
        measures = {
            name: np.array([getattr(own[subject].event, name) for subject in order])
            for name in ("sensitivity", "false_alarms_per_day", "f1")
        }
        found = np.array([at_aim[subject].event.sensitivity for subject in order])
        return measures | {"sensitivity_at_aim": found * (1 if best else math.nan)}


def _trace(results: Sequence[RecordResult], levels: Sequence[float]) -> Iterator[CurvePoint]:
    for level in (None, *levels):
        total = pooled(results, level)
        event, flagged = total.event, total.background_flagged
        # From here on alarms run together, and so seem to become fewer.
        if level is not None and flagged > 0.5:
            return
        at = math.nan if level is None else level
        yield CurvePoint(at, event.sensitivity, event.false_alarms_per_day, flagged)
