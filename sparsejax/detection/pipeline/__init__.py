"""The stages that a window passes: cutting, preprocessing, features, baseline, score, events."""
