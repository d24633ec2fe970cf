"""Signals and a dictionary in, sparse codes out."""

from sparsejax.coding.status import Status, Tally, describe_trouble, tally, warn_of_trouble

__all__ = ["Status", "Tally", "describe_trouble", "tally", "warn_of_trouble"]
