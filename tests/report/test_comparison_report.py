import base64
import csv
import dataclasses
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

from sparsejax import report
from sparsejax.errors import InputError
from sparsejax.evaluation import Comparison, compare
from sparsejax.report.tables import write_csv, write_json
from tests.evaluation.toys import Centroid, Memoriser, toy_data

CLASSES = ("<b>&静", "=$\\no{$")
NAMES = tuple(f'@<img src="x">,\n{row}' for row in range(46))
DATA = toy_data(classes=CLASSES, names=NAMES, source="<script>", notes=("<i>note",))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


@pytest.fixture(scope="module")
def comparison():
    return compare([Centroid(), Memoriser()], DATA, key=jax.random.key(0), folds=5)


@pytest.fixture(scope="module")
def out(comparison, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    report.write_comparison(comparison, folder)
    return folder


def test_the_page_is_self_contained_and_names_stay_text(out):
    page = Page(out / "report.html")
    assert not {tag for tag, _ in page.tags} & {"script", "i", "link", "iframe"}
    assert all(text in page.text for text in (*CLASSES, "<script>", "<i>note", "Paired tests"))
    pictures = [attributes["src"].partition(",") for tag, attributes in page.tags if tag == "img"]
    assert {head for head, _, _ in pictures} == {"data:image/svg+xml;base64"}
    assert len(pictures) == 1 + 2 * (2 + 2) + 2
    drawn = [ElementTree.fromstring(base64.b64decode(body)) for _, _, body in pictures]
    assert set(CLASSES) <= {text for picture in drawn for text in picture.itertext()}


def test_the_explained_signal_was_held_out_of_the_fit_that_explains_it(comparison, out):
    row = int(re.search(r"(\d+), of class", Page(out / "report.html").text)[1])
    others = (comparison[0].folds != comparison[0].folds[row]) & (DATA.labels == 1)
    means = comparison[0].models[0].parameters["means"]
    np.testing.assert_allclose(means[1], DATA.signals[others].mean(axis=0), atol=1e-6)


def test_names_stay_text_in_the_predictions(out):
    with (out / "predictions.csv").open(encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    assert [line["signal"] for line in lines[:46]] == [f"'{name}" for name in NAMES]
    assert {line["label"] for line in lines} == {CLASSES[0], f"'{CLASSES[1]}"}


def test_csv_guards_text_but_not_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["=h"], [["-1", -1, " +x", "\tx", np.float32(0.1), np.nan, None]])
    assert (tmp_path / "t.csv").read_text().splitlines() == ["'=h", "'-1,-1,' +x,'\tx,0.1,,"]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "t.json", {"a": (np.nan, np.inf, np.arange(2))})
    assert json.loads((tmp_path / "t.json").read_text()) == {"a": [None, "inf", [0, 1]]}


def test_the_plots_show_the_results_figures(comparison):
    curves = report.plot_roc(comparison).axes[0].lines[1:]
    areas = [np.trapezoid(curve.get_ydata(), curve.get_xdata()) / 1e4 for curve in curves]
    assert areas == pytest.approx([result.auc for result in comparison])
    accuracies = pytest.approx([100 * result.accuracy for result in comparison])
    assert [
        dot.get_xdata()[0] for dot in report.plot_accuracy(comparison).axes[0].lines
    ] == accuracies
    dots = report.plot_accuracy_against_time(comparison).axes[0].lines
    assert [dot.get_ydata()[0] for dot in dots] == accuracies
    counts = [int(text.get_text()) for text in report.plot_confusion(comparison[0]).axes[0].texts]
    assert counts == comparison[0].confusion.ravel().tolist()


def test_model_plots_show_atoms_and_residuals_or_say_why_not(comparison):
    model, signal = comparison[0].models[0], DATA.signals[0]
    atoms = report.plot_atoms(dataclasses.replace(model, class_names=("A", "E")))
    assert isinstance(atoms, Figure)
    assert atoms._repr_png_().startswith(b"\x89PNG")
    bars = report.plot_reconstruction(model, signal).axes[1].patches
    expected = np.linalg.norm(np.asarray(model.parameters["means"]) - signal, axis=1)
    assert [bar.get_width() for bar in bars] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="memoriser has no atoms"):
        report.plot_atoms(comparison[1].models[0])


def test_the_page_gives_each_method_its_line_and_citation(comparison, tmp_path, monkeypatch):
    monkeypatch.setattr(Centroid, "summary", "Picks the nearest mean.")
    monkeypatch.setattr(Centroid, "citation", "A paper on <means>.")
    report.write_comparison(Comparison(comparison.results[:1]), tmp_path)
    text = Page(tmp_path / "report.html").text
    assert "centroid: Picks the nearest mean." in text
    assert "A paper on <means>." in text
