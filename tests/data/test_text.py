"""Every kind of text file, saved in every style, gives what the clean file gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsejax as sj
from sparsejax.data.annotations import summary
from sparsejax.data.annotations.event_table import parse_event_table
from sparsejax.data.annotations.placing import Extent, place
from sparsejax.data.annotations.readers import READERS
from sparsejax.data.corpora.table import read_table
from sparsejax.data.formats.delimited import parse_segment
from sparsejax.data.text import Sheet, decode_lines
from tests.data.builders import column

STYLES = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
        ),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
        "title": st.sampled_from(["", "Données EEG", "Exported 2020-01-02, by ward 3; night"]),
        "blank": st.booleans(),
        "quote": st.sampled_from(["{}", '"{}"', " {} "]),
        "case": st.sampled_from([str, str.upper, str.title]),
    }
)
VALUES = st.integers(-(10**6), 10**6).map(lambda n: n / 100)
SPANS = st.lists(
    st.tuples(st.integers(0, 10**6), st.integers(1, 10**4)).map(lambda p: (p[0] / 4, p[1] / 4)),
    min_size=1,
    max_size=6,
)


def saved(header, rows, style):
    delimiter, mark = style["marks"]

    def line(cells):
        texts = (str(c).replace(".", mark) if isinstance(c, float) else str(c) for c in cells)
        return delimiter.join(map(style["quote"].format, texts))

    lines = [line(map(style["case"], header))] * bool(header) + [line(row) for row in rows]
    if style["blank"]:
        lines[1:1] = ["", delimiter * (len(rows[0]) - 1)]
    lines = [style["title"]] * bool(style["title"]) + lines
    return column(lines, style["end"]).encode(style["encoding"])


def sheet(raw, name="a.csv"):
    return Sheet(decode_lines(raw, name), name)


@settings(max_examples=200)
@given(STYLES, st.lists(VALUES, min_size=20, max_size=30), st.sampled_from([1, 2]))
def test_segments(style, values, channels):
    rows = [[value, -value][:channels] for value in [1.5, -7.25, *values]]
    segment = parse_segment(saved(["C3", "C4"] * (channels - 1), rows, style), "a.txt")
    np.testing.assert_array_equal(segment.samples.T, rows)


@settings(max_examples=200)
@given(STYLES, st.lists(st.lists(VALUES, min_size=8, max_size=8), min_size=3, max_size=5))
def test_tables(style, signals):
    header = ["id", *(f"x{n}" for n in range(8)), "label"]
    rows = [[f"é{n}", *signal, ["calme", "seizure"][n % 2]] for n, signal in enumerate(signals)]
    data = read_table(sheet(saved(header, rows, style)), "a", 100)
    np.testing.assert_array_equal(data.signals, np.float32(signals))
    assert data.names[1] == "é1" and data.labels.tolist() == [n % 2 for n in range(len(rows))]


@settings(max_examples=200)
@given(STYLES, SPANS, st.booleans())
def test_event_tables(style, spans, bids):
    header = ["onset", "duration", "eventType"] if bids else ["start (s)", "end (s)"]
    rows = [[at, span, "sz"] if bids else [at, at + span] for at, span in spans]
    events = place(
        [parse_event_table(sheet(saved(header, rows, style)))[""]], Extent
    ).annotations.events
    assert [event[:2] for event in events] == sorted(spans)


@given(STYLES, SPANS, st.sampled_from(["Seizure", "Seizure 1", "Seizure  7"]))
def test_summaries(style, spans, seizure):
    lines = ["File Name: chb02_16+.edf", "File Start Time: 23:30:00", "File End Time: 27:00:10"]
    lines.append(f"Number of Seizures in File: {len(spans)}")
    for at, span in spans:
        lines += [f"{seizure} Start Time:  {at} seconds", f"Seizure End Time: {at + span} seconds"]
    raw = saved([], [[style["case"](line)] for line in lines], style)
    ((name, listing),) = summary.read(decode_lines(raw, "a"), "a").items()
    found = place([listing], Extent).annotations
    assert (name.lower(), found.duration) == ("chb02_16+.edf", 12_610)
    assert [event[:2] for event in found.events] == sorted(spans)


PIECES = ["start", "end", "file", "label", "onset", "File Name: a", "Seizure End Time: ", "sz"]
PIECES += [*'0159,,;;\t\n\n\n ."-e:#é', "1,2,3,4,5,6,7,8", "nan", "sep=", "1e999", "\x1c"]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(PIECES), max_size=40).map(lambda p: "".join(p).encode()) | st.binary()
)
def test_any_bytes_give_a_result_or_an_input_error(raw):
    for parse in (
        lambda: parse_segment(raw, "a.csv"),
        lambda: read_table(sheet(raw), "a.csv", 100),
        *(
            lambda reader=reader: place(
                [*reader.read(decode_lines(raw, "a.csv"), "a.csv").values()], Extent
            )
            for reader in READERS
        ),
    ):
        try:
            parse()
        except sj.InputError as error:
            assert str(error).startswith("a.csv") and "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.234,5\n-2.000\n0,5\n", [1234.5, -2000, 0.5]),
        ('"1,234.5"\n"-2,000"\n0.5\n', [1234.5, -2000, 0.5]),
        ("1.234\n2.345\n3.456\n", [1.234, 2.345, 3.456]),
        ("−1\n\u00a02\n３\n\x1a", [-1, 2, 3]),  # noqa: RUF001
        ("4,7,-1\n", [4, 7, -1]),
        ("time,uV\n0.00,5\n0.01,7\n0.02,6\n", [5, 7, 6]),
        ("0,5\n1,7\n2,6\n", [5, 7, 6]),
    ],
)
def test_number_styles(text, expected):
    np.testing.assert_array_equal(parse_segment(text.encode(), "a").samples.ravel(), expected)


@pytest.mark.parametrize("large", ["1.234", "1,234"])
def test_possible_thousands_are_not_guessed(large):
    with pytest.raises(sj.InputError, match=f"a, line 201, column 1: '{large}' may be a decimal"):
        parse_segment(column([*range(200), large]).encode(), "a")


def test_a_stray_latin_byte_spoils_no_utf8():
    assert decode_lines("é\n".encode() + b"\xb5V", "a") == ["é", "µV"]
