"""Files written byte by byte, so that no reader under test has a hand in them."""

import numpy as np

LABELS = ("FP1-F7", "F7-T7", "T7-P7")


def digital(channels=3, samples=640, seed=0):
    return np.random.default_rng(seed).integers(-2000, 2000, (channels, samples))


def edf_bytes(rows, labels=LABELS, *, records=10, width=2, lists=None, pad=b" ", **fields):
    """An EDF or BDF file whose microvolts are half its digital values, unless `fields` say not.

    `lists` holds the annotation bytes of each record. A signal field is one value or a list.
    """
    blocks = [
        np.asarray(row, "<i4").view("u1").reshape(-1, 4)[:, :width].reshape(records, -1)
        for row in rows
    ]
    labels = list(labels)
    if lists is not None:
        blocks.append([np.frombuffer(entry.ljust(120, b"\0"), "u1") for entry in lists])
        labels.append("BDF Annotations" if width == 3 else "EDF Annotations")

    def text(value, size):
        return (value if isinstance(value, bytes) else str(value).encode()).ljust(size, pad)

    plus = "BDF+C" if width == 3 else "EDF+C"
    header = b"".join(
        text(fields.get(name, default), size)
        for name, size, default in [
            ("version", 8, b"\xffBIOSEMI" if width == 3 else "0"),
            ("patient", 80, "X X X X"),
            ("recording", 80, "Startdate 02-JAN-2020 X X X"),
            ("date", 8, "02.01.20"),
            ("time", 8, "03.04.05"),
            ("size", 8, 256 * (len(labels) + 1)),
            ("kind", 44, "" if lists is None else plus),
            ("count", 8, records),
            ("seconds", 8, 1),
            ("signals", 4, len(labels)),
        ]
    )
    top = 2 ** (8 * width - 1)
    for name, size, default, annotation in [
        ("labels", 16, labels, labels[-1]),
        ("transducer", 80, "", ""),
        ("unit", 8, "uV", ""),
        ("low", 8, -1000, -1),
        ("high", 8, 1000, 1),
        ("digital_low", 8, -2000, -top),
        ("digital_high", 8, 2000, top - 1),
        ("filter", 80, "", ""),
        ("samples", 8, [len(row) // records for row in rows], 120 // width),
        ("reserved", 32, "", ""),
    ]:
        value = fields.get(name, default)
        values = value[: len(rows)] if isinstance(value, list) else [value] * len(rows)
        header += b"".join(text(v, size) for v in values + [annotation] * (lists is not None))
    return header + b"".join(block[n].tobytes() for n in range(records) for block in blocks)


def stamps(onsets, extra=None):
    """A time stamp for each record, followed by that record's entry in `extra`."""
    return [b"+%g\x14\x14\0" % t + (extra or {}).get(n, b"") for n, t in enumerate(onsets)]


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def put_edf(path, seconds=40, labels=LABELS, rate=32, seed=0, **fields):
    rows = digital(len(labels), seconds * rate, seed)
    put(path, edf_bytes(rows, labels, records=seconds, **fields))
    return rows / 2


def column(values, end="\n"):
    return "".join(f"{value}{end}" for value in values)
