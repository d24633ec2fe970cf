"""Faults that any command may meet. `info` stands in for them all, with its work replaced."""

import io
import subprocess
import sys
import textwrap

import pytest

from sparsejax.cli.main import execute

PROGRAM = """
import os, signal, sys, time
from sparsejax.cli import info, main
from sparsejax.files import atomic_path

def interrupt(number=signal.SIGINT):
    os.kill(os.getpid(), number)
    time.sleep(30)

def run(values):
    with atomic_path("result.txt") as draft:
        draft.write_text("half")
{}

signal.signal(signal.SIGINT, signal.default_int_handler)
info.run, sys.argv[1:] = run, ["info"]
main.main()
"""
INTERRUPTIONS = {
    "plain": "interrupt()",
    "in a finaliser": "type('Thing', (), {'__del__': lambda _: interrupt()})()\ntime.sleep(30)",
    "in an import": "import builtins\nbuiltins.interrupt = interrupt\nimport fragile",
    "swallowed": "try: interrupt()\nexcept BaseException: time.sleep(30)",
    "reworded": "try: interrupt()\nexcept BaseException: raise ImportError",
    "terminated": "interrupt(signal.SIGTERM)",
}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals between processes")
@pytest.mark.parametrize("kind", INTERRUPTIONS)
def test_a_signal_always_ends_in_one_line_and_leaves_no_draft(kind, tmp_path):
    (tmp_path / "fragile.py").write_text("try: interrupt()\nexcept BaseException: print('crash')")
    program = PROGRAM.format(textwrap.indent(INTERRUPTIONS[kind], " " * 8))
    done = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    code, word = (143, "terminated") if kind == "terminated" else (130, "interrupted")
    assert (done.returncode, done.stdout, done.stderr) == (code, "", f"sparsejax: {word}\n")
    assert [path.name for path in tmp_path.iterdir()] == ["fragile.py"]


def test_a_name_outside_the_outputs_encoding_is_escaped(monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\n")
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr("sparsejax.cli.info.run", lambda values: print("Łukasz é.edf"))
    assert execute(["info"]) == 0
    assert output.buffer.getvalue() == b"\\u0141ukasz \xe9.edf\n"


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "out of memory: use less"),
        (RuntimeError("RESOURCE_EXHAUSTED: 9 TB\nbuffers"), "(RESOURCE_EXHAUSTED: 9 TB): use less"),
        (OSError(28, "No space left on device"), "the output: No space left on device: free"),
    ],
)
def test_running_out_gets_one_line(error, message, monkeypatch, capsys):
    def fail(values):
        raise error

    monkeypatch.setattr("sparsejax.cli.info.run", fail)
    assert execute(["info"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
