"""A model over a long recording: scores, events, and how good they are."""

import lazy_loader

# Lazily, so that scoring event files does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
