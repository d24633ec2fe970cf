"""Files written byte by byte, so that no reader under test has a hand in them."""

import struct

import numpy as np
import scipy.io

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


def spans(found):
    return [(seizure.onset, seizure.end) for seizure in found.seizures]


def put_brainvision(path, rows, labels, rate, events=(), order="MULTIPLEXED", more=""):
    """Like the other builders, this stores `rows` at half a microvolt each."""
    samples = np.asarray(rows, "<i2")
    put(path.with_suffix(".eeg"), (samples.T if order == "MULTIPLEXED" else samples).tobytes())
    marks = ["New Segment,,1,1,0,20200102030405000000"]
    marks += [
        f"Comment,{text},{round(at * rate) + 1},{round(span * rate) or 1},0"
        for at, span, text in events
    ]
    put(
        path.with_suffix(".vmrk"),
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + column(f"Mk{n}={mark}" for n, mark in enumerate(marks, 1)),
    )
    return put(
        path.with_suffix(".vhdr"),
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={path.stem}.eeg\nMarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation={order}\nNumberOfChannels={len(labels)}\nSamplingInterval={1e6 / rate}\n"
        f"{more}[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + column(f"Ch{n}={label},,0.0005,mV" for n, label in enumerate(labels, 1)),
    )


def put_eeglab(path, rows, labels, rate, events=(), inside=False):
    samples = np.asarray(rows, "<f4") / 2
    if not inside:
        put(path.with_suffix(".fdt"), samples.T.tobytes())
    marks = [(text, at * rate + 1, span * rate) for at, span, text in events]
    fields = {"nbchan": len(labels), "trials": 1, "pnts": samples.shape[1], "srate": float(rate)}
    fields |= {
        "data": samples if inside else f"{path.stem}.fdt",
        "chanlocs": np.array([(label,) for label in labels], [("labels", "O")]),
        "event": np.array(marks, [("type", "O"), ("latency", "O"), ("duration", "O")]),
    }
    scipy.io.savemat(put(path.with_suffix(".set"), b""), {"EEG": fields}, appendmat=False)
    return path.with_suffix(".set")


def put_persyst(path, rows, labels, rate, events=()):
    put(path.with_suffix(".dat"), np.asarray(rows, "<i2").T.tobytes())
    return put(
        path.with_suffix(".lay"),
        f"[FileInfo]\nFile=D:\\EEG\\{path.stem}.dat\nFileType=Interleaved\nSamplingRate={rate}\n"
        f"HeaderLength=0\nCalibration=0.5\nWaveformCount={len(labels)}\nDataType=0\n"
        "[Patient]\nSex=X\nHand=\nBirthDate=\nID=0\nTestDate=01/02/20\nTestTime=03:04:05\n"
        "[ChannelMap]\n"
        + column(f"{label}-Ref={n}" for n, label in enumerate(labels, 1))
        + "[Comments]\n"
        + column(f"{at},{span},0,65543,{text}" for at, span, text in events),
    )


def put_nihon(path, blocks, rate):
    """Blocks of C3, CZ and T3, at 6400 / 65536 microvolts a step."""
    raw, device = bytearray(0x1800), b"EEG-1100C V01.00"
    raw[:16], raw[0x81:0x91], raw[0x17FE], raw[0x91] = device, device, 1, 1
    struct.pack_into("<I", raw, 0x92, 0x400)
    raw[0x400 + 17] = len(blocks)
    for number, rows in enumerate(blocks):
        struct.pack_into("<I", raw, 0x400 + 18 + 20 * number, len(raw))
        head = bytearray(0x27 + 30)
        struct.pack_into("<HI", head, 0x1A, rate, 10 * rows.shape[1] // rate)
        head[0x26], head[0x27::10] = 3, bytes([4, 17, 12])
        raw += head + (np.vstack([rows, rows[:1] * 0]).T + 0x8000).astype("<u2").tobytes()
    return put(path, bytes(raw))
