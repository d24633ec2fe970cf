"""Tables, plots and the HTML pages."""

import lazy_loader

# Names load on first use, so that writing a table does not wait for matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
