"""Where and when blocks run: in this process, on local workers or on a cluster.
A `Run` takes a plan into a store, stage by stage."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
