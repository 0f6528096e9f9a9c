"""One block's years: a model and a procedure take turns.
The manager stands between them, and shows a rule only what managers would know."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
