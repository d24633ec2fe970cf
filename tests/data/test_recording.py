import itertools

import numpy as np
import pyedflib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsejax as sj
from sparsejax.data import (
    BIPOLAR,
    REFERENTIAL,
    channel_key,
    common_channels,
    read_annotations,
    resample,
    write_annotations,
    write_recording,
)
from sparsejax.data.channels.electrodes import Electrodes
from tests.data.builders import digital

ROWS = digital(19, 1000).astype(np.float32)
AT = dict(zip(REFERENTIAL, ROWS, strict=True))


def recording(labels, rows=None, rate=100, events=None):
    return sj.Recording.from_array(
        ROWS[: len(labels)] if rows is None else rows, rate, labels, events
    )


@pytest.mark.parametrize(
    ("key", "labels"),
    [
        (
            "Fp1",
            ["FP1", "EEG Fp1", "FP1-REF", "Fp1-Avg", "EEG FP1-LE", "Fp1.", "eeg_fp1", "Fp1:A1"],
        ),
        ("T7", ["T3", "EEG T3-Ref", "t7", "T7-CS2", "POL T3"]),
        ("O1", ["01", "O1 - A2"]),
        ("T8-P8", ["T4-T6", "EEG T8-P8", "T8-P8-1", "t8 – p8"]),
    ],
)
def test_spellings_of_a_channel_share_a_key(key, labels):
    assert {channel_key(label) for label in labels} == {key}


def test_what_counts_as_eeg():
    scalp = ["Fp1", "-", "EEG EKG1-REF", "C3", ".", "VNS", "LOC-ROC", "O2", "X9", "--0", "Cz"]
    assert Electrodes(scalp).eeg() == [0, 3, 7, 10]
    assert Electrodes(["LA1", "LA2", "C3", "HIP4", "ECG"]).eeg() == [0, 1, 2, 3]


@pytest.mark.parametrize("spelling", ["{}", "EEG {}-REF", "{}-Avg", "{}-CS2", "{}-Oz"])
def test_pairs_are_derived_from_any_common_reference(spelling):
    derived = recording([spelling.format(name) for name in REFERENTIAL]).select(BIPOLAR)
    expected = [AT[a] - AT[b] for a, b in (pair.split("-") for pair in BIPOLAR)]
    np.testing.assert_array_equal(derived.read(), expected)
    np.testing.assert_array_equal(derived.select("t3").read(), [AT["T7"]])


def test_pairs_are_reversed_and_chained_but_references_never_mixed():
    pairs = recording(["Fp1-F7", "F7-T7", "F7-T7"])
    expected = [-ROWS[0], ROWS[0] + ROWS[1], ROWS[1]]
    np.testing.assert_array_equal(pairs.select(["F7-Fp1", "Fp1-T3", "f7-t7"]).read(), expected)
    assert pairs.select(["Fp1", "F7-T3"], missing="skip").channels == ("F7-T3",)
    with pytest.raises(sj.InputError, match="no channel 'C3-C4': choose from C3-A2, C4-A1"):
        recording(["C3-A2", "C4-A1"]).select(["C3-C4"])


def test_common_channels_meet_in_the_bipolar_montage():
    both = [recording(REFERENTIAL[:3]), recording(["FP1-F3", "F3-C3", "C3-P3"])]
    assert common_channels(both) == ("Fp1-F3", "F3-C3")


@pytest.mark.parametrize(("rate", "new"), [(500, 256), (256, 173.61), (250, 256), (2048, 128)])
def test_resampling_passes_the_band_and_stops_aliases(rate, new):
    nyquist, times = min(rate, new) / 2, np.arange(8 * rate) / rate
    wanted = np.arange(round(8 * new)) / new
    for hertz in (1, 0.79 * nyquist):
        result = resample(50 + np.sin(2 * np.pi * hertz * times), rate, new)
        np.testing.assert_allclose(
            result[99:-99], 50 + np.sin(2 * np.pi * hertz * wanted)[99:-99], atol=2e-3
        )
    for hertz in np.linspace(nyquist * 1.001, rate / 2, 7) if new < rate else ():
        assert np.abs(resample(np.sin(2 * np.pi * hertz * times), rate, new)[99:-99]).max() < 1e-3


@settings(max_examples=60)
@given(st.sampled_from([100, 7, 64, 173.61, 256, 1000]), st.lists(st.floats(0, 10), max_size=5))
def test_slices_join_exactly(rate, cuts):
    derived = recording(["C3", "P3"]).select(["C3-P3", "C3"]).resample(rate)
    edges = [0, *sorted(cuts), None]
    slices = [derived.read(start, stop) for start, stop in itertools.pairwise(edges)]
    np.testing.assert_array_equal(np.hstack(slices), derived.read())
    np.testing.assert_array_equal(derived.read()[1], resample(ROWS[0], 100, rate))


@pytest.mark.parametrize("span", [(-1, 2), (3, 2), (11, 12), (np.nan, 1), (0, np.nan)])
def test_a_span_outside_the_recording_is_refused(span):
    with pytest.raises(sj.InputError, match="within 0 to 10 s"):
        recording(["C3"]).read(*span)


def test_seizures_are_joined_merged_and_cut_with_notes():
    marks = [(1, 0, "Seizure onset"), (2, 0, "seizure END"), (3, 0, "sz?"), (0, 9, "no seizure")]
    spans = [(4, 2), (5, 2), (9, 5), (20, 1), (30, 0, "lights on")]
    found = recording(["C3"], events=marks + spans)
    assert [seizure[:2] for seizure in found.seizures] == [(1, 1), (4, 3), (9, 1)]
    notes = " ".join(found.notes)
    for part in (
        "'sz?' at 3 s",
        "'lights on' at 30 s",
        "merged",
        "cut to it",
        "20 to 21 s lies out",
    ):
        assert part in notes


@pytest.mark.parametrize("rate", [100, 62.5, 173.61])
def test_a_written_recording_reads_back_in_pyedflib(tmp_path, rate):
    events = [(0.5, 0.25, "crise é"), *((1 + n / 32, 1, "spike") for n in range(20))]
    path = write_recording(tmp_path / "a.edf", recording(["C3", "P3"], rate=rate, events=events))
    with pyedflib.EdfReader(str(path)) as reader:
        samples = reader.readSignal(1)
        assert reader.getSampleFrequency(1) == pytest.approx(rate, rel=1e-7)
        assert list(zip(*reader.readAnnotations(), strict=True)) == events
    assert len(samples) > 500
    np.testing.assert_allclose(samples, ROWS[1, : len(samples)], atol=0.04)


@pytest.mark.parametrize("events", [(), ((12.5, 30.0, "sz"),)])
def test_annotations_are_written_without_signals(tmp_path, events):
    assert read_annotations(write_annotations(tmp_path / "a.edf", events)).events == events
