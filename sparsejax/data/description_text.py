"""The result of `describe`, for a terminal."""

from typing import Any

from sparsejax.data.notes import count, printable, some

_MOST_MARKS = 40


def as_text(facts: dict[str, Any]) -> str:
    """A line for each fact, any events, and the warnings."""
    total, segments = facts["recordings"], "samples" in facts
    lines = {"source": facts["source"], "layout": facts["layout"]}
    if segments:
        sizes = f"{total:,} of {facts['samples']:,} samples"
        lines["segments"] = f"{sizes}, in {count(facts['groups'], 'group')}"
        lines["classes"] = some((f"{name} ({n:,})" for name, n in facts["classes"].items()), 20)
    else:
        unread = {"absent": "absent", "unreadable": "unreadable", "without_eeg": "without EEG"}
        states = [f"{facts[state]:,} {text}" for state, text in unread.items() if facts[state]]
        lines["recordings"] = f"{total:,}" + (f" ({', '.join(states)})" if states else "")
        lines["layout"] += ", simulated" if facts["simulated"] else ""
        lines["classes"] = ", ".join(facts["classes"])
        total -= sum(facts[state] for state in unread)
    if facts["subjects"]:
        lines["subjects"] = f"{len(facts['subjects'])}: {some(facts['subjects'], 8)}"
    if channels := facts["channels"]:
        names = (name + ("" if n == total else f" (in {n})") for name, n in channels.items())
        lines["channels"] = f"{len(channels)}: {some(names, 40)}"
    if facts.get("intracranial"):
        some_of = f" in {facts['intracranial']:,}" if facts["intracranial"] < total else ""
        lines["electrodes"] = f"intracranial{some_of}"
    if facts["rates"]:
        lines["rates"] = ", ".join(f"{rate:g} Hz" for rate in facts["rates"])
    if facts["seconds"]:
        each = [row["seconds"] for row in facts.get("files", ()) if row["seconds"]]
        lines["duration"] = _span(facts["seconds"])
        if len(each) > 1:
            shortest, longest = _span(min(each)), _span(max(each))
            lines["duration"] += (
                f" ({shortest}{'' if shortest == longest else ' to ' + longest} each)"
            )
        if 0 < len(each) < facts["recordings"]:
            lines["duration"] += (
                f", not counting {facts['recordings'] - len(each)} of unknown length"
            )
    lines["seizures"] = (
        count(facts["seizures"], "segment") if segments else f"{facts['seizures']:,}"
    )
    if facts["seizure_seconds"]:
        lines["seizures"] += f", {round(facts['seizure_seconds'], 2):,.10g} s in all"
    rows = [f"{name:<14}{text}" for name, text in lines.items()]
    rows += _marks(facts.get("marks", []))
    for file in facts.get("files", ()):
        if events := file.get("events"):
            width = max(len(event["read_as"]) for event in events)
            rows += ["", file["name"], *(_event(event, width) for event in events)]
    if any(file.get("events") for file in facts.get("files", ())) and facts["warnings"]:
        rows.append("")
    return "\n".join(map(printable, rows + [f"warning: {note}" for note in facts["warnings"]]))


def _marks(marks: list[dict[str, Any]]) -> list[str]:
    """A line for each distinct mark: its count, how it was read, and its text."""
    width = max((len(mark["read_as"]) for mark in marks), default=0)
    digits = max((len(f"{mark['count']:,}") for mark in marks), default=0)
    lines = [f"{x['count']:>{digits},}  {x['read_as']:<{width}}  {x['text']!r}" for x in marks]
    if len(lines) > _MOST_MARKS:
        lines[_MOST_MARKS:] = [f"and {len(lines) - _MOST_MARKS:,} more, which --json lists"]
    return [f"{'' if n else 'marks':<14}{line}" for n, line in enumerate(lines)]


def _span(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.4g} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _event(event: dict[str, Any], width: int) -> str:
    times = f"{event['onset']:10.2f} s {event['duration']:+9.2f} s"
    why = f"{event['reason']} ({event['from']})"
    return f"{times}  {event['read_as']:<{width}}  {event['text']!r}: {why}"
