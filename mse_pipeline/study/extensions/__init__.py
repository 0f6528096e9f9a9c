"""Models, rules and statistics by name, with those that users and other packages supply."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["registry", "sources"])
