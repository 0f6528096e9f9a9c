"""What follows from the results: a verdict, a tuned rule, long-run yields and a year's advice."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
