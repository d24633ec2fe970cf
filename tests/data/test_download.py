"""The downloader, against a server of our own on loopback."""

import hashlib
import http.server
import io
import threading
import urllib.parse
import zipfile

import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import corpora, download_bonn, download_chbmit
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
        content = self.server.files[name]
        self.send_response(200)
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
