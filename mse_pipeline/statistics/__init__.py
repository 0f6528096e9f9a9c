"""What is measured: a measure within each replicate, then an estimate across draws.
Each kind of statistic is one file here."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
