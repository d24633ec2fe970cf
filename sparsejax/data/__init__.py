"""Files and downloads in, a `Dataset` or `Recording` out."""

import lazy_loader

# The names in __init__.pyi load on first use, so that reading a file never waits for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
