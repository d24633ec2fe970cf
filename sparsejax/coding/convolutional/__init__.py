"""Sparse codes over short atoms that may sit at any position in a signal."""
