"""What is asked: a study file, read and checked in full.
The result is a `Plan`, which holds all that a worker needs."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
