"""What the library would do on a GPU or a TPU, found with XLA's compilers and no device."""
