"""Matching pursuit over continuous Gabor atoms, with no dictionary matrix."""
