"""The report: one HTML file that works offline.
Its charts can also be had by themselves. The charts of a fit are drawn here too."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
