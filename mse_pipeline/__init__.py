"""Management strategy evaluation: load a study, run it, and read its results as xarray objects."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
