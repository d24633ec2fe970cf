"""What the review page is given to show, and a detection in MNE and pandas."""

import dataclasses

import mne
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data import BIPOLAR, REFERENTIAL
from sparsejax.detection import Seizure
from sparsejax.report.review_montages import montages
from sparsejax.report.review_rows import ReviewRow, review_rows
from sparsejax.report.review_traces import TraceStore
from tests.detection.recordings import ELECTRODES, RATE, builtin, changed, unseen


@pytest.fixture(scope="module")
def found():
    return sj.detect(builtin(), unseen(), quiet=True)


def test_events_come_first_then_the_highest_near_misses_then_missed_seizures(found):
    smoothed, onsets = np.full(len(found.onsets), -1.0), found.onsets
    peaks = {20: -0.6, 50: -0.2, 80: -0.4, 110: 0.5, 140: -0.1, 170: -0.3, 200: -0.05, 250: -0.1}
    for onset, score in peaks.items():
        smoothed[(onsets >= onset) & (onsets < onset + 6)] = score
    smoothed[(onsets >= 104) & (onsets < 110)] = -0.01  # The event's own shoulder.
    detection = dataclasses.replace(
        found,
        detector=dataclasses.replace(found.detector, threshold=0.0, merge_gap=5.0),
        recording=changed(unseen().read(), events=[(108, 12), (200, 5), (280, 4)]),
        events=(Seizure(110.0, 8.0, 0.5),),
        smoothed=smoothed,
    )
    assert [(row.source, row.onset, row.score) for row in review_rows(detection)] == [
        ("detected", 110, 0.5),
        *(("near miss", onset, peaks[onset]) for onset in (50, 140, 250)),
        *(("annotated", 200, -0.05), ("annotated", 280, -1)),
    ]


def test_close_rows_share_their_eeg_and_a_fast_recording_is_resampled():
    store = TraceStore(sj.data.simulate_recording(3600, channels=ELECTRODES, rate=1000))
    rows = [ReviewRow(onset, 10, "detected", 1) for onset in (30, 1000, 1100, 3580)]
    assert store.rate == 256
    firsts, lasts = (np.array(store.pieces(rows)) / 256).T
    assert np.setxor1d(firsts, lasts).tolist() == [0, 100, 940, 1170, 3520, 3600]
    assert (lasts - firsts).sum() == 410


def mixing(traces, channels):
    rows = np.zeros((len(traces), channels))
    for row, trace in zip(rows, traces, strict=True):
        for channel, sign in trace.terms:
            row[channel] += sign
    return rows


def test_stored_pairs_give_the_average_montage_only_where_they_link_the_electrodes():
    assert "Average" not in montages(sj.data.simulate_recording(5, channels=BIPOLAR), ())
    pairs = [*BIPOLAR, "T7-FT9", "FT9-FT10", "FT10-T8"]
    volts = {name: float(n**2) for n, name in enumerate([*REFERENTIAL, "FT9", "FT10"])}
    stored = [volts[a] - volts[b] for a, b in (pair.split("-") for pair in pairs)]
    traces = montages(sj.data.simulate_recording(5, channels=pairs), ())["Average"]
    assert {trace.label for trace in traces} == volts.keys() - {"Fz", "Cz", "Pz"}
    made, right = mixing(traces, len(pairs)) @ stored, np.array([volts[t.label] for t in traces])
    np.testing.assert_allclose(made - made.mean(), right - right.mean(), atol=1e-9)


def test_the_average_has_only_scalp_electrodes_against_one_reference():
    def averaged(*labels):
        offered = montages(changed(np.eye(len(labels), 50), channels=labels), ())
        return [trace.label for trace in offered.get("Average", ())]

    assert averaged("C3", "C4", "O1", "A1", "A2-A1") == ["O1", "C3", "C4"]
    assert averaged("C3-Cz", "C4-Cz", "O1-Cz") == ["O1", "C3", "C4", "Cz"]
    assert averaged("C3-A2", "O1-A2", "C4-A1", "O2-A1") == []


def test_sides_and_chains_on_the_scalp_and_along_shafts():
    scalp = montages(sj.data.simulate_recording(5), ())["Bipolar"]
    assert [trace.side for trace in scalp] == ["left"] * 8 + ["right"] * 8 + [""] * 2
    assert [n for n, trace in enumerate(scalp) if trace.gap] == [4, 8, 12, 16]
    contacts = [f"{shaft}{n}" for shaft in ("LA", "RH") for n in (1, 2, 3)]
    depth = montages(changed(np.eye(6, 50), channels=contacts, intracranial=True), ())
    assert [(t.label, t.side, t.gap) for t in depth["Bipolar"][1:3]] == [
        *(("LA2-LA3", "", False), ("RH1-RH2", "", True))
    ]
    assert len(depth["Average"]) == 6


def test_a_detection_marks_the_right_samples_in_mne_even_after_cropping():
    info = mne.create_info(list(ELECTRODES), RATE, "eeg")
    raw = mne.io.RawArray(unseen().read() * 1e-6, info, verbose=False).set_meas_date(0).crop(20)
    found = sj.detect(builtin(), raw, quiet=True)
    (event,) = found.events
    assert abs(event.onset - 100) < 10
    ((samples, _, _),) = mne.events_from_annotations(
        raw.set_annotations(found.to_annotations()), verbose=False
    )[0]
    assert samples - raw.first_samp == event.onset * RATE
    assert raw.annotations.duration.tolist() == [event.duration]


def test_a_detection_as_a_data_frame_has_its_columns_even_when_empty(found):
    (event,), frame = found.events, found.to_data_frame()
    assert frame[["onset", "end", "score"]].to_numpy().tolist() == [
        [event.onset, event.end, event.score]
    ]
    assert frame["channels"][0] == ",".join(found.drivers(event))
    nothing = dataclasses.replace(found, events=())
    assert nothing.to_data_frame().dtypes.equals(frame.dtypes) and not len(nothing.to_annotations())
