"""From another program's finished assessment to a study that runs.
Each reader in `formats` gives the same plain description, from which the rest works."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
