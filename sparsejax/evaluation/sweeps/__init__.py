"""Cross-validation over a grid, resumable cell by cell."""
