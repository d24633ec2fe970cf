"""Sparse coding and dictionary learning in JAX, applied to seizure detection in EEG."""

import lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi and load on first use, so that the command line can
# answer --help and choose its devices before JAX is imported.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
