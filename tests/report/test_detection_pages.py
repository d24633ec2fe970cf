import dataclasses
import datetime

import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data import BIPOLAR, simulate_recording
from sparsejax.data.notes import routine
from sparsejax.report.clock import Clock
from tests.detection.recordings import RATE, builtin, changed, unseen


@pytest.mark.parametrize(
    ("start", "dated", "minute_in"),
    [
        ("2019-05-06 23:59:30", True, "00:00:30"),
        ("1985-01-01 08:00:00", False, "08:01:00"),
        ("2076-11-06 13:43:04", False, "13:44:04"),
        ("1985-01-01 00:00:00", False, "0:01:00"),
        ("2011-01-01 00:00:00", False, "0:01:00"),
    ],
)
def test_only_credible_dates_and_clock_times_are_shown(start, dated, minute_in):
    clock = Clock.of(dataclasses.replace(unseen(), start=datetime.datetime.fromisoformat(start)))
    assert (clock.date is not None, clock(60)) == (dated, minute_in)


def test_traces_are_filtered_with_negative_up_and_gaps_between_chains():
    signals = simulate_recording(200, [(120, 40)], channels=BIPOLAR, rate=RATE).read()
    found = sj.detect(builtin(), changed(signals, channels=BIPOLAR))
    (event,) = found.events
    spoilt = signals + 900 + 200 * np.sin(2 * np.pi * 50 * np.arange(signals.shape[1]) / RATE)
    shown = dataclasses.replace(found, recording=changed(spoilt, channels=BIPOLAR))
    _, onset, peak, end = sj.report.plot_event(shown, event).axes
    assert [axes.get_title("left").split(",")[0] for axes in (onset, peak, end)] == [
        "Onset",
        "Peak",
        "End",
    ]
    assert np.flatnonzero(np.diff(onset.get_yticks()) < -1.1).tolist() == [3, 7, 11, 15]
    grid, traces = onset.collections
    assert np.diff([line[0, 0] for line in grid.get_segments()]).tolist() == [1] * 9
    times, heights = traces.get_segments()[0].T
    assert np.corrcoef(heights, signals[0, np.rint(times * RATE).astype(int)])[0, 1] < -0.7


def test_a_wild_channel_or_a_loud_end_does_not_flatten_the_other_traces():
    signals = simulate_recording(200, [(120, 40)], channels=BIPOLAR, rate=RATE).read()
    found = sj.detect(builtin(), changed(signals, channels=BIPOLAR))

    def scales(traces):
        shown = dataclasses.replace(found, recording=changed(traces, channels=BIPOLAR))
        panels = sj.report.plot_event(shown, found.events[0]).axes[1:]
        return np.array([float(axes.get_title("right").split()[0]) for axes in panels])

    plain, wild, loud = scales(signals), signals.copy(), signals.copy()
    wild[:2] *= 1000
    loud[:, round((found.events[0].onset + found.events[0].duration - 2) * RATE) :] *= 1000
    assert scales(wild)[1] <= 4 * plain[1]
    assert scales(loud)[0] == plain[0] < scales(loud)[2] / 50


def test_notes_are_told_from_warnings_and_a_label_stays_text(tmp_path):
    signals = unseen().select(["F7-T7", "F8-T8", "T7-P7"]).read()
    signals[2] = 0
    recording = changed(signals, channels=["=1+<i>", "@A,B", "dead"])
    found = sj.detect(
        builtin(), dataclasses.replace(recording, _notes=(routine("resampled from X"),)), quiet=True
    )
    table, *_, page = (path.read_text() for path in sj.report.write_detection(found, tmp_path))
    assert '<p class="warning"><b>Warning:</b> flat: dead' in page
    assert '<p class="note"><b>Note:</b> resampled from X' in page
    assert "<i>" not in page
    assert table.splitlines()[1].split("\t")[4].split(",")[0] in ("'=1+<i>", "'@A B")
