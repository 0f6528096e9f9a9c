"""Models, rules and statistics by name, with those that users and other packages supply.
It sees to it that the code which is hashed is the code that runs."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, ["plug_ins", "registry", "sources", "user_code"]
)
