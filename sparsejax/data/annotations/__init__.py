"""Kinds of annotation file, and which recording each belongs to."""

from sparsejax.data.annotations.names import TABLE_SUFFIXES, base_name
from sparsejax.data.annotations.readers import is_listing, read_annotations, read_listing

__all__ = [
    "TABLE_SUFFIXES",
    "base_name",
    "is_listing",
    "read_annotations",
    "read_listing",
]
