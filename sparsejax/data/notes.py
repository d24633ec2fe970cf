"""Telling the user what was left out, converted or guessed at."""

import enum
import warnings
from collections.abc import Iterable
from typing import Self

from sparsejax.errors import InputWarning


class Severity(enum.Enum):
    """A `NOTE` reports something ordinary. A `WARNING` may change a result."""

    NOTE = "note"
    WARNING = "warning"


class Message(str):
    """A line of text for the user that carries its `severity`."""

    severity: Severity

    def __new__(cls, text: str, severity: Severity = Severity.WARNING) -> Self:
        message = super().__new__(cls, text)
        message.severity = severity
        return message


def routine(text: str) -> Message:
    """A message on something ordinary, such as that an ECG channel was left out."""
    return Message(text, Severity.NOTE)


def severity(text: str) -> Severity:
    """The severity of a message. Plain text is a warning."""
    return text.severity if isinstance(text, Message) else Severity.WARNING


def announce(notes: Iterable[str]) -> None:
    """Raise each note as an `InputWarning` at the caller of a public function."""
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)


def some(names: Iterable[object], most: int = 5) -> str:
    """A list short enough for one line."""
    texts = [printable(str(name)) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def count(number: int, noun: str) -> str:
    """A number with its noun, such as `2 files`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Text from a file, made safe for one line of a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def merge_notes(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Join (file, note) pairs, so that a note which many files share is given once."""
    files: dict[str, list[str]] = {}
    for name, note in notes:
        files.setdefault(note, []).append(name)
    return [f"{some(names, 2)}: {note}" for note, names in files.items()]


def one_line(error: object) -> str:
    """Another library's message, short enough to quote."""
    text = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return printable(text if len(text) <= 200 else f"{text[:197]}...")
