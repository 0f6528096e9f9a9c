"""What is on disk, written and read: a run's zarr store, and records of advice, tunings and fits.

The manual's page on the store describes its format.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
