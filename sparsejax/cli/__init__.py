"""absl flags in, one library call, output."""
