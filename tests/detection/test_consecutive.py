"""Files that follow each other are judged as one recording."""

import dataclasses
import datetime
from pathlib import Path

import numpy as np
import pytest

import sparsejax as sj
from sparsejax.detection import detect_consecutive, group_consecutive
from tests.detection.recordings import builtin, changed, stored_detector, unseen

EVENING = datetime.datetime(2020, 3, 4, 23, 58)


def part(first, last, clock=None, day=EVENING, **fields):
    recording = changed(unseen().read(first, last), name=f"from{first}", subject="ann")
    begins = day + datetime.timedelta(seconds=first if clock is None else clock)
    return dataclasses.replace(recording, **({"start": begins} | fields))


@pytest.mark.parametrize("detector", [builtin, stored_detector])
def test_the_files_get_the_scores_and_events_of_the_whole(detector):
    starts = [0, 61, 130, 145]
    files = [part(a, b) for a, b in zip(starts, [*starts[1:], 300], strict=True)]
    (group,) = group_consecutive(files[::-1])
    found, whole = (
        detect_consecutive(detector(), group, quiet=True),
        sj.detect(detector(), unseen()),
    )
    assert [each.recording for each in found] == files
    np.testing.assert_array_equal(np.concatenate([each.scores for each in found]), whole.scores)
    onsets = [each.onsets + start for each, start in zip(found, starts, strict=True)]
    np.testing.assert_array_equal(np.concatenate(onsets), whole.onsets)
    (event,) = whole.events
    spans = [[(e.onset, e.end) for e in each.events] for each in found]
    assert spans == [[], [(event.onset - 61, 69)], [(0, 15)], [(0, event.end - 145)]]
    assert all(each.warnings == () and "as one recording" in each.notes[0] for each in found)


def test_the_baseline_carries_over_a_short_pause():
    files = [part(0, 110), part(125, 155)]
    assert not sj.detect(builtin(), files[1], quiet=True).events
    calm, seizure = detect_consecutive(builtin(), files, quiet=True)
    assert not calm.events
    assert seizure.events[0].duration >= 24
    assert calm.onsets[-1] < 110


NEW_YEAR = datetime.datetime(1985, 1, 1, 10)
UNNAMED = {"subject": None, "path": Path("a/b.edf")}


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        ({}, {"clock": 19.5}, True),
        ({}, {"clock": 70}, True),
        ({}, {"clock": 90}, False),
        ({}, {"clock": 10}, False),
        ({}, {"subject": "bob"}, False),
        ({}, {"start": None}, False),
        ({}, {"day": EVENING.replace(tzinfo=datetime.UTC)}, False),
        (UNNAMED, UNNAMED | {"clock": 28}, True),
        (UNNAMED, UNNAMED | {"clock": 70}, False),
        (UNNAMED, UNNAMED | {"path": Path("c/b.edf")}, False),
        (UNNAMED | {"day": NEW_YEAR}, UNNAMED | {"day": NEW_YEAR, "clock": 28}, False),
    ],
)
def test_only_one_persons_files_that_follow_each_other_are_grouped(first, second, joined):
    files = [part(0, 20, **first), part(20, 40, **second)]
    assert group_consecutive(files) == ([files] if joined else [[each] for each in files])


def test_files_that_do_not_follow_each_other_are_refused():
    with pytest.raises(sj.InputError, match="from20 does not follow from0"):
        detect_consecutive(builtin(), [part(0, 20), part(20, 40).select(["F7", "T7"])])
