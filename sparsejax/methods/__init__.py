"""One file per system, each composed from the rooms above."""
