import os
import warnings

import pytest

from sparsejax.data import fetching
from sparsejax.data.corpora import bonn, chbmit, siena
from sparsejax.errors import InputWarning


@pytest.fixture(autouse=True)
def quiet_notes():
    """Tests read notes from the result; those about the warnings use `pytest.warns`."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        yield


@pytest.fixture(autouse=True)
def no_public_addresses(monkeypatch, tmp_path):
    """A test that downloads must supply its own server."""
    monkeypatch.setenv("SPARSEJAX_CACHE", os.fspath(tmp_path / "cache"))
    monkeypatch.setattr(bonn, "BONN_URL", "unset:")
    monkeypatch.setattr(bonn, "BONN_COPY_URL", "unset:")
    monkeypatch.setattr(chbmit, "CHBMIT_URLS", ("unset:",))
    monkeypatch.setattr(siena, "SIENA_URLS", ("unset:",))
    monkeypatch.setattr(fetching, "PAUSES", (0, 0))
