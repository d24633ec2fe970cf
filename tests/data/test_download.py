"""The downloader, against a server of our own on loopback."""

import email.utils
import hashlib
import http.server
import io
import os
import threading
import time
import urllib.parse
import zipfile

import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import corpora, download_bonn, download_chbmit, download_siena, fetching
from tests.data.builders import column, digital, put


def sha256(content):
    return hashlib.sha256(content).hexdigest()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        name = urllib.parse.unquote_plus(self.path[1:])
        self.server.asked.append(name)
        fault = (self.server.faults.get(name) or [None]).pop(0)
        if name not in self.server.files or fault == "busy":
            self.send_error(503 if fault else 404)
            return
        if fault and fault.startswith("wait "):
            self.send_response(429)
            self.send_header("Retry-After", fault[5:])
            self.end_headers()
            return
        content = self.server.files[name]
        first = int(self.headers.get("Range", "bytes=0-")[6:-1]) if self.server.resumes else 0
        self.server.offsets.append(first)
        self.send_response(416 if first >= len(content) else 206 if first else 200)
        content = content[first:]
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"cut": content[:3], "wrong": content[::-1], None: content}[fault])

    def log_message(self, *details):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked = {}, {}, []
        server.resumes, server.offsets = False, []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def archive(letters):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
        for letter in letters:
            file.writestr(f"{letter}/{letter}001.txt", column(digital(1, 4097, ord(letter))[0]))
    return stream.getvalue()


@pytest.fixture
def bonn(server, monkeypatch):
    server.files = {name: archive(name[-5].upper()) for name in corpora.bonn.BONN_ARCHIVES}
    monkeypatch.setattr(
        corpora.bonn, "BONN_ARCHIVES", {k: sha256(v) for k, v in server.files.items()}
    )
    server.files["copy.zip"] = archive("ZONFS")
    monkeypatch.setattr(corpora.bonn, "BONN_COPY_DIGEST", sha256(server.files["copy.zip"]))
    monkeypatch.setattr(corpora.bonn, "BONN_URL", server.url)
    monkeypatch.setattr(corpora.bonn, "BONN_COPY_URL", server.url + "copy.zip")
    return server


@pytest.fixture
def chbmit(server, monkeypatch):
    names = ["chb01/chb01_01.edf", "chb02/chb02-summary.txt", "chb02/chb02_16+.edf"]
    server.files = {name: name.encode() for name in [*names, "chb02/../../outside.edf"]}
    listing = column(f"{sha256(content)} {name}" for name, content in server.files.items()).encode()
    server.files["SHA256SUMS.txt"] = listing
    monkeypatch.setattr(corpora.chbmit, "CHBMIT_LIST_DIGEST", sha256(listing))
    return server


