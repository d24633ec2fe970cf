"""Detectors that judge each window by itself, in microvolts, on fixed channels: format 1's way."""
