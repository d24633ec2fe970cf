"""The default settings of a detector, apart from JAX so that `--help` can show them at once."""

RATE = 64.0
"""Keeps 0.5 to 28 Hz, which every clinical amplifier records, and neither mains frequency."""

WINDOW = 4.0
SMOOTHING = 14.0
MERGE_GAP = 30.0

FALSE_ALARMS = 12.0
"""The aim, per day, on the data left out of training."""

EXAMPLES = 2048
FOLDS = 5
HOURS = 48.0
CHUNK = 600.0