def files(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_bonn_is_fetched_once_and_cited(bonn, capsys):
    assert sj.load("bonn", "A-D-E").signals.shape == (3, 4097)
    assert "Andrzejak" in capsys.readouterr().err
    assert sj.load("bonn").source == "bonn" and len(bonn.asked) == 5


def test_a_damaged_archive_in_the_cache_is_fetched_again(bonn):
    put(download_bonn() / "s.zip", "damaged")
    assert len(sj.load("bonn")) == 2 and bonn.asked[5:] == ["21875/s.zip"]


def test_bonn_falls_back_on_the_copy_and_then_on_the_user(bonn, tmp_path):
    del bonn.files["21871/n.zip"]
    assert len(sj.load("bonn", "all")) == 5
    del bonn.files["copy.zip"]
    with pytest.raises(sj.InputError, match=r"404.*put z\.zip.* in .*other"):
        download_bonn(tmp_path / "other")
    assert files(tmp_path / "other") == ["o.zip", "z.zip"]


@pytest.mark.parametrize("fault", ["busy", "cut", "wrong"])
def test_a_failure_is_retried_and_finished_files_are_kept(chbmit, tmp_path, fault):
    chbmit.faults["chb02/chb02_16+.edf"] = [fault] * 4
    with pytest.raises(sj.InputError, match="finished files are kept"):
        download_chbmit([2], tmp_path, mirror=chbmit.url)
    kept = [".chb02_16+.edf.part"] * (fault == "cut")
    assert files(tmp_path) == [*kept, "SHA256SUMS.txt", "chb02-summary.txt"]
    chbmit.asked.clear()
    download_chbmit("CHB02", tmp_path, mirror=chbmit.url)
    assert chbmit.asked == ["chb02/chb02_16+.edf"] * 2
    assert (tmp_path / "chb02" / "chb02_16+.edf").read_text() == "chb02/chb02_16+.edf"


def test_the_command(chbmit, tmp_path, capsys):
    where = [f"--out={tmp_path}", f"--mirror={chbmit.url}"]
    assert execute(["download", "--data=chbmit", "--subjects=1", *where]) == 0
    assert f"--data={tmp_path}" in capsys.readouterr().out
    assert files(tmp_path) == ["SHA256SUMS.txt", "chb01_01.edf"]
    for wrong, cause in (("chb25", "unknown CHB-MIT subject"), ("chbmit", "say what to fetch")):
        assert execute(["download", f"--data={wrong}", *where]) == 2
        assert cause in capsys.readouterr().err


NAME = "PN10/PN10-4.5.6.edf"


@pytest.fixture
def siena(server):
    names = ["PN00/PN00-1.edf", NAME, "PN10/Seizures-list-PN10.txt"]
    server.files = {name: name.encode() for name in names}
    listing = column(f"{sha256(content)} {name}" for name, content in server.files.items())
    server.files["SHA256SUMS.txt"], server.resumes = listing.encode(), True
    return server


@pytest.mark.parametrize("flags", [["--data=pn10"], ["--data=siena", "--subjects=10"]])
def test_siena_subjects_get_ordinary_permissions(siena, tmp_path, capsys, flags):
    before = os.umask(0o022)
    try:
        assert execute(["download", *flags, f"--out={tmp_path}", f"--mirror={siena.url}"]) == 0
    finally:
        os.umask(before)
    assert files(tmp_path) == ["PN10-4.5.6.edf", "SHA256SUMS.txt", "Seizures-list-PN10.txt"]
    assert (tmp_path / NAME).stat().st_mode & 0o777 == 0o644 and "Detti" in capsys.readouterr().out
    with pytest.raises(sj.InputError, match="unknown Siena subject 'PN02'"):
        download_siena("PN02", tmp_path, mirror=siena.url)


@pytest.mark.parametrize(
    ("left", "content", "faults", "offsets"),
    [
        (NAME, b"", ["cut"] * 5, [0, 3, 6, 9, 12, 15]),
        ("PN10/.PN10-4.5.6.edf.part", b"PN10/", [], [5]),
        (NAME, b"PN10/", [], [5]),
        (NAME, b"other", [], [5, 0]),
        (NAME, b"x" * 99, [], [99, 0]),
    ],
)
def test_a_partial_file_is_resumed(siena, tmp_path, left, content, faults, offsets):
    put(tmp_path / left, content)
    siena.faults[NAME] = faults
    download_siena([10], tmp_path, mirror=siena.url)
    assert siena.offsets[1:-1] == offsets and (tmp_path / NAME).read_text() == NAME
    assert len(files(tmp_path)) == 3


def test_retry_after_is_honoured(siena, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(fetching.time, "sleep", waits.append)
    later = email.utils.formatdate(time.time() + 300, usegmt=True)
    siena.faults[NAME] = ["wait 7", "wait 7", "wait 7", f"wait {later}"]
    download_siena([10], tmp_path, mirror=siena.url)
    assert waits[:3] == [7, 7, 7] and 7 < waits[3] <= 300
    siena.faults["PN00/PN00-1.edf"] = ["wait 86400"]
    with pytest.raises(sj.InputError, match="429, and asks to wait 86,400 s"):
        download_siena([0], tmp_path, mirror=siena.url)
