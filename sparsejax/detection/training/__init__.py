"""Fitting a detector to annotated recordings, and choosing its threshold."""
