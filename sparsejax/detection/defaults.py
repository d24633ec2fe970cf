"""The default settings of a detector, apart from JAX so that `--help` can show them at once."""

RATE = 64.0
"""Keeps 0.5 to 28 Hz, which every clinical amplifier records, and neither mains frequency."""

WINDOW = 4.0
"""Seconds in a window, which holds several cycles of the slowest seizure rhythm."""

SMOOTHING = 14.0
"""Seconds in the running median. A shorter one finds briefer seizures, and more false alarms."""

MERGE_GAP = 30.0
"""Detections at most this many seconds apart make one event."""

FALSE_ALARMS = 12.0
"""The false alarms per day that training aims at, on the data left out."""

EXAMPLES = 2048
"""About how many real windows of each class are learned from."""

FOLDS = 5
"""The most parts of the training data that are left out in turn."""

HOURS = 48.0
"""About the most background that training reads, besides that around seizures."""

CHUNK = 600.0
"""The most seconds of a recording that are read at once."""
