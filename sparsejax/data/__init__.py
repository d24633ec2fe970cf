"""Files and downloads in, a `Dataset` or `Recording` out."""
