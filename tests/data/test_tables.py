import numpy as np
import pytest

import sparsejax as sj
from tests.data.builders import column, digital, put

ROWS = digital(10, 178)
HEADER = ["", *(f"X{n + 1}" for n in range(178)), "y"]
UCI = [[f"X{n + 1}.V1.{n // 2}", *row, n // 2 + 1] for n, row in enumerate(ROWS)]


def table(tmp_path, rows):
    return put(tmp_path / "seizures.csv", column(",".join(map(str, row)) for row in rows))


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *UCI],
        [["Unnamed", *HEADER[1:]], *UCI],
        [HEADER[1:], *UCI],
        [row[::-1] for row in [HEADER, *UCI]],
        [HEADER, ["", *["uV"] * 178], *UCI, ["Total", *ROWS.sum(axis=0), 30]],
        UCI,
    ],
    ids=["UCI", "Kaggle", "R", "reversed", "units and total", "no header"],
)
def test_the_uci_table(tmp_path, rows):
    table(tmp_path, rows)
    data = sj.load(tmp_path, "ABCD-E")
    np.testing.assert_array_equal(data.signals, ROWS)
    assert data.rate == 173.61 and data.labels.tolist() == [1, 1] + [0] * 8
    assert data.subclasses.tolist() == [4, 4, 3, 3, 2, 2, 1, 1, 0, 0]
    assert data.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


@pytest.mark.parametrize(
    "rows",
    [
        [[*row, n % 2] for n, row in enumerate(ROWS)],
        [[["rest", "fit"][1 - n % 2], *row] for n, row in enumerate(ROWS)],
        [["", *range(178), "Class"], *([n, *row, f"{n % 2}.0"] for n, row in enumerate(ROWS))],
        [["age", "y", *HEADER[1:-1]], *([40, n % 2, *row] for n, row in enumerate(ROWS))],
    ],
    ids=["class last", "class first", "data frame", "other columns"],
)
def test_other_tables(tmp_path, rows):
    data = sj.load(table(tmp_path, rows), rate=100)
    np.testing.assert_array_equal(data.signals, ROWS)
    assert data.labels.tolist() == [0, 1] * 5


def test_the_user_names_the_columns_of_classes_and_groups(tmp_path):
    rows = [["tape", "dx", *HEADER[1:-1]], *([n // 2, n % 2, *row] for n, row in enumerate(ROWS))]
    data = sj.load(table(tmp_path, rows), rate=100, label_column="dx", recording_column="tape")
    np.testing.assert_array_equal(data.signals, ROWS)
    assert data.labels.tolist() == [0, 1] * 5 and data.groups.tolist() == [
        n // 2 for n in range(10)
    ]


def test_a_table_with_more_text_than_samples(tmp_path):
    text = "id,subject,x1,x2,label\ns1,ann,12,15,rest\ns2,bo,-80,240,seizure\n"
    data = sj.load(put(tmp_path / "a.csv", text), rate=256)
    assert data.signals.tolist() == [[12, 15], [-80, 240]] and data.subjects == ("ann", "bo")


def test_a_class_of_one_row_is_pointed_out(tmp_path):
    labels = ["rest", "Rest.", "rets", "ictal", "ictal"]
    rows = [["subject", *HEADER[1:]], *([n // 2, *ROWS[n], x] for n, x in enumerate(labels))]
    data = sj.load(table(tmp_path, rows), rate=100)
    assert data.class_names == ("rest", "rets", "ictal") and "rets" in data.notes[0]
    assert data.subjects == tuple("00112") and data.groups.tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([HEADER, UCI[0], UCI[1][:100], *UCI], "line 3: has 100 cells"),
        ([HEADER, *UCI, [*UCI[0][:5], "", *UCI[0][6:]]], "line 12, column 6: the cell is empty"),
        ([row[:-1] for row in [HEADER, *UCI]], "has no classes"),
        ([[*row, 0.5] for row in ROWS], "has no classes"),
        ([["Fp1", "C3", "O2", "label"], *ROWS.T[:, :4]], "holds one segment"),
    ],
    ids=range(5),
)
def test_a_bad_table_is_explained(tmp_path, rows, cause):
    with pytest.raises(sj.InputError, match=f"seizures.csv.*{cause}"):
        sj.load(table(tmp_path, rows), rate=100)


def test_arrays_in_three_forms():
    labels = ["seizure"] * 4 + ["well"] * 6
    named = {"seizure": ROWS[:4], "well": ROWS[4:]}
    forms = [
        sj.load(ROWS, labels=labels, rate=9),
        sj.load((ROWS, labels), rate=9),
        sj.load(named, rate=9),
    ]
    assert len({data.digest() for data in forms}) == 1
    assert forms[0].class_names == ("well", "seizure") and forms[0].signals.dtype == np.float32
    assert np.bincount(sj.load(named, rate=9, per_class=5).labels).tolist() == [5, 4]


@pytest.mark.parametrize(
    ("signals", "options", "cause"),
    [
        (ROWS, {"labels": None}, "no classes"),
        (ROWS, {"rate": None}, "no sampling rate"),
        (ROWS, {"rate": -1}, "rate must be"),
        (ROWS, {"labels": [0, 1]}, "10 signals, but labels of shape"),
        (ROWS, {"labels": [1] * 10}, "only the class '1'"),
        (ROWS, {"labels": [0, np.nan] * 5}, "signal 2: is missing from labels"),
        (ROWS[0], {}, "have shape"),
        ([[1, 2], [1, 2, 3]], {}, "differ in length"),
        (np.where(ROWS[2, 7] == ROWS, np.nan, ROWS), {}, "signal 3, sample 8: NaN"),
    ],
    ids=range(9),
)
def test_bad_arrays_are_explained(signals, options, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.load(signals, **{"labels": [0, 1] * 5, "rate": 100, **options})
